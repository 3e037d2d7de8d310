"""The command line. Each command's module is imported only when it runs."""

from __future__ import annotations

import logging
import os
import signal
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from nmpc_ros import __version__
from nmpc_ros.core.errors import InputError


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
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
    _add_assignments(simulate, "set a parameter in every node that has it; NODE.KEY sets it in one")
    simulate.add_argument("--out", default="", metavar="DIR", help="default: a new one in runs/")
    simulate.add_argument("--json", action="store_true", help="print summary.json")

    solve = commands.add_parser("solve", help="solve one problem to convergence")
    solve.add_argument("problem", metavar="CASE|FILE.py:FUNCTION")
    solve.add_argument("--solver", default="sqp", help="default: sqp")
    solve.add_argument("--qp", help="default: riccati")
    solve.add_argument("--integrator", help="default: the problem's")
    solve.add_argument(
        "--points", type=int, metavar="N", help="collocation points of radau or gauss; default: 3"
    )
    solve.add_argument(
        "--substeps", type=int, metavar="N", help="integration steps in each interval"
    )
    solve.add_argument("--lifted", action="store_true", help="lift an implicit integrator")
    solve.add_argument("--horizon", type=int, metavar="N", help="default: the problem's")
    solve.add_argument("--x0", metavar="A,B,C", help="the initial state; write --x0=-1,0")
    _add_assignments(solve, "set a solver option")
    solve.add_argument("--closed-loop", action="store_true", help="run the case's closed loop")
    solve.add_argument("--out", metavar="DIR", help="write trajectory.csv, summary.json and a plot")
    solve.add_argument("--json", action="store_true", help="print the result as JSON")

    ahead = commands.add_parser("compile", help="compile ahead of time, so that nodes start fast")
    ahead.add_argument(
        "scenario", metavar="SCENARIO|FILE.yaml", help="a scenario, or a Nav2 parameter file"
    )
    _add_files(ahead, "MORE.yaml", "nmpc_ros parameter files")
    _add_assignments(ahead)
    ahead.add_argument("--namespace", help="the robot's namespace, if the files hold several")

    nav2 = commands.add_parser("nav2", help="show what would be taken from a Nav2 parameter file")
    nav2.add_argument("file", type=Path, metavar="FILE.yaml")
    _add_files(nav2, "MORE.yaml", "nmpc_ros parameter files")
    nav2.add_argument(
        "--namespace", default="", help="the robot's namespace, if the file holds several"
    )
    nav2.add_argument("--json", action="store_true", help="print all parameters, and the notes")

    _add_tuning_commands(commands)
    commands.add_parser("list", help="show the scenarios, robots, cases and solvers")
    return parser


def _add_tuning_commands(commands: Any) -> None:
    """The commands that lead from a bag to a tuned robot."""
    count, seconds = _within(int, 1, 1e7), _within(float, 0, 1e9)
    identify = commands.add_parser("identify", help="identify a robot's parameters from a bag")
    _add_bag(identify)
    identify.add_argument("--robot", required=True, help="diff_drive, omni, ackermann or summit")
    identify.add_argument("--check", metavar="BAG", help="a second bag, to validate the fit on")
    _add_common(identify)

    replay = commands.add_parser("replay", help="run the controller on a bag's inputs")
    _add_bag(replay)
    _add_files(replay, "FILE.yaml")
    replay.add_argument(
        "--scan", action="append", default=[], metavar="TOPIC", help="default: every laser"
    )
    replay.add_argument(
        "--from",
        dest="since",
        type=seconds,
        default=0.0,
        metavar="S",
        help="start the animation at this time",
    )
    replay.add_argument(
        "--until", type=seconds, default=1e9, metavar="S", help="end the replay at this time"
    )
    _add_common(replay)

    trial = commands.add_parser("trial", help="test parameters in many random worlds")
    _add_trial(trial)
    trial.add_argument("--runs", type=count, default=100, metavar="N", help="default: 100")

    tune = commands.add_parser("tune", help="search for parameters that do better in trials")
    _add_trial(tune)
    tune.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME[=LOW:HIGH]",
        help="a live parameter to search over; default: the weights and damping",
    )
    for name, default, meaning in (
        ("candidates", 48, "sets of parameters to try"),
        ("runs", 12, "runs for each candidate"),
        ("fresh", 60, "validation runs, in new worlds, that choose the winner"),
    ):
        text = f"{meaning}; default: {default}"
        tune.add_argument(f"--{name}", type=count, default=default, metavar="N", help=text)
    for name, what in (("smoothness", "less jerk"), ("clearance", "more clearance")):
        text = f"the percent of time that 1%% {what} is worth; default: 0.2"
        tune.add_argument(
            f"--{name}", type=_within(float, 0, 5), default=0.2, metavar="W", help=text
        )


def _add_bag(parser: ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a folder, or an .mcap, .db3 or .bag file")
    for name in ("odom", "cmd-vel"):
        parser.add_argument(f"--{name}", default="", metavar="TOPIC", help="default: found by type")


def _add_trial(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO|FILE.yaml")
    _add_files(parser, "MORE.yaml")
    parser.add_argument(
        "--seed", type=_within(int, 0, 2**32 - 1), default=0, metavar="N", help="default: 0"
    )
    parser.add_argument(
        "--misstate",
        type=_within(float, 0, 1),
        default=0.04,
        metavar="S",
        help="the largest error of the delay, in seconds; default: 0.04",
    )
    parser.add_argument(
        "--given", action="store_true", help="give the controller the obstacles, instead of a laser"
    )
    parser.add_argument(
        "--cluster", default="", metavar="ADDRESS", help="the address of a Dask scheduler"
    )
    parser.add_argument(
        "--workers", type=_within(int, 1, 1024), default=0, metavar="N", help="default: every core"
    )
    _add_common(parser)


def _add_common(parser: ArgumentParser) -> None:
    _add_assignments(parser)
    parser.add_argument("--out", default="", metavar="DIR", help="default: a folder in runs/")
    parser.add_argument("--json", action="store_true", help="print summary.json")


def _add_files(parser: ArgumentParser, shown: str, meaning: str = "parameter files") -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=_path,
        metavar=shown,
        help=f"{meaning}; a later file overrides an earlier one",
    )


def _add_assignments(parser: ArgumentParser, meaning: str = "set a parameter") -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=meaning)


def _path(name: str) -> Path:
    return Path(os.path.expanduser(name))


def _within(kind: type, low: float, high: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if low <= (number := kind(text)) <= high:
                return number  # type: ignore[no-any-return]
        except ValueError:
            pass
        whole = "whole " * (kind is int)
        raise ArgumentTypeError(f"must be a {whole}number from {low:g} to {high:g}, not '{text}'")

    return convert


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
