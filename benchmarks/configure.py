"""The time to configure each robot's controller in a new process, with an empty cache and again."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile

from benchmarks.results import Table
from nmpc_ros.robots.registry import ROBOTS

_PROGRAM = """
import sys, time
from nmpc_ros.control.controller import Controller
from nmpc_ros.scenario.load import load_scenario
settings = load_scenario("robot", {"robot": sys.argv[1]}).controller
started = time.perf_counter()
Controller(settings)
print(time.perf_counter() - started)
"""


def run() -> list[Table]:
    table = Table("Configure (s)")
    for robot in ROBOTS:
        with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as cache:
            command, variables = [sys.executable, "-c", _PROGRAM, robot], {"NMPC_CACHE_DIR": cache}
            first, later = (
                float(subprocess.check_output(command, env=os.environ | variables)) for _ in "12"
            )
        table.rows.append({"robot": robot, "first": first, "later": later})
    return [table]
