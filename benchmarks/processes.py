"""The processor time and memory of `nmpc launch robot` while it drives by laser over DDS."""

from __future__ import annotations

import array
import cmath
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import LaserScan

from benchmarks.loopback import keep_on_loopback
from benchmarks.nav2.plant import DELAY, LENGTH, WIDTH, Disc, Plant, World, wall
from benchmarks.results import Table
from benchmarks.usage import children, megabytes, processor_seconds
from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nodes.messages import header, odometry_message, set_pose

_ROOT = Path(__file__).parents[1]
_ODOMETRY_RATE, _SCAN_RATE, _BEAMS = 50, 20, 720
_WINDOW, _TIMEOUT = 30.0, 600.0  # s
_PARAMETERS = {
    "robot": "diff_drive",
    "delay": DELAY,
    "radius": math.hypot(LENGTH, WIDTH) / 2,
    "limits.speed": 1.0,
}
# Laps of a hall, with a post beside the straight line to each corner.
_CORNERS = 8 + 0j, 8 + 5j, 5j, 0j
_HALL = wall(-2 - 2j, 10 - 2j, 10 + 7j, -2 + 7j, -2 - 2j) + [
    Disc(place, 0.25) for place in (4 + 0.3j, 7.7 + 2.5j, 4 + 5.3j, -0.3 + 2.5j, 4 + 2.5j)
]
_NEAR = 1.0  # m from a corner, where the next becomes the goal


class _Robot:
    def __init__(self, node: Any, launcher: subprocess.Popen[bytes]) -> None:
        self.launcher = launcher
        self.plant, self._random = Plant(time.time(), World(_HALL)), np.random.default_rng(0)
        self.corners = 0
        self.command_times: list[float] = []
        self._odometry = node.create_publisher(OdometryMessage, "odom", 10)
        self._scan = node.create_publisher(LaserScan, "scan", 10)
        self._goal = node.create_publisher(PoseStamped, "goal_pose", 10)
        node.create_subscription(Twist, "cmd_vel", self._on_command, 10)
        node.create_timer(1 / _ODOMETRY_RATE, self._send_odometry)
        node.create_timer(1 / _SCAN_RATE, self._send_scan)

    @property
    def processes(self) -> list[int]:
        return [self.launcher.pid, *children(self.launcher.pid)]

    def send_goal(self) -> None:
        last, corner = (_CORNERS[(self.corners + k) % len(_CORNERS)] for k in (-1, 0))
        goal = PoseStamped(header=header(time.time(), "odom"))
        set_pose(goal.pose, corner.real, corner.imag, cmath.phase(corner - last))
        self._goal.publish(goal)

    def _on_command(self, twist: Twist) -> None:
        self.command_times.append(time.time())
        self.plant.command(time.time(), twist.linear.x, twist.angular.z)

    def _send_odometry(self) -> None:
        plant = self.plant
        plant.advance(time.time())
        pose = plant.place.real, plant.place.imag, plant.yaw
        odometry = Odometry(plant.time, *pose, plant.speed, 0.0, plant.yaw_rate)
        self._odometry.publish(odometry_message(odometry, "odom"))
        if abs(plant.place - _CORNERS[self.corners % len(_CORNERS)]) < _NEAR:
            self.corners += 1
            self.send_goal()

    def _send_scan(self) -> None:
        plant, between = self.plant, math.tau / _BEAMS
        plant.advance(time.time())
        ranges = plant.world.ranges(plant.time, plant.place, plant.yaw - math.pi, _BEAMS)
        ranges += self._random.normal(0, 0.003, _BEAMS)
        scan = LaserScan(header=header(plant.time, "base_link"), range_min=0.05, range_max=30.0)
        scan.angle_min, scan.angle_max, scan.angle_increment = -math.pi, math.pi - between, between
        scan.ranges = array.array("f", ranges.astype(np.float32).tobytes())
        self._scan.publish(scan)


@contextmanager
def _launched() -> Iterator[subprocess.Popen[bytes]]:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        json.dump({"nmpc_controller": {"ros__parameters": _PARAMETERS}}, file)
        file.flush()
        command = [sys.executable, "-m", "nmpc_ros", "launch", "robot", f"params_file:={file.name}"]
        with subprocess.Popen(command, cwd=_ROOT) as launcher:
            try:
                yield launcher
            finally:
                launcher.terminate()


class _Drive:
    """Launches the controller, and waits until the robot is under way."""

    def __init__(self, stack: ExitStack) -> None:
        self.node, self._executor = rclpy.create_node("plant"), SingleThreadedExecutor()
        stack.callback(self.node.destroy_node)
        self._executor.add_node(self.node)
        self.robot = robot = _Robot(self.node, stack.enter_context(_launched()))
        self._spin_until(lambda: len(robot.command_times) > _SCAN_RATE)
        robot.send_goal()
        self._spin_until(lambda: robot.plant.place.real > _NEAR)

    def percent_of_a_core(self) -> float:
        before, end = processor_seconds(self.robot.processes), time.monotonic() + _WINDOW
        self._spin_until(lambda: time.monotonic() > end)
        return 100 * (processor_seconds(self.robot.processes) - before) / _WINDOW

    def _spin_until(self, is_done: Callable[[], bool]) -> None:
        end = time.monotonic() + _TIMEOUT
        while not is_done():
            self._executor.spin_once(timeout_sec=0.1)
            if self.robot.launcher.poll() is not None or time.monotonic() > end:
                raise InputError("the robot does not drive: see its log above")


def run() -> list[Table]:
    keep_on_loopback()
    with ExitStack() as stack:
        rclpy.init()
        stack.callback(rclpy.shutdown)
        with ExitStack() as first:  # fills the cache, since a process that compiles is larger
            _Drive(first)
        drive, start = _Drive(stack), time.time()
        robot, rows = drive.robot, {"% of a core": drive.percent_of_a_core()}
        drive.node.create_subscription(DiagnosticArray, "/diagnostics", lambda _: None, 10)
        rows["% of a core, with a subscriber to /diagnostics"] = drive.percent_of_a_core()
        for kind in ("Pss", "Rss"):
            rows[f"{kind.upper()} (MB)"] = megabytes(robot.processes, kind)
        intervals = np.diff([stamp for stamp in robot.command_times if stamp > start])
        rows["p99 between commands (ms)"] = 1e3 * float(np.percentile(intervals, 99))
    table = Table("All the processes of `nmpc launch robot`, driving by laser")
    table.rows = [{"measure": what, "value": value} for what, value in rows.items()]
    track = robot.plant.track
    metres = np.abs(np.diff([sample.place for sample in track])).sum()
    table.notes += [
        f"{_BEAMS} beams and commands at {_SCAN_RATE} Hz, and odometry at {_ODOMETRY_RATE} Hz. "
        "The launcher counts. PSS divides a page among the processes that share it; RSS counts "
        "it in each.",
        f"It drove {metres:.0f} m, with {min(sample.gap for sample in track):.2f} m of clearance.",
    ]
    return [table]
