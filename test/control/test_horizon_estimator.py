"""Moving-horizon estimation as the controller's estimator."""

import numpy as np
import pytest
from support import assert_balances, closed_loop, finish, system_loop
from systems import named

from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.reading import Reading

HORIZON = {"estimator__method": "moving_horizon"}


def estimates(loop, times):
    return np.array([(loop.run(t), loop.controller._estimator.state.copy())[1] for t in times])


@pytest.mark.parametrize(("function", "tolerance"), [("sampled", 1e-5), ("bare", 0.03)])
def test_on_a_linear_system_it_agrees_with_the_filter(function, tolerance):
    """In continuous time the two spread the process noise differently within an interval."""
    shared = {"robot": named(function), "measured": "p", "start": [1, 1], "delay": 0.03}
    shared |= {"noise__states": 0.01, "estimator__measurement_noise": 0.01}
    plain, fitted = (
        estimates(system_loop("robot", **shared, **method), np.arange(0.4, 4, 0.2))
        for method in ({}, HORIZON)
    )
    assert 0 < np.abs(plain - fitted).max() < tolerance


def test_a_bound_on_one_state_corrects_another_only_in_the_window():
    """The position runs away at 1 m/s, which no speed within the bound explains."""
    places = {}
    for method in ("kalman", "moving_horizon"):
        noises = {"estimator__measurement_noise": 0.1, "estimator__process_noise": [0, 1]}
        bounded = {"measured": "p", "estimator__upper": [np.inf, 0.2], "estimator__method": method}
        controller = system_loop("robot", robot=named("bare"), **noises, **bounded).controller
        for now in np.arange(10) / 20:
            controller.observe(Reading(now, np.array([now, np.nan])))
        places[method], speed = controller._estimator.state
        assert speed == pytest.approx(0.2, abs=1e-4)
    # The least-squares line of that slope through the ten samples.
    assert places["moving_horizon"] == pytest.approx(0.225 * 1.2, abs=2e-3)
    assert places["kalman"] > 0.3


def test_it_swings_the_pendulum_up():
    assert_balances(*finish(closed_loop("pendulum_swingup", **HORIZON)))


def test_summit_drives_on_it_with_noise_and_a_steering_offset():
    noise = {"noise__position": 0.02, "noise__yaw": 0.02, "steering_offset": 0.02}
    loop = closed_loop(delay=0.05, **noise, **HORIZON)
    _, summary = finish(loop)
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert summary["min_clearance"] > 0.05
    assert loop.controller.offset == pytest.approx(0.02, abs=0.01)


def test_outliers_stay_out_of_the_window_and_a_jump_starts_it_afresh():
    controller = closed_loop(**HORIZON).controller
    found = []
    for tick, x in enumerate([0] * 10 + [7] + [0] * 3 + [5] * 8):
        spike = 600 * (tick == 12)
        controller.observe(Odometry(tick / 50, x, 0, (-1) ** tick * np.pi, yaw_rate=spike))
        found.append(controller._estimator.state.copy())
    np.testing.assert_allclose(found[13], [0, np.pi, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(np.abs(found[-1]), [0, np.pi, 0, 5, 0], atol=1e-6)
