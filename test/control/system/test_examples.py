"""The shipped systems do their tasks. The arm is in test_system_nodes.py, over DDS."""

import numpy as np
import pytest
from support import ROOT, finish, system_loop

from nmpc_ros.core.settings.files import read_parameter_file


@pytest.mark.parametrize("name", ["arm", "boat", "drone"])
def test_they_are_short(name):
    assert len((ROOT / f"examples/{name}.py").read_text().splitlines()) <= 60


def test_the_boat_docks_against_a_wind_that_it_must_estimate():
    loop = system_loop(ROOT / "examples/boat.yaml", delay=0.3, noise__states=0.001, duration=40)
    run, summary = finish(loop)
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert np.abs([run[name][-1] for name in ("x", "y", "yaw", "speed")]).max() < 0.04
    assert (run["y"] + 0.6 * np.abs(np.sin(run["yaw"]))).max() < 0.151
    assert float(loop.controller.figures()["estimate"].split()[-1]) == pytest.approx(-3, abs=0.3)


def test_the_quadrotor_follows_its_trajectory():
    file = ROOT / "examples/drone.yaml"
    times, *wanted = np.reshape(read_parameter_file(file)[0][1]["position.trajectory"], (-1, 4)).T
    run, summary = finish(system_loop(file, delay=0.05, noise__states=0.002))
    errors = [run[n] - np.interp(run["t"], times, w) for n, w in zip("xyz", wanted, strict=True)]
    assert np.ptp(run["x"]) > 3.9
    assert np.linalg.norm(errors, axis=0).max() < 0.1
    assert (summary["reached"], summary["failures"]) == (True, 0)


def test_the_quadrotors_safe_action_levels_it_when_measurements_stop():
    loop = system_loop(ROOT / "examples/drone.yaml", duration=6.5)
    loop.run(5.0)
    loop.controller.observe = lambda reading: None
    run, summary = finish(loop)
    tilt = np.hypot(run["qx"], run["qy"])
    assert tilt[run["t"] < 5.2][-1] > 0.05 > 0.001 > tilt[-1]
    assert abs(run["vz"][-1]) < 0.02
    assert summary["state"] == "stopped"
