"""Each paper's closed loop does its task."""

import numpy as np
import pytest

from nmpc_ros import make_solver
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import loop_options, run_loop


def closed(case, method, **shape):
    solver = make_solver(CASES[case](**shape), method, **loop_options(LOOPS[case], method))
    samples = list(run_loop(solver, LOOPS[case]))
    assert all(sample.status.succeeded for sample in samples)
    return solver.problem, *(np.array(part) for part in list(zip(*samples, strict=True))[1:3])


@pytest.mark.parametrize(
    ("case", "method", "end"),
    [
        ("cart_pendulum", "parallel_shooting", [0, 0, -3, 0]),
        ("cart_pendulum", "sqp", [0, 0, -3, 0]),
        ("crane", "sqp", [0.5, 0, 0, 0]),
        ("summit_tracking", "rti", [0, 0, 0, 14.9, 2]),
        ("double_integrator", "linear", [0.3, 0]),
        ("linear_pendulum", "linear", [0, 0, 0, 0]),
    ],
)
def test_it_ends_at_its_set_point(case, method, end):
    _, states, _ = closed(case, method)
    np.testing.assert_allclose(states[-1], end, atol=0.06 if case == "summit_tracking" else 2e-3)


@pytest.mark.parametrize("case", ["car_tracking", "single_track"])
def test_the_nonlinear_car_joins_its_reference(case):
    problem, states, _ = closed(case, "linear")
    np.testing.assert_allclose(states[-1], problem.least_squares[0].reference[0], atol=0.03)


def test_the_chain_calms_down_and_keeps_off_the_wall():
    problem, states, _ = closed("chain", "rti", masses=3)
    np.testing.assert_allclose(states[-1], problem.least_squares[0].reference[0], atol=0.02)
    assert -0.051 < states[:, [1, 4, 7]].min() < -0.04


def test_the_car_changes_lanes_twice_on_snow():
    _, states, _ = closed("snow_lane_change", "rti")
    np.testing.assert_allclose(states[[48, 98, 148, 219], 1], [3.5, 0, 3.5, 0], atol=0.1)


def test_water_is_pumped_by_night_and_the_tanks_stay_within_their_levels():
    _, levels, flows = closed("water_network", "sqp")
    pumped, hours = flows[:, :2].sum(axis=1), np.arange(72) % 24
    assert pumped[hours < 6].mean() > 2 * pumped[(hours > 7) & (hours < 22)].mean()
    assert 0.95 < levels.min() < levels.max() < 4.05
