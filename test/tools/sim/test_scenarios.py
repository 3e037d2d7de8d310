import numpy as np
import pytest
from support import assert_passes_like_the_thesis, closed_loop, columns_of, thorough

from nmpc_ros.perception.ellipse import Ellipse

both_modes = pytest.mark.parametrize("avoidance", ["ellipse", "potential"])
NOISE = {"noise__position": 0.02, "noise__yaw": 0.02, "noise__yaw_rate": 0.05, "delay": 0.068}


def run(scenario="summit_avoidance", **overrides):
    recording = closed_loop(scenario, **overrides).run()
    return columns_of(recording), recording.summary()


@both_modes
@pytest.mark.parametrize("solver", ["rti", "sqp"])
@pytest.mark.parametrize(
    ("scenario", "goal", "centres", "seconds"),
    [("summit_avoidance", 13, [5], 12), ("summit_two_obstacles", 15, [5, 10.5], 14)],
)
def test_the_thesis_scenarios(scenario, goal, centres, seconds, solver, avoidance):
    columns, summary = run(scenario, avoidance=avoidance, solver=solver)
    assert_passes_like_the_thesis(columns, summary, goal, centres, seconds)


def run_in_any_order(loop, seed, tick=0.02):
    """As the nodes do on the simulator's clock: each timer has its phase, and none goes first."""
    random = np.random.default_rng(seed)
    timers = [(period, job, random.uniform(0, period)) for period, job in loop._tasks[:-1]]
    while not loop.recording.has_ended and loop.now < loop.duration:
        due = [job for period, job, phase in timers if (loop.now + phase) % period < tick]
        for job in random.permutation(due):
            job()
        loop.now = round(loop.now + tick, 9)
    return columns_of(loop.recording), loop.recording.summary()


@both_modes
@pytest.mark.thorough
def test_the_order_of_the_nodes_within_a_step_costs_no_plan(avoidance):
    controller = closed_loop("summit_two_obstacles").controller
    for seed in range(30):
        loop = closed_loop("summit_two_obstacles", controller, avoidance=avoidance)
        assert_passes_like_the_thesis(*run_in_any_order(loop, seed), 15, [5, 10.5], 14)


def test_a_step_that_overshoots_in_a_hard_swerve_is_corrected_within_its_cycle():
    loop = closed_loop(sensing_range=1.55)
    controller, plans = loop.controller, []
    controller.listener = lambda event: plans.append(controller.plan)
    summary = loop.run().summary()
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert summary["min_clearance"] > 0.05
    assert controller.timing.cycles == len({plan.start for plan in plans if plan})


@pytest.mark.parametrize(
    ("avoidance", "first"),
    [("ellipse", 0), ("potential", 50), thorough("ellipse", 50), thorough("potential", 0)],
)
@pytest.mark.thorough
def test_100_seeded_runs_with_noise_and_delay_arrive_untouched(avoidance, first):
    controller = closed_loop(**NOISE).controller
    for seed in range(first, first + 50):
        random = np.random.default_rng(seed)
        start = random.uniform([-0.5, -0.5, -0.3], [0.5, 0.5, 0.3]).tolist()
        x, y = random.uniform([3.5, -0.5], [8, 0.5]).tolist()
        world = {"start": start, "ellipses": [x, y, 0.65, 0.25, 0], "seed": seed}
        columns, summary = run(controller=controller, avoidance=avoidance, **world, **NOISE)
        assert np.hypot(columns["x"] - x, (columns["y"] - y) / 0.6).min() >= 1, seed
        assert summary["min_clearance"] > 0, seed
        assert summary["reached"], seed


def test_tracking_follows_the_step_and_the_ramp():
    columns, summary = run("summit_tracking")
    x, y = columns["x"], columns["y"]
    error = np.abs(y - np.interp(x, [0, 4, 4, 8, 12], [0, 0, 0.5, 0.5, 2]))
    assert summary["reached"]
    assert summary["failures"] == 0
    assert error[(x > 5.5) | ((x > 2) & (x < 2.8))].max() < 0.1
    assert np.median(columns["speed"]) == pytest.approx(1.0, abs=0.05)


def test_the_start_up_limits_hold_when_nothing_else_would():
    columns, _ = run(limits__acceleration=50, weights__acceleration=0, duration=1)
    assert columns["speed"][[2, 7]] == pytest.approx([0.4, 0.8], abs=1e-6)
    assert columns["speed"][12] > 1.2


def test_a_run_repeats_exactly():
    first, second, other = (run(seed=seed, duration=4, **NOISE)[0]["y"] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, second)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("goal", [[-6, 0], [0, 6], [4, -4], [0.5, 0]])
def test_goals_in_other_directions(goal):
    _, summary = run(goal=goal, ellipses=[])
    assert summary["reached"]


def test_only_the_nearest_obstacles_need_a_slot():
    far = [number for x in range(12) for number in (x, 4, 0.3, 0.3, 0)]
    _, summary = run(ellipses=[*far, 5, 0, 0.65, 0.25, 0], max_obstacles=2)
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert summary["min_clearance"] > 0.09


def test_a_crossing_obstacle_is_predicted():
    loop = closed_loop(ellipses=[])
    loop.world.known.detect("walker", Ellipse(6, -3.6, 0.3, 0.3, vy=0.8), now=0, lifetime=0)
    summary = loop.run().summary()
    assert summary["reached"]
    assert 0.09 < summary["min_clearance"] < 0.3


@both_modes
def test_an_obstacle_seen_later_than_in_the_thesis(avoidance):
    controller = closed_loop("summit_two_obstacles").controller

    def summary(sensing_range):
        given = {"avoidance": avoidance, "sensing_range": sensing_range, "duration": 16}
        return run("summit_two_obstacles", controller=controller, **given)[1]

    late, very_late, too_late = map(summary, (1.7, 1.6, 1.0))
    assert (late["reached"], late["failures"]) == (True, 0)
    assert very_late["reached"]
    assert too_late["state"] in ("stopped", "stalled")
    assert min(very_late["min_clearance"], too_late["min_clearance"]) > 0


def test_another_robots_command_does_not_spoil_the_record():
    loop = closed_loop()
    recording = loop.run(until=1)
    recording.add_command([9.8, 0.0, 0.0, 0.0])
    recording.add_truth(recording.samples[-1].truth)
    assert 0 < columns_of(recording)["speed"][-1] < 2


def test_the_office_is_crossed_by_laser_alone():
    summary = closed_loop("office").run().summary()
    assert summary["reached"]
    assert summary["min_clearance"] > 0
