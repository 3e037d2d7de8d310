"""`nmpc identify` and `replay` on a minute's bag with scans, and on one ten times as long."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.results import Table

_LENGTHS = 60, 600  # s
_POSTS = [
    n for k in range(12) for n in (6 * math.cos(k / 2), 6 * math.sin(k / 2), 0.5, 0.5, 0, 0, 0)
]


def run() -> list[Table]:
    table = Table("A bag of 60 s, and of 600 s")
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as name:
        bags = [Path(name, f"{seconds}.mcap") for seconds in _LENGTHS]
        # Written in another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            list(pool.map(_write, bags, _LENGTHS))
        for words in (["identify", "--robot", "diff_drive"], ["replay"]):
            _measured(bags[0], words)  # it fills the cache
            (short, small), (long, large) = (_measured(bag, words) for bag in bags)
            row = {"s": short, "s at 10×": long, "time ratio": long / short}
            table.rows.append({"command": words[0], **row, "MB": small, "MB at 10×": large})
        sizes = " and ".join(f"{bag.stat().st_size / 1e6:.0f}" for bag in bags)
    table.notes.append(f"The bags have {sizes} MB. Times are processor times.")
    return [table]


def _measured(bag: Path, words: list[str]) -> tuple[float, float]:
    command = [
        sys.executable,
        "-m",
        "nmpc_ros",
        words[0],
        str(bag),
        *words[1:],
        "--out",
        f"{bag}.d",
    ]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise SystemExit(f"nmpc {words[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def _write(path: Path, seconds: int) -> None:
    from nmpc_ros.io.flight.archive import write_mcap

    with path.open("wb") as file:
        write_mcap(file, _laps(seconds))


def _laps(seconds: int) -> Iterator[tuple[float, Any]]:
    """The messages of laps among posts, with 2,000 beams at 20 Hz."""
    from nmpc_ros.control.scenario.load import load_scenario
    from nmpc_ros.io.flight.topics import StandardTopics
    from nmpc_ros.io.messages.transform import Transform
    from nmpc_ros.tools.sim.simulator import Simulator

    world = {"robot": "diff_drive", "things": _POSTS, "laser.beams": 2000, "delay": 0.1}
    plant = Simulator(load_scenario("robot", world | {"noise.yaw_rate": 0.02}).simulator, 0.0)
    topics, (first, increment) = StandardTopics(plant.system, "odom"), plant.settings.laser.angles
    fan = {"angle_min": first, "angle_max": -first, "angle_increment": increment, "scan_time": 0}
    for cycle in range(1, 20 * seconds):
        now, speed = cycle / 20, 0.2 + 0.2 * (cycle // 25 * 7 % 4)
        truth, command = plant.advance(now), [speed, speed / 1.5]
        plant.send(now, command)
        stamp = SimpleNamespace(sec=cycle // 20, nanosec=cycle % 20 * 50_000_000)
        scan = SimpleNamespace(header=SimpleNamespace(stamp=stamp), time_increment=0, **fan)
        scan.range_min, scan.range_max, scan.ranges = 0, 8, np.array(plant.scan(truth).ranges)
        for event in (
            ("measurement", plant.sense(truth)),
            ("laser", ("scan", scan, Transform())),
            ("cycle", (now, command, "", "")),
        ):
            for message in topics.event(now, *event):
                yield now, message
