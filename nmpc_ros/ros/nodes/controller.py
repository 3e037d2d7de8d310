"""The lifecycle node `nmpc_controller`."""

from __future__ import annotations

import math
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.factory import make_controller
from nmpc_ros.control.settings import ControllerSettings, default_settings
from nmpc_ros.core.errors import InputError
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.ros.nodes.base import STEADY
from nmpc_ros.ros.nodes.control_loop import ControlLoop
from nmpc_ros.ros.nodes.diagnostics import ERROR, OK, WARN, Diagnostics
from nmpc_ros.ros.nodes.interrupt import Interrupt
from nmpc_ros.ros.nodes.lockstep import ClockHold
from nmpc_ros.ros.nodes.main import WITH_OBSTACLE_NODE
from nmpc_ros.ros.nodes.obstacles import ObstacleNode, ObstacleThread
from nmpc_ros.ros.nodes.rclpy_internals import destroy_state_machine, refuse_invalid_transitions
from nmpc_ros.ros.nodes.realtime import pause_gc, run_gc_if_due, set_realtime_scheduling
from nmpc_ros.ros.nodes.robot_loop import RobotLoop
from nmpc_ros.ros.nodes.system_loop import SystemLoop
from nmpc_ros.ros.nodes.tunable import NODE_OPTIONS, TunableNode

_SUCCESS = TransitionCallbackReturn.SUCCESS
_LEVELS = {
    Mode.WAITING: WARN,
    Mode.COASTING: WARN,
    Mode.MISSED: WARN,
    Mode.STALLED: WARN,
    Mode.STOPPED: ERROR,
}
_REPORT_PERIOD = 0.08  # s, the shortest time between two reports of the same state
_TIMING_PERIOD = 1.0  # s, the shortest time between two updates of the timing statistics


class ControllerNode(LifecycleNode, TunableNode):
    settings: ControllerSettings
    always_holds_clock = False  # only while active: compiling may take minutes

    def __init__(
        self,
        name: str = "nmpc_controller",
        defaults: Callable[[Mapping[str, object]], ControllerSettings] = default_settings,
        obstacle_thread: ObstacleThread | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, **NODE_OPTIONS, **options)
        self.declare_settings(defaults)
        refuse_invalid_transitions(self)
        self._obstacle_thread = obstacle_thread
        self._loop: ControlLoop | None = None
        self._cycle_timer: Any = None
        self._while_active = ExitStack()
        self._fault = ""  # the error that made the node inactive, if any
        self._last_report = self._last_timing = -math.inf
        self._timing: dict[str, float] = {}
        self._last_mode: Mode | None = None
        self._diagnostics = Diagnostics(self)
        self.create_timer(1.0, self._on_second, clock=STEADY)
        self._create_save_service()

    def start(self) -> None:
        if self._obstacle_thread:
            self._obstacle_thread.start()
        if self.settings.autostart:
            if self.trigger_configure() == _SUCCESS:
                self.trigger_activate()
            else:
                self.exit_status = 2

    def finish(self) -> None:
        self._release()
        if self._obstacle_thread:
            self._obstacle_thread.stop()

    def destroy_node(self) -> None:
        destroy_state_machine(self)
        super().destroy_node()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        started = time.perf_counter()
        try:
            with Interrupt.immediate_exit():
                controller = make_controller(self.settings, real_time=not self.uses_sim_time)
                self._loop = self._make_loop(controller)
        except Exception as error:  # rclpy would swallow it silently
            self._record_fault("cannot configure", error)
            return TransitionCallbackReturn.FAILURE
        self._fault = ""
        self.get_logger().info(f"configured in {time.perf_counter() - started:.1f} s")
        return _SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._loop is None:
            return TransitionCallbackReturn.FAILURE
        self._loop.start()
        self._loop.warn(
            "processor",
            set_realtime_scheduling(self._while_active, self.settings.priority, self.settings.cpus),
        )
        self._fault, self._last_mode = "", None
        self._cycle_timer = self.create_timer(self.settings.period, self._loop.on_timer)
        if self.uses_sim_time:
            self._while_active.callback(ClockHold(self).close)
        pause_gc(self._while_active)
        return _SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._halt()
        self._report_standby()
        return _SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._release()
        return _SUCCESS

    on_shutdown = on_error = on_cleanup

    def check_fixed(self, name: str) -> None:
        if name in ("robot", "autostart"):
            super().check_fixed(name)
        if self._loop is not None:
            raise InputError(f"{name} is not live: deactivate and clean up, set it, then configure")

    def retune(self, names: set[str]) -> None:
        if self._loop is not None:
            self._loop.tune(self.settings, names)

    def _make_loop(self, controller: Any) -> ControlLoop:
        if isinstance(controller, Controller):
            return RobotLoop(self, controller, self._cycle, self._obstacle_thread)
        return SystemLoop(self, controller, self._cycle)

    def _create_save_service(self) -> None:
        try:
            from std_srvs.srv import Trigger
        except ImportError:
            self.get_logger().warning("without std_srvs, there is no service `save_flight`")
        else:
            self.create_service(Trigger, "~/save_flight", self._on_save_flight)

    def _on_save_flight(self, request: Any, response: Any) -> Any:
        try:
            if self._loop is None:
                raise InputError("the controller is not configured")
            response.message = str(self._loop.flight_recorder.save("asked", "it was asked for"))
            response.success = True
        except InputError as error:
            response.message = f"no flight recording: {error}"
        return response

    def _on_second(self) -> None:
        if self._loop is not None:  # the fault may have stopped the cycles that would save it
            self._loop.flight_recorder.save_if_due(self.now())
        self._report_standby()

    def _cycle(self) -> None:
        if self._loop is None or self._cycle_timer is None:
            return
        try:
            self._loop.cycle()
            self._report(self._loop)
            run_gc_if_due()
        except Exception as error:  # whatever it was, the robot must not drive on
            self.trigger_deactivate()
            self._record_fault("deactivated after an error", error)
            self._loop.flight_recorder.note_error(self.now(), self._fault)

    def _halt(self) -> None:
        if self._cycle_timer is not None:
            self.destroy_timer(self._cycle_timer)
            self._cycle_timer = None
        if self._loop is not None:
            self._loop.stop()
        self._while_active.close()

    def _release(self) -> None:
        self._halt()
        if self._loop is not None:
            self._loop.close()
            self._loop = None

    def _record_fault(self, what: str, error: Exception) -> None:
        self._fault = f"{what}: {error}"
        details = "" if isinstance(error, InputError) else f"\n{traceback.format_exc()}"
        self.get_logger().error(self._fault + details)
        self._report_standby()

    def _report_standby(self) -> None:
        run_gc_if_due()  # no cycle runs while a simulated clock is paused
        if self._cycle_timer is None:
            state = "unconfigured" if self._loop is None else "inactive"
            values = {"state": state, "reason": self._fault}
            self._diagnostics.publish(ERROR if self._fault else OK, self._fault or state, values)

    def _report(self, loop: ControlLoop) -> None:
        now, controller = self.now(), loop.controller
        health = controller.health
        health = health._replace(
            reason="; ".join(filter(None, [health.reason, *loop.warnings.values()]))
        )
        level = _LEVELS.get(health.mode, WARN if loop.warnings else OK)
        if health.mode is not self._last_mode:
            self._last_mode, self._last_timing = health.mode, -math.inf
            if level == OK:
                self.get_logger().info(health.headline)
            else:
                self.get_logger().warning(health.headline)
        elif 0 <= now - self._last_report < _REPORT_PERIOD:
            return
        if not self._diagnostics.has_subscribers:
            return
        self._last_report = now
        if not 0 <= now - self._last_timing < _TIMING_PERIOD:
            self._last_timing = now
            self._timing = {
                f"timing_us.{phase}.{name}": value
                for phase, statistics in controller.timing.summary_us().items()
                for name, value in statistics.items()
            }
        values = {
            "state": health.mode.value,
            "reason": health.reason,
            "failures": health.failures,
            **controller.figures(),
            "missed_deadlines": loop.missed_deadlines,
            "preparation_us": round(health.preparation_us, 1),
            "feedback_us": round(health.feedback_us, 1),
            **self._timing,
        }
        self._diagnostics.publish(level, health.headline, values)


def make_node(arguments: list[str]) -> ControllerNode:
    return ControllerNode(
        obstacle_thread=ObstacleThread(ObstacleNode()) if WITH_OBSTACLE_NODE in arguments else None
    )
