"""The time to configure each robot's controller in a new process, with an empty cache and again."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import release_1
from benchmarks.results import Table

_ROOT = Path(__file__).parents[1]
_ROBOTS = "diff_drive", "summit", "quadrotor"
_PROGRAM = """
import os, sys, time
from nmpc_ros.control.controller import Controller
if os.path.isdir("nmpc_ros/core"):
    from nmpc_ros.control.scenario.load import load_scenario
else:  # release 1; an editable install would answer the other import from today's tree
    from nmpc_ros.sim.scenario import load_scenario
settings = load_scenario("robot", {"robot": sys.argv[1]}).controller
started = time.perf_counter()
Controller(settings)
print(time.perf_counter() - started)
"""


def run() -> list[Table]:
    table = Table("Configure (s)")
    with release_1.checkout() as old:
        for robot in _ROBOTS:
            (first, later), (old_first, old_later) = (_configure(t, robot) for t in (_ROOT, old))
            row = {"first": first, "release 1's first": old_first, "share": first / old_first}
            row |= {"later": later, "release 1's later": old_later}
            table.rows.append({"robot": robot, **row})
    return [table]


def _configure(tree: Path, robot: str) -> list[float]:
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as cache:
        command = [sys.executable, "-c", _PROGRAM, robot]
        variables = os.environ | {"NMPC_CACHE_DIR": cache, "PYTHONPATH": str(tree)}
        return [float(subprocess.check_output(command, cwd=tree, env=variables)) for _ in "12"]
