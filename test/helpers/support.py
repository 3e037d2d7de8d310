"""Helpers that several test files use."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.settings import default_settings
from nmpc_ros.core.kernels.threads import available_threads
from nmpc_ros.io.runs.run_folder import trajectory
from nmpc_ros.tools.sim.closed_loop import ClosedLoop, SystemLoop

ROOT = Path(__file__).parents[2]
NMPC = [sys.executable, "-m", "nmpc_ros"]
needs_two_threads = pytest.mark.skipif(available_threads() < 2, reason="needs two cores")


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


def environment(**extra):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PYTHONPATH": path, **{key: str(value) for key, value in extra.items()}}


def nmpc(*words, cwd=None, **variables):
    command = [*NMPC, *map(str, words)]
    return subprocess.run(
        command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=300
    )


def closed_loop(scenario="summit_avoidance", controller=None, engine="builtin", **overrides):
    """Write a dotted name with two underscores: limits__speed."""
    changes = {name.replace("__", "."): value for name, value in overrides.items()}
    return ClosedLoop(load_scenario(scenario, changes), controller, engine)


def system_loop(scenario, **overrides):
    changes = {name.replace("__", "."): value for name, value in overrides.items()}
    return SystemLoop(load_scenario(str(scenario), changes))


@cache
def _controller(robot):
    return closed_loop("robot", robot=robot).controller


def base(robot="diff_drive", global_path=None, **overrides):
    """A run of the scenario `robot`. Overrides must be live, since the controller is shared."""
    loop = closed_loop("robot", _controller(robot), robot=robot, **{"duration": 60, **overrides})
    if global_path is not None:
        loop.controller.set_global_path(global_path)
    return loop


def flight(**overrides):
    return base("quadrotor", **overrides)


def read_run(folder):
    run = np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)
    return run, json.loads((folder / "summary.json").read_text())


def finish(loop):
    """The trajectory's columns and the summary."""
    recording = loop.run()
    return trajectory(recording, loop.controller.settings), recording.summary()


def columns_of(recording, robot="summit"):
    return trajectory(recording, default_settings({"robot": robot}))


def densely(values, factor=20):
    """With straight lines between the samples."""
    places = np.linspace(0, len(values) - 1, factor * len(values))
    return np.interp(places, np.arange(len(values)), values)


def assert_passes_like_the_thesis(run, summary, goal, centres, seconds):
    """`run` holds the trajectory's columns by name."""
    x, y = densely(run["x"]), densely(run["y"])
    assert summary["reached"]
    assert summary["failures"] == 0
    assert np.hypot(x[-1] - goal, y[-1]) <= 0.15
    assert run["speed"][-1] == 0
    assert run["t"][-1] <= seconds
    for centre in centres:
        assert ((x - centre) ** 2 + (y / 0.6) ** 2).min() >= 1
    assert np.abs(y).max() <= 1
    # One swerve moves the wheels by about 0.45 rad in all; chatter would multiply that.
    steering = np.diff(run["steering"])
    assert np.abs(steering).max() <= 0.04 + 1e-5
    assert np.abs(steering).sum() <= 0.7 * len(centres)


def assert_settles(run, summary):
    """quadrotor_tracking: no tumble or dive, and the last two seconds at each set-point."""
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert np.abs([run["roll"], run["pitch"]]).max() < 0.8
    assert run["z"].min() > -0.3
    positions = np.column_stack([run[name] for name in "xyz"])
    for end, goal in ((9.8, 0.0), (19.8, 1.5)):
        errors = positions[(run["t"] > end - 2) & (run["t"] < end)] - goal
        assert np.linalg.norm(errors, axis=1).max() < 0.05


def assert_balances(run, summary):
    """pendulum_swingup, over the last second at each set-point."""
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert np.cos(run["angle"][0]) < -0.999
    for end, goal in ((4.8, 3), (9.8, -3)):
        held = (run["t"] > end - 1) & (run["t"] < end)
        assert np.cos(run["angle"][held]).min() > np.cos(0.05)
        assert np.abs(run["x"][held] - goal).max() < 0.05
