"""A trial's tasks, and its statistics."""

import math

import numpy as np
import pytest
from scipy import stats

from nmpc_ros.io.runs.clearance import MapClearance, clearance_to_ellipses
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.tools.trials.job_bundle import pack, trial_scenario
from nmpc_ros.tools.trials.runs import Outcome, Run, Series
from nmpc_ros.tools.trials.search import Objective
from nmpc_ros.tools.trials.summary import quantile, share_bounds


def series(folder, name="robot", **changes):
    return Series(pack(trial_scenario(name, [], changes, True), 0, 0.04, True), folder)


@pytest.mark.parametrize(("count", "runs"), [(0, 100), (7, 20), (9990, 10_000), (5, 5)])
def test_shares_have_scipys_exact_bounds(count, runs):
    exact = stats.binomtest(count, runs).proportion_ci()
    assert share_bounds(count, runs) == pytest.approx(exact, abs=1e-6)


def test_a_quantiles_bounds_hold_the_truth_nineteen_times_in_twenty():
    samples = np.random.default_rng(0).random((2000, 150)).tolist()
    for share in (0.05, 0.5):
        bounds = np.array([quantile(sample, share)["bounds"] for sample in samples])
        assert 0.94 <= ((bounds[:, 0] <= share) & (share <= bounds[:, 1])).mean() <= 0.995
    assert quantile([1.0, 2.0, 3.0], 0.5) == {"value": 2.0, "bounds": [None, None]}


def test_no_gain_outweighs_a_collision():
    best, worst = Outcome(True, 0.1, 1.0, 0.0, ""), Outcome(False, 3600, 0.0, 1e4, "")
    hit = best._replace(clearance=-1e-4)
    assert Objective(5, 5).score([*[best] * 999, hit]) > Objective(5, 5).score([worst] * 1000)


def test_the_true_delay_varies_around_the_controllers(tmp_path):
    trial = series(
        tmp_path,
        robot="ackermann",
        **{"nmpc_controller.delay": 0.2, "nmpc_controller.wheelbase": 0.6},
    )
    scenarios = [trial.scenario(Run(number)) for number in range(30)]
    delays = [scenario.simulator.delay for scenario in scenarios]
    assert 0.16 <= min(delays) < 0.18 < 0.22 < max(delays) <= 0.24
    assert {(s.controller.delay, s.simulator.wheelbase) for s in scenarios} == {(0.2, 0.6)}
    tuned, fresh = (
        trial.scenario(Run(3, (("damping", 1.0),))),
        trial.scenario(Run(3, is_fresh=True)),
    )
    assert tuned.simulator == scenarios[3].simulator != fresh.simulator


@pytest.mark.parametrize(
    "changes", [{"radius": 0.08, "margin": 0.03}, {"radius": 0.9}, {"robot": "summit"}]
)
def test_clutter_fits_a_robot_of_any_size(tmp_path, changes):
    trial = series(tmp_path, **{"robot": "diff_drive", **changes})
    for number in range(5):
        scenario = trial.scenario(Run(number))
        ours, plant = scenario.controller, scenario.simulator
        assert math.dist(plant.start[:2], ours.goal[:2]) > 20 * ours.radius
        for x, y, *_ in (plant.start, ours.goal):
            assert (
                clearance_to_ellipses(ours.body, (x, y, 0), plant.ellipses)
                > ours.margin + ours.radius
            )


def test_tasks_in_a_map_begin_and_end_in_free_space(tmp_path):
    trial = series(tmp_path, "office")
    scenarios = [trial.scenario(Run(number)) for number in range(20)]
    gaps = MapClearance(read_map(scenarios[0].simulator.map))
    for scenario in scenarios:
        ours, start = scenario.controller, scenario.simulator.start
        assert min(gaps.clearance(ours.body, pose) for pose in (start, ours.goal)) > ours.margin
        assert math.dist(start[:2], ours.goal[:2]) > 1.9
    assert len({scenario.controller.goal for scenario in scenarios}) == 20
