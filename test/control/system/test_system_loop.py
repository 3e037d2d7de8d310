"""A plain Problem in closed loop, without ROS."""

import json

import numpy as np
import pytest
from support import finish, nmpc, read_run, system_loop
from systems import named

from nmpc_ros import InputError, Pilot
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.robots.reading import Reading


def loop_of(function, **overrides):
    return system_loop("robot", robot=named(function), **{"duration": 5, **overrides})


def retune(loop, changes):
    controller = loop.controller
    controller.tune(updated(controller.settings, changes))
    controller.references.take_parameters(controller.settings.tuning, changes)


def test_a_problem_with_nothing_else_given_runs_and_its_folder_repeats(tmp_path):
    result = nmpc("simulate", "robot", "--set", f"robot={named('bare')}", "--out", tmp_path / "a")
    assert (result.returncode, result.stdout[:16]) == (0, "reached the goal"), result.stderr
    run, summary = read_run(tmp_path / "a")
    assert run.dtype.names == ("t", "p", "v", "force")
    assert (run["p"][0], run["p"][-1].round(6), summary["time"]) == (1, 0, 30)
    assert (tmp_path / "a/report.png").stat().st_size > 10_000
    again, _ = finish(system_loop(tmp_path / "a/parameters.yaml"))
    np.testing.assert_allclose(again["force"], run["force"], atol=1e-6)


def test_a_plant_that_diverges_ends_the_run_with_a_failure(tmp_path):
    words = "--set", f"robot={named('unstable')}", "--out", tmp_path, "--json"
    result = nmpc("simulate", "robot", *words)
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["reason"]) == (1, "the plant has diverged")
    assert summary["time"] < 1
    assert "Warning" not in result.stderr


@pytest.mark.parametrize(
    ("function", "state", "goal"),
    [
        ("sampled", "p", 0),
        ("slow", "level", 2),
        ("no_reference", "p", 1),
        ("implicit", "p", 0),
        ("tabulated", "p", 0),
        ("elaborate", "p", 0),
    ],
)
def test_other_kinds_of_problem_reach_their_goals(function, state, goal):
    run, summary = finish(system_loop("robot", robot=named(function)))
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert abs(run[state][-1] - goal) < 0.01 < 0.9 < abs(run[state][0] - goal)


def test_a_linear_cost_gets_a_solver_that_takes_it_and_a_state_may_be_named_t():
    run, summary = finish(loop_of("spending", duration=8))
    assert run["spent"][-1] == pytest.approx(1, abs=0.01)  # the Riccati equation's answer
    assert (run["t"][-1], run["model_t"][-1], summary["failures"]) == pytest.approx((8, 108, 0))


def test_commands_may_come_faster_than_the_step():
    run, summary = finish(loop_of("bare", control_rate=100, simulator__rate=100))
    assert np.count_nonzero(np.diff(run["force"][100:200])) > 90
    assert summary["reached"]


def test_topics_whose_clocks_disagree_are_not_driven_on():
    controller = loop_of("bare").controller
    controller.observe(Reading(-0.2, np.array([1.0, np.nan])))
    controller.observe(Reading(0.2, np.array([np.nan, 0.0])))
    controller.command(0.0)
    assert (controller.is_silent, "too far apart" in controller.reason) == (True, True)


@pytest.mark.parametrize("function", ["bare", "no_reference"])
def test_a_run_that_ends_too_soon_has_not_reached(function):
    assert not finish(loop_of(function, duration=1.5))[1]["reached"]


def test_the_verdict_is_on_the_truth_where_the_estimate_is_wrong():
    _, summary = finish(loop_of("bare", measured="v", start=[3, 0]))
    assert (summary["state"], summary["reached"]) == ("reached", False)
    assert summary["goal_distance"] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("function", ["bare", "sampled"])
def test_a_state_that_is_not_measured_is_estimated(function):
    loop = loop_of(function, measured=["p"], start=[1, 1.5], duration=8)
    truth = loop.run(1.0).samples[-1].truth.values
    estimate = np.array(loop.controller.figures()["estimate"].split(), float)
    np.testing.assert_allclose(estimate, truth, atol=0.01)
    assert finish(loop)[1]["reached"]


@pytest.mark.parametrize(("function", "delay"), [("slider", 0.25), ("sampled", 0.6)])
def test_a_delay_only_shifts_the_run_if_the_controller_is_told(function, delay):
    prompt, told, untold = (
        finish(loop_of(function, **changes))[0]
        for changes in ({}, {"delay": delay}, {"simulator__delay": delay})
    )
    position = list(prompt)[1]
    shifted = np.interp(told["t"] - delay, prompt["t"], prompt[position])
    np.testing.assert_allclose(told[position], shifted, atol=2e-3)
    assert np.abs(untold[position] - shifted).max() > 0.2


def test_named_terms_are_live():
    loop = loop_of("slider", force__upper=1, duration=15)
    run, _ = finish(loop_of("slider"))
    assert run["force"].max() == pytest.approx(5)
    loop.run(5)
    retune(loop, {"goal.reference": 3, "force.upper": 4, "speed.upper": 0.5})
    run, summary = finish(loop)
    first = run["t"] <= 5
    assert (run["force"][first].max(), run["force"].max()) == pytest.approx((1, 4))
    assert run["rail_velocity"][~first].max() == pytest.approx(0.5, abs=1e-3)
    assert (run["rail"][-1], summary["reached"]) == (pytest.approx(3, abs=1e-3), True)


def test_the_default_stands_for_the_problems_own_numbers_at_each_stage():
    loop = loop_of("slider", goal__weight=7)
    weights = loop.controller.system.problem.named["goal"].weight[:, 0]
    assert set(weights) == {7}
    retune(loop, {"goal.weight": 100})
    assert (weights[0], weights[-1]) == (100, 500)


def test_the_plant_has_parameters_of_its_own():
    run, _ = finish(loop_of("slider", **{"simulator.mass.value": 2}))
    assert (run["force"][0], run["rail_velocity"][1] / run["t"][1]) == pytest.approx((5, 2.5))


def test_a_trajectory_is_followed_in_time_and_is_not_reached_before_its_end():
    loop = loop_of("slider", goal__trajectory=[[0, 0], [2, 0], [6, 2]], duration=8)
    assert loop.run(1.0).latest.mode.value == "driving"
    run, summary = finish(loop)
    assert np.interp([1, 4, 8], run["t"], run["rail"]) == pytest.approx([0, 1, 2], abs=0.02)
    assert summary["reached"]


def test_a_cycle_that_comes_late_takes_the_trajectory_at_its_own_time():
    loop = loop_of("slider", goal__trajectory=[0, 0, 10, 10])
    loop.run(4.0)
    assert abs(loop.controller.command(4.09)[0]) < 0.1  # it cruises, and is not ahead


def test_an_infeasible_plan_brings_the_last_plan_then_the_safe_action_and_it_recovers():
    loop = loop_of("slider", duration=6)
    loop.run(0.3)
    planned = loop.controller.plan.inputs[1:, 0]
    retune(loop, {"end_stop.upper": -5})
    recording = loop.run(1.5)
    modes = [health.mode.value for now, health in recording.health if now > 0.3]
    coasted = modes.count("coasting")
    assert 4 <= coasted <= 5
    assert modes == ["coasting"] * coasted + ["stopped"] * (len(modes) - coasted)
    assert "the solver failed" in recording.latest.reason
    sent = {round(s.truth.stamp, 2): (s.command[0], s.truth.values[1]) for s in recording.samples}
    assert sent[0.42][0] == pytest.approx(planned[1])
    assert sent[0.82][0] == pytest.approx(-4 * sent[0.8][1], abs=1e-3)
    retune(loop, {"end_stop.upper": 50})
    assert finish(loop)[1]["reached"]


def test_a_late_plan_is_not_used():
    controller = loop_of("slider").controller
    controller._deadline = 0.0
    controller.observe(Reading(0.0, np.array([0.0, 0.5])))
    assert controller.command(0.0).tolist() == [-2]
    assert "late" in controller.reason


def test_with_no_safe_action_given_it_is_zero_within_the_limits():
    controller = loop_of("slow").controller
    controller.observe(Reading(0.0, np.array([1.0])))
    assert controller.command(0.0)[0] > 1
    assert [controller.command(now).tolist() for now in (200.0, 2000.0)] == [[0.5]] * 2
    assert controller.reason == "the last message on state is 2000.00 s old"


def test_a_safe_action_that_needs_the_state_keeps_its_last_value_once_that_is_lost():
    controller = loop_of("slider").controller
    assert controller.parting_command(0.0) is None
    controller.observe(Reading(0.0, np.array([0.0, 0.5])))
    controller.command(0.0)
    assert controller.command(60.0).tolist() == controller.parting_command(60.0).tolist() == [-2]


def test_a_topic_that_is_later_than_another_does_not_drag_the_estimate_back():
    controller = loop_of("carried").controller
    names = controller.system.model.state_names

    def tell(stamp, **states):
        controller.observe(Reading(stamp, np.array([states.get(n, np.nan) for n in names])))

    of_base = {name: float(name == "qw") for name in names[:-2]}
    for now in np.arange(0, 1, 0.01):
        tell(now, lift=0, lift_velocity=0)
        tell(now - 0.095, **of_base | {"x": 2 * (now - 0.095), "vx": 2})
    assert float(controller.figures()["estimate"].split()[0]) == pytest.approx(2 * now, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goal.wieght": 1}, "Did you mean 'goal.weight'"),
        ({"goal.weight": -1}, "goal.weight must be a number from 0"),
        ({"goal.reference": np.nan}, "goal.reference must be"),
        ({"calm.weight": [1, 2, 3]}, r"must be \[rail_velocity, force\], or one for all"),
        ({"calm.weight": []}, "calm.weight must be"),
        ({"force.lower": 6}, "force.lower and force.upper leave no room"),
        ({"goal.trajectory": [1, 0, 1, 2]}, "times of goal.trajectory must rise"),
        ({"goal.trajectory": [1, 0, 2]}, r"goal.trajectory must be \[t, rail, …\]"),
        ({"measured": "rails"}, "measured: unknown state 'rails'"),
        ({"measured": "rail, rail"}, "names rail twice"),
        ({"state_topics": "odom"}, "odom gives no state named rail"),
        ({"state_topics": "imu"}, "unknown topic 'imu'"),
        ({"start": [1]}, r"start must be \[rail, rail_velocity\]"),
        ({"horizon": 10}, "unknown parameter 'horizon'"),
    ],
)
def test_a_wrong_parameter_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        loop_of("slider", **changes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("problem.add_cost(v, name='simulator')", "may not be named simulator"),
        ("problem.add_cost(symbols('gain'))", "no value for the symbols gain"),
        ("problem.free_duration()", "cannot take a free duration"),
        (
            "problem = Problem(problem.model, horizon=5, step=1, free_states=v); "
            "problem.add_cost(v)",
            "cannot take free states",
        ),
        (
            "k = symbols('k')[0]; problem.model.dynamics[1] *= k; problem.add_constant(k, 1)",
            "cannot take a constant in the model",
        ),
        ("problem = problem.model", "must return a WheeledBase or a Problem, not Model"),
    ],
)
def test_a_problem_that_cannot_run_is_refused_by_name(tmp_path, line, message):
    body = f"problem = bare(); p, v = problem.model.states.nonzeros(); {line}; return problem"
    (tmp_path / "mine.py").write_text(f"from systems import *\ndef mine(): {body}\n")
    with pytest.raises(InputError, match=message):
        system_loop("robot", robot=f"{tmp_path}/mine.py:mine")


def test_a_pilot_refuses_a_problem():
    with pytest.raises(InputError, match="a Pilot drives a robot on the ground"):
        Pilot("robot", {"robot": named("bare")})
