"""What `nmpc launch robot` costs while it drives by laser over DDS, against release 1.

Both run at once, each with a plant of its own, so that they meet the same computer.
"""

from __future__ import annotations

import array
import cmath
import json
import math
import os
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
from benchmarks.release_1 import checkout
from benchmarks.results import Table
from benchmarks.usage import children, megabytes, processor_seconds
from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.ros.nodes.messages import header, odometry_message, set_pose

_ROOT = Path(__file__).parents[1]
_ODOMETRY_RATE, _SCAN_RATE, _BEAMS = 50, 20, 720
_WINDOW, _PATIENCE = 30.0, 600.0  # s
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
    def __init__(self, node: Any, space: str, launcher: subprocess.Popen[bytes]) -> None:
        self.launcher = launcher
        self.plant, self._random = Plant(time.time(), World(_HALL)), np.random.default_rng(0)
        self.corners = 0
        self.command_times: list[float] = []
        self._odometry = node.create_publisher(OdometryMessage, f"{space}/odom", 10)
        self._scan = node.create_publisher(LaserScan, f"{space}/scan", 10)
        self._goal = node.create_publisher(PoseStamped, f"{space}/goal_pose", 10)
        node.create_subscription(Twist, f"{space}/cmd_vel", self._obey, 10)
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

    def _obey(self, twist: Twist) -> None:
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
def _launched(tree: Path, space: str) -> Iterator[subprocess.Popen[bytes]]:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        json.dump({"nmpc_controller": {"ros__parameters": _PARAMETERS}}, file)
        file.flush()
        words = ["launch", "robot", f"namespace:={space}", f"params_file:={file.name}"]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), *sys.path])}
        if tree != _ROOT:
            variables["NMPC_CACHE_DIR"] = str(tree / "cache")
        command = [sys.executable, "-m", "nmpc_ros", *words]
        with subprocess.Popen(command, cwd=tree, env=variables) as launcher:
            try:
                yield launcher
            finally:
                launcher.terminate()


class _Drive:
    """Both robots, from their launches until they are under way."""

    def __init__(self, trees: dict[str, Path], stack: ExitStack) -> None:
        self.node, self._executor = rclpy.create_node("plants"), SingleThreadedExecutor()
        stack.callback(self.node.destroy_node)
        self._executor.add_node(self.node)
        self.robots: dict[str, _Robot] = {}
        for name, tree in trees.items():
            launcher = stack.enter_context(_launched(tree, space := name.replace(" ", "_")))
            self.robots[name] = _Robot(self.node, space, launcher)
        robots = self.robots.values()
        self._until(lambda: all(len(robot.command_times) > _SCAN_RATE for robot in robots))
        for robot in robots:
            robot.send_goal()
        self._until(lambda: all(robot.plant.place.real > _NEAR for robot in robots))

    def shares_of_a_core(self) -> dict[str, float]:
        before = {name: processor_seconds(robot.processes) for name, robot in self.robots.items()}
        end = time.monotonic() + _WINDOW
        self._until(lambda: time.monotonic() > end)
        return {
            name: 100 * (processor_seconds(robot.processes) - before[name]) / _WINDOW
            for name, robot in self.robots.items()
        }

    def _until(self, is_done: Callable[[], bool]) -> None:
        end = time.monotonic() + _PATIENCE
        while not is_done():
            self._executor.spin_once(timeout_sec=0.1)
            has_ended = any(robot.launcher.poll() is not None for robot in self.robots.values())
            if has_ended or time.monotonic() > end:
                raise InputError("a robot does not drive: its log is above")


def run() -> list[Table]:
    keep_on_loopback()
    with ExitStack() as stack:
        trees = {"release 1": stack.enter_context(checkout()), "now": _ROOT}
        rclpy.init()
        stack.callback(rclpy.shutdown)
        with ExitStack() as first:  # it fills the caches: a process that has compiled is larger
            _Drive(trees, first)
        drive, start = _Drive(trees, stack), time.time()
        robots, rows = drive.robots.items(), {"% of a core": drive.shares_of_a_core()}
        drive.node.create_subscription(DiagnosticArray, "/diagnostics", lambda _: None, 10)
        rows["% of a core, with /diagnostics heard"] = drive.shares_of_a_core()
        for kind in ("Pss", "Rss"):
            rows[f"{kind.upper()} (MB)"] = {n: megabytes(r.processes, kind) for n, r in robots}
        rows["p99 between commands (ms)"] = {n: _longest_wait(r, start) for n, r in robots}
    table = Table("All the processes of `nmpc launch robot`, driving by laser")
    for what, row in rows.items():
        table.rows.append({"measure": what, **row, "share": row["now"] / row["release 1"]})
    table.notes.append(
        f"{_BEAMS} beams and commands at {_SCAN_RATE} Hz, and odometry at {_ODOMETRY_RATE} Hz. "
        "The launcher counts. PSS divides a page among the processes that share it; RSS counts "
        "it in each."
    )
    for name, robot in robots:
        track = robot.plant.track
        metres = np.abs(np.diff([sample.place for sample in track])).sum()
        gap = min(sample.gap for sample in track)
        table.notes.append(f"{name}: {metres:.0f} m driven, with {gap:.2f} m of clearance.")
    return [table]


def _longest_wait(robot: _Robot, start: float) -> float:
    return 1e3 * float(np.percentile(np.diff([t for t in robot.command_times if t > start]), 99))
