"""Time and memory at ten times the usual horizon, obstacles, path and scan."""

from __future__ import annotations

import math
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks.results import Table
from nmpc_ros.control.controller import Controller
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.perception.ellipse import Ellipse, Obstacle
from nmpc_ros.perception.scan import Scan
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.view import View
from nmpc_ros.perception.world import World
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.tools.sim.lidar import cast

Work = Callable[[int], object]  # takes the number of the repeat


def _posts(count: int) -> list[Ellipse]:
    """Posts along both sides of the path."""
    return [Ellipse(0.7 * (i // 2), (-1) ** i * 0.8, 0.2, 0.2) for i in range(count)]


def _cycles(obstacles: int = 8, path: int = 0, **changes: int) -> Work:
    settings = load_scenario(
        "robot", {"robot": "diff_drive", "goal": [1e3, 0], **changes}
    ).controller
    controller, posts = Controller(settings, real_time=False), list(enumerate(_posts(obstacles)))
    seen, points = [Obstacle(*post) for post in posts], np.outer(np.arange(path), [0.05, 0])

    def cycle(repeat: int) -> None:
        now = repeat * settings.step
        if path:  # each time a new one, which must be read
            controller.set_global_path(GlobalPath.of(points + 1e-3 * repeat))
        controller.observe(Odometry(now, now, 0.0, 0.0, 1.0))
        controller.set_view(View(now, seen))
        controller.command(now)
        controller.prepare()

    return cycle


def _scans(beams: int) -> Work:
    world, step = World(ObstacleSettings()), math.tau / beams
    ranges = cast(0, 0, step * np.arange(beams, dtype=np.float64), _posts(20))

    def scan(repeat: int) -> None:
        world.add_odometry(Odometry(now := repeat / 10, 0.0, 0.0, 0.0))
        world.add_scan("scan", Scan.of_laser(now, ranges, (0, step), (0, 20)), now)

    return scan


_SIZES: dict[str, tuple[int, Callable[[int], Work]]] = {
    "horizon": (40, lambda size: _cycles(horizon=size)),
    "obstacles, 10 in the plan": (10, _cycles),
    "obstacles, all in the plan": (10, lambda size: _cycles(size, max_obstacles=size)),
    "points of a new path": (1000, lambda size: _cycles(path=size)),
    "beams of a scan": (720, _scans),
}


def run() -> list[Table]:
    table = Table("Ten times the size: a whole cycle of diff_drive, or a scan")
    for name, (size, build) in _SIZES.items():
        works, megabytes = [], []
        for factor in (1, 10):
            build(factor * size)(0)  # so that compiling is not counted
            tracemalloc.start()
            works.append(build(factor * size))
            works[-1](0)
            megabytes.append(tracemalloc.get_traced_memory()[0] / 1e6)
            tracemalloc.stop()
        blocks = [[_seconds(work, range(i, i + 10)) for work in works] for i in range(1, 61, 10)]
        usual, large = (1e6 * np.median(blocks, axis=(0, 2))).tolist()
        table.rows.append(
            {
                "size": name,
                "usual": size,
                "µs": usual,
                "µs at 10×": large,
                "time ratio": large / usual,
            }
            | {"MB": megabytes[0], "memory ratio": megabytes[1] / megabytes[0]}
        )
    return [table]


def _seconds(work: Work, repeats: range) -> list[float]:
    marks = [time.perf_counter()]
    for repeat in repeats:
        work(repeat)
        marks.append(time.perf_counter())
    return list(np.diff(marks))
