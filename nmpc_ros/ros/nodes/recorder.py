"""The node `recorder`: follows a run, prints its progress and fills its folder."""

from __future__ import annotations

import argparse
import math
import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from nmpc_ros.control.health import Health
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.timing import PHASES, STATISTICS
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.cdr import Reader
from nmpc_ros.io.messages.paths import read_path
from nmpc_ros.io.runs.recording import Recording, make_recording
from nmpc_ros.io.runs.run_folder import exit_status, save_run, verdict
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.ros.nodes.base import ANY_PUBLISHER, LATCHED, BaseNode
from nmpc_ros.ros.nodes.diagnostics import status_name, values_of
from nmpc_ros.ros.nodes.markers import read_obstacles
from nmpc_ros.ros.nodes.messages import read_grid
from nmpc_ros.ros.nodes.sensors import Sensor, sensors_of

_MAX_DURATION = 3600.0  # s of an open-ended run, which bounds its memory
_TRUTH = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class _SurroundingsRecorder:
    """Records the obstacles, the grid and the path of a mobile robot."""

    def __init__(self, node: BaseNode, recording: Recording, frame: str) -> None:
        self.now, self._recording, self._frame = node.now, recording, frame
        node.create_subscription(MarkerArray, "obstacles", self._on_obstacles, ANY_PUBLISHER)
        node.create_subscription(OccupancyGrid, "grid", self._on_grid, LATCHED)
        node.create_subscription(PathMessage, "reference", self._on_reference, LATCHED, raw=True)

    def _on_obstacles(self, message: MarkerArray) -> None:
        with suppress(InputError):  # the controller reports it
            self._recording.add_obstacles(self.now(), read_obstacles(message, self._frame, True))

    def _on_grid(self, message: OccupancyGrid) -> None:
        with suppress(InputError):  # the controller reports it
            self._recording.add_grid(self.now(), read_grid(message))

    def _on_reference(self, data: bytes) -> None:
        global_path = read_path(Reader(data), "reference")[1]
        if len(global_path.points):
            self._recording.add_global_path(
                self.now(), global_path.points, float(global_path.heights[-1])
            )


class RecorderNode(BaseNode):
    def __init__(self, folder: Path, title: str, exit_when_done: bool, ground_truth: bool) -> None:
        super().__init__("recorder")
        self._folder, self._exit_when_done = folder, exit_when_done
        self._scenario = replace(load_scenario(str(folder / "parameters.yaml")), name=title)
        frame = self._scenario.controller.frame
        self._duration = max(
            self._scenario.recorder.duration, 0.0 if exit_when_done else _MAX_DURATION
        )
        self._recording = make_recording(self._scenario)
        self._controller = status_name(self.get_namespace(), "nmpc_controller")
        self._is_saved = False
        self._started = math.inf  # when the robot first moved; until then, the first report
        self._standby = ""  # the controller's lifecycle state, while it is not active
        self.create_subscription(Float64MultiArray, "command", self._on_command, 100)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        system = self._recording.system
        if isinstance(self._recording, Recording):
            _SurroundingsRecorder(self, self._recording, frame)
        self._sensors, self._awaits_truth = sensors_of(system, frame), ground_truth
        # Where any command starts the run, none is sent before the first measurement.
        self._is_command_connected = system.starts_run(system.rest.tolist())
        for sensor in () if ground_truth else self._sensors.subscribed:
            self._follow(sensor, sensor.topic)
        self.create_timer(1.0, self._show_progress)

    def finish(self) -> None:
        if not self._is_saved and self._recording.health:
            self._save()

    def _follow(self, sensor: Sensor, topic: str) -> None:
        self.create_subscription(sensor.msg_type, topic, partial(self._on_truth, sensor), _TRUTH)

    def _on_command(self, message: Float64MultiArray) -> None:
        self._is_command_connected = True
        self._recording.add_command(list(message.data))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        values = values_of(message, self._controller)
        if not values:
            return
        self._standby = "" if "failures" in values else values["state"]
        if self._standby or self._is_out_of_time():
            return
        last = float(values["preparation_us"]), float(values["feedback_us"])
        health = Health(Mode(values["state"]), values["reason"], int(values["failures"]), *last)
        targets = tuple(map(float, values.get("targets", "").split()))
        self._recording.add_health(self.now(), health._replace(targets=targets))
        self._started = min(self._started, self.now())
        if self._is_command_connected and self._awaits_truth:
            # The simulator withholds odometry until now, so the start of the run cannot be missed.
            self._awaits_truth = False
            self._follow(self._sensors.truth, "ground_truth")
        self._recording.timing_us = {
            phase: {name: float(values[f"timing_us.{phase}.{name}"]) for name in STATISTICS}
            for phase in PHASES
        }

    def _on_truth(self, sensor: Sensor, message: Any) -> None:
        if not self._is_out_of_time():
            with suppress(InputError):
                if truth := sensor.read(message, self.now()):
                    self._recording.add_truth(truth)
                    if len(self._recording.samples) == 2:  # it keeps one until the robot moves
                        self._started = self.now()
        if not (self._recording.has_ended or self._is_out_of_time()):
            self._is_saved = False
        elif not self._is_saved:
            self._save()

    def _is_out_of_time(self) -> bool:
        return self.now() - self._started > self._duration

    def _show_progress(self) -> None:
        if self._is_out_of_time() and not self._is_saved:  # perhaps no odometry ever came
            self._save()
        recording = self._recording
        has_work = recording.latest.mode is not Mode.IDLE and not self._is_saved
        if recording.health and recording.samples and has_work:
            standby = self._standby and f"the controller is {self._standby}"
            self.get_logger().info(standby or recording.progress())

    def _save(self) -> None:
        os.nice(5)  # drawing must not hold up a robot that is still being controlled
        summary = save_run(self._folder, self._scenario, self._recording)
        self._is_saved = True
        self.get_logger().info(verdict(summary, self._recording.unit))
        self.get_logger().info(f"report: {self._folder / 'report.png'}")
        if self._exit_when_done:
            self.exit_status = exit_status(summary)


def make_node(arguments: list[str]) -> RecorderNode:
    parser = argparse.ArgumentParser(prog="recorder", description="Started by the launch files.")
    parser.add_argument("folder", type=Path, help="a run folder that holds parameters.yaml")
    parser.add_argument("title")
    parser.add_argument("--ground-truth", action="store_true", help="record that, not the sensor")
    parser.add_argument("--exit-when-done", action="store_true")
    return RecorderNode(**vars(parser.parse_args(arguments)))
