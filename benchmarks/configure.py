"""The time to configure each robot's controller in a new process with an empty and a full cache."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.results import Table

_ROOT = Path(__file__).parents[1]
_ROBOTS = "diff_drive", "summit", "quadrotor"
_PROGRAM = """
import sys, time
from nmpc_ros.control.controller import Controller
from nmpc_ros.control.scenario.load import load_scenario
settings = load_scenario("robot", {"robot": sys.argv[1]}).controller
started = time.perf_counter()
Controller(settings)
print(time.perf_counter() - started)
"""


def run() -> list[Table]:
    table = Table("Configure (s)")
    for robot in _ROBOTS:
        first, later = _configure(robot)
        table.rows.append({"robot": robot, "first": first, "later": later})
    return [table]


def _configure(robot: str) -> list[float]:
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as cache:
        command = [sys.executable, "-c", _PROGRAM, robot]
        variables = os.environ | {"NMPC_CACHE_DIR": cache}
        return [float(subprocess.check_output(command, cwd=_ROOT, env=variables)) for _ in "12"]
