"""The node `recorder`: follows a run, prints its progress and fills its folder."""

from __future__ import annotations

import argparse
import math
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from nmpc_ros.control.health import Health
from nmpc_ros.control.timing import PHASES, STATISTICS
from nmpc_ros.errors import InputError
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.nodes.base import ANY_PUBLISHER, LATCHED, BaseNode
from nmpc_ros.nodes.diagnostics import status_name, values_of
from nmpc_ros.nodes.grids import read_grid
from nmpc_ros.nodes.markers import read_obstacles
from nmpc_ros.nodes.messages import read_plan
from nmpc_ros.nodes.sensors import sensor_of
from nmpc_ros.records.recording import empty_recording
from nmpc_ros.records.run_folder import exit_status, save_run, verdict
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.scenario.load import load_scenario

_LONGEST = 3600.0  # s of an open-ended run, which bounds its memory
_TRUTH = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class RecorderNode(BaseNode):
    def __init__(self, folder: Path, title: str, exit_when_done: bool, ground_truth: bool) -> None:
        super().__init__("recorder")
        self._folder, self._exit_when_done = folder, exit_when_done
        self._scenario = replace(load_scenario(str(folder / "parameters.yaml")), name=title)
        self._frame = self._scenario.controller.frame
        self._duration = self._scenario.recorder.duration if exit_when_done else _LONGEST
        self._recording = empty_recording(self._scenario)
        self._controller = status_name(self.get_namespace(), "nmpc_controller")
        self._is_saved = False
        self._started = math.inf  # when the robot first moved; until then, the first report
        self._standby = ""  # the controller's lifecycle state, while it is not active
        self.create_subscription(Float64MultiArray, "command", self._on_command, 100)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        self.create_subscription(MarkerArray, "obstacles", self._on_obstacles, ANY_PUBLISHER)
        self.create_subscription(OccupancyGrid, "grid", self._on_grid, LATCHED)
        self.create_subscription(PathMessage, "reference", self._on_reference, LATCHED)
        self._sensor = sensor_of(find_robot(self._scenario.controller.robot), self._frame)
        self._has_commands = False
        self._truth = None if ground_truth else self._follow(self._sensor.topic)
        self.create_timer(1.0, self._show_progress)

    def finish(self) -> None:
        if not self._is_saved and self._recording.health:
            self._save()

    def _follow(self, topic: str) -> Any:
        return self.create_subscription(self._sensor.kind, topic, self._on_truth, _TRUTH)

    def _on_command(self, message: Float64MultiArray) -> None:
        self._has_commands = True
        self._recording.add_command(list(message.data))

    def _on_obstacles(self, message: MarkerArray) -> None:
        with suppress(InputError):  # the controller reports it
            self._recording.add_obstacles(self.now(), read_obstacles(message, self._frame, True))

    def _on_grid(self, message: OccupancyGrid) -> None:
        with suppress(InputError):  # the controller reports it
            self._recording.add_grid(self.now(), read_grid(message))

    def _on_reference(self, message: PathMessage) -> None:
        if message.poses:
            route = read_plan(message)[1]
            self._recording.add_route(self.now(), route.points, float(route.heights[-1]))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        values = values_of(message, self._controller)
        if not values:
            return
        self._standby = "" if "failures" in values else values["state"]
        if self._standby or self._is_out_of_time():
            return
        last = float(values["preparation_us"]), float(values["feedback_us"])
        health = Health(Mode(values["state"]), values["reason"], int(values["failures"]), *last)
        self._recording.add_health(self.now(), health)
        self._started = min(self._started, self.now())
        if self._has_commands and self._truth is None:
            # The simulator withholds odometry until now, so the start of the run cannot be missed.
            self._truth = self._follow("ground_truth")
        self._recording.timing_us = {
            phase: {name: float(values[f"timing_us.{phase}.{name}"]) for name in STATISTICS}
            for phase in PHASES
        }

    def _on_truth(self, message: Any) -> None:
        if not self._is_out_of_time():
            with suppress(InputError):
                if truth := self._sensor.read(message, self.now()):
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
        self.get_logger().info(verdict(summary))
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
