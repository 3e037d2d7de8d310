"""The command line. Each command's module is imported only when it runs."""

from __future__ import annotations

import argparse
import logging
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from nmpc_ros import __version__
from nmpc_ros.cli.assignments import add_assignments, add_files
from nmpc_ros.cli.workbench import add_commands
from nmpc_ros.core.errors import InputError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nmpc",
        description="Real-time nonlinear model predictive control for ROS 2.",
        epilog="Exit status: 0 done, 1 goal missed or not converged, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"nmpc_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    launch = commands.add_parser("launch", help="run a scenario's ROS 2 nodes, like ros2 launch")
    launch.add_argument("scenario", metavar="SCENARIO|FILE.yaml")
    launch.add_argument("arguments", nargs="*", metavar="NAME:=VALUE", help="see `nmpc list`")

    simulate = commands.add_parser("simulate", help="run a scenario without ROS, repeatably")
    simulate.add_argument("scenario", metavar="SCENARIO|FILE.yaml")
    simulate.add_argument("--solver", help="default: the scenario's")
    simulate.add_argument("--qp", help="default: the scenario's")
    simulate.add_argument("--sim", default="builtin", help="builtin (the default) or mujoco")
    add_assignments(simulate, "a parameter, for every node that has it, or NODE.KEY for one")
    simulate.add_argument("--out", default="", metavar="DIR", help="default: a new one in runs/")
    simulate.add_argument("--json", action="store_true", help="print summary.json")

    solve = commands.add_parser("solve", help="solve one problem to convergence")
    solve.add_argument("problem", metavar="CASE|FILE.py:FUNCTION")
    solve.add_argument("--solver", default="sqp", help="default: sqp")
    solve.add_argument("--qp", help="default: riccati")
    solve.add_argument("--integrator", help="default: the problem's")
    solve.add_argument("--points", type=int, metavar="N", help="of radau or gauss; default: 3")
    solve.add_argument("--substeps", type=int, metavar="N", help="in each interval")
    solve.add_argument("--lifted", action="store_true", help="lift an implicit integrator")
    solve.add_argument("--horizon", type=int, metavar="N", help="default: the problem's")
    solve.add_argument("--x0", metavar="A,B,C", help="the initial state; write --x0=-1,0")
    add_assignments(solve, "a solver option")
    solve.add_argument("--closed-loop", action="store_true", help="run the case's closed loop")
    solve.add_argument("--out", metavar="DIR", help="write trajectory.csv, summary.json and a plot")
    solve.add_argument("--json", action="store_true", help="print the result as JSON")

    ahead = commands.add_parser("compile", help="fill the cache, so that no start compiles")
    ahead.add_argument("scenario", metavar="SCENARIO|FILE.yaml", help="ours, or a Nav2 file")
    add_files(ahead, "MORE.yaml", "our parameters")
    add_assignments(ahead)
    ahead.add_argument("--namespace", help="the robot's, if the files have sections for several")

    nav2 = commands.add_parser("nav2", help="show what would be taken from a Nav2 parameter file")
    nav2.add_argument("file", type=Path, metavar="FILE.yaml")
    add_files(nav2, "MORE.yaml", "our parameters")
    nav2.add_argument("--namespace", default="", help="the robot's, if the file has several")
    nav2.add_argument("--json", action="store_true", help="print all parameters, and the notes")

    add_commands(commands)
    commands.add_parser("list", help="show the scenarios, robots, cases and solvers")
    return parser


def main(words: list[str] | None = None) -> int:
    # A KeyboardInterrupt inside the compiler prints a traceback, and compiled code never sees one.
    signal.signal(signal.SIGINT, lambda number, frame: os._exit(130))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = _parser().parse_args(words)
    log = logging.getLogger("nmpc_ros")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    module = "listing" if arguments.command == "list" else arguments.command
    try:
        return int(import_module(f"nmpc_ros.cli.{module}").run(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
