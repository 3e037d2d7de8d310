"""A configured controller on its topics: measurements in, and commands out."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from nmpc_ros.control.cycle import Cycle
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.trigger import Trigger
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.flight.recorder import FlightRecorder
from nmpc_ros.ros.nodes.base import ANY_PUBLISHER, NEWEST, BaseNode
from nmpc_ros.ros.nodes.commands import Commands
from nmpc_ros.ros.nodes.sensors import Sensor, sensors_of

_LATE = 1.5  # periods between two commands, beyond which a deadline is missed
_DUPLICATE_WINDOW = 1.0  # s within which a request's second copy arrives


class ControlLoop(ABC):
    """A subclass adds the topics that say where to go."""

    def __init__(self, node: BaseNode, controller: Cycle, run_cycle: Callable[[], None]) -> None:
        self._node, self.controller, self._run_cycle = node, controller, run_cycle
        self.flight_recorder = FlightRecorder(
            controller, node.get_fully_qualified_name().strip("/")
        )
        settings = controller.settings
        self._period, self._is_triggered = settings.period, settings.trigger == "odometry"
        self._trigger = Trigger(self._period)
        self._commands = Commands(node, controller.system, settings.cmd_vel_type)
        self.warnings: dict[str, str] = {}  # by topic, until a good message arrives there
        self.missed_deadlines = 0
        self._last_cycle = math.nan
        self._subscriptions: list[Any] = []
        self._last_requests: dict[str, Any] = {}
        for sensor in sensors_of(controller.system, settings.frame).subscribed:
            self._subscribe_to_sensor(sensor)

    def start(self) -> None:
        self.controller.restart()
        self._trigger, self._last_cycle = Trigger(self._period), math.nan

    @abstractmethod
    def tune(self, settings: ControllerSettings, names: set[str]) -> None:
        """Passes the settings on. `names` were just set, and may include a goal or reference."""

    def on_timer(self) -> None:
        if not self._trigger.is_alive(self._node.now()):
            self._run_cycle()

    def cycle(self) -> None:
        now, controller = self._node.now(), self.controller
        if now < self._last_cycle:  # the clock jumped back
            self.start()
        command = controller.command(now)
        if not controller.is_silent:
            self._commands.send(command, now)
        os.sched_yield()  # lets a subscriber on this core handle the command first
        self.flight_recorder.after_command(now)
        controller.prepare()
        self.missed_deadlines += now - self._last_cycle > _LATE * self._period
        self._last_cycle = now

    def stop(self) -> None:
        """Send the final command, and give it time to arrive."""
        now = self._node.now()
        if (command := self.controller.parting_command(now)) is not None:
            self._commands.send(command, now)
            self._commands.flush()

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self._commands.close()
        self.flight_recorder.finish()

    def warn(self, topic: str, warning: str) -> None:
        if warning:
            self.warnings[topic] = warning
            self._node.log_error(warning)
        else:
            self.warnings.pop(topic, None)

    def _subscribe(
        self,
        msg_type: type,
        topic: str,
        take: Callable[[Any], None],
        qos: Any = ANY_PUBLISHER,
        raw: bool = False,
    ) -> None:
        def callback(message: Any) -> None:
            try:
                take(message)
            except InputError as error:
                self.warn(topic, str(error))

        self._subscriptions.append(
            self._node.create_subscription(msg_type, topic, callback, qos, raw=raw)
        )

    def _subscribe_to_requests(
        self, msg_type: type, topic: str, handle: Callable[[Any], None], raw: bool = False
    ) -> None:
        """For goals, paths and references, which are sent only once and must not be lost.

        A reliable subscription misses best-effort publishers, so there is one of each. A reliable
        publisher's message arrives on both, and its second copy is dropped.
        """

        def take(message: Any) -> None:
            now, (before, then) = self._node.now(), self._last_requests.pop(topic, (None, math.nan))
            if not (0 <= now - then < _DUPLICATE_WINDOW and message == before):
                handle(message)
                self._last_requests[topic] = message, now
                self.warn(topic, "")

        for qos in (5, ANY_PUBLISHER):
            self._subscribe(msg_type, topic, take, qos, raw)

    def _subscribe_to_sensor(self, sensor: Sensor) -> None:
        is_newest = self._is_triggered and self.controller.system.has_complete_measurements
        qos = NEWEST if is_newest else ANY_PUBLISHER
        self._subscribe(sensor.msg_type, sensor.topic, partial(self._on_sensor, sensor), qos)

    def _on_sensor(self, sensor: Sensor, message: Any) -> None:
        if (measurement := sensor.read(message, self._node.now())) is not None:
            self._on_measurement(sensor.topic, measurement)

    def _on_measurement(self, topic: str, measurement: Any, body: str = "") -> None:
        """`body` is the robot's frame, where the message names it."""
        now = self._node.now()
        if measurement.stamp > now + self.controller.settings.odometry_timeout:
            raise InputError(f"{topic} is stamped in the future: check use_sim_time and the clocks")
        self._observe(measurement, body)
        self.warnings.pop(topic, None)
        if self._is_triggered and self._trigger.fires(now, measurement.stamp, self._last_cycle):
            self._run_cycle()

    def _observe(self, measurement: Any, body: str) -> None:
        self._estimate(measurement)

    def _estimate(self, measurement: Any) -> None:
        self.controller.observe(measurement)
