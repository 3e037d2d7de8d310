"""The quadrotor and the pendulum in closed loop, and their safe actions."""

import math

import numpy as np
import pytest
from support import assert_balances, assert_settles, closed_loop, finish, flight

from nmpc_ros import InputError
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.perception.ellipse import Ellipse


def test_the_flight_is_the_papers_and_uses_its_limits():
    run, summary = finish(closed_loop("quadrotor_tracking"))
    assert_settles(run, summary)
    assert run["thrust"].max() == pytest.approx(11, abs=0.01)
    assert np.abs(run["rate_y"]).max() == 1
    assert len(run["t"]) == 2001


def test_the_pendulum_swings_up_with_noise_and_a_delay_that_it_is_not_told():
    noise = {"noise__position": 0.001, "noise__yaw": 0.001}
    assert_balances(*finish(closed_loop("pendulum_swingup", simulator__delay=0.005, **noise)))


@pytest.mark.parametrize("solver", ["sqp", "parallel_shooting"])
def test_solvers_that_converge_swing_it_up_too(solver):
    assert finish(closed_loop("pendulum_swingup", solver=solver))[1]["reached"]


@pytest.mark.parametrize(
    ("robot", "fault", "limit"),
    [
        ("quadrotor", {"mass_factor": 1.08}, 0.01),
        ("summit", {"steering_offset": 0.02}, 0.005),
        ("ackermann", {"steering_offset": 0.08}, 0.01),
    ],
)
def test_the_offset_estimate_removes_a_steady_error(robot, fault, limit):
    def error(**changes):
        goal = [0, 0, 0] if robot == "quadrotor" else [30, 0]
        run, _ = finish(
            closed_loop("robot", robot=robot, goal=goal, duration=10, **fault | changes)
        )
        return abs(run["z" if robot == "quadrotor" else "y"][-1])

    assert error() < limit
    assert error(estimator__most_offset=0) > 3 * limit


@pytest.mark.parametrize("avoidance", ["ellipse", "potential"])
@pytest.mark.parametrize("goal", [[2.4, 0, 1], [9, 0, 2, 2.5]], ids=["near", "far"])
@pytest.mark.thorough
def test_the_quadrotor_flies_round_a_column_in_line(goal, avoidance):
    column = [goal[0] / 2, 0, 0.3, 0.3, 0]
    run, summary = finish(flight(goal=goal, ellipses=column, avoidance=avoidance, duration=16))
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert summary["min_clearance"] > 0.08
    assert run["yaw"][-1] == pytest.approx([*goal, 0][3], abs=0.1)
    assert np.hypot(run["vx"], run["vy"]).max() < 1.6


def test_it_dodges_what_comes_at_it_while_it_hovers():
    loop = flight(goal=[0, 0, 0], duration=14)
    loop.world.known.detect("walker", Ellipse(3, 0, 0.25, 0.25, vx=-0.5), now=0, lifetime=0)
    _, summary = finish(loop)
    assert (summary["reached"], summary["min_clearance"] > 0) == (True, True)


def test_it_follows_a_rising_lap():
    turns = np.linspace(0, math.tau, 100)
    loop = flight(duration=20)
    points = np.column_stack([2 * np.sin(turns), 2 - 2 * np.cos(turns)])
    loop.controller.set_global_path(GlobalPath.of(points, heights=turns / 4))
    run, summary = finish(loop)
    assert summary["reached"]
    assert np.abs(np.hypot(run["x"], run["y"] - 2) - 2).max() < 0.3
    assert run["z"][run["y"].argmax()] == pytest.approx(math.pi / 4, abs=0.1)


def test_a_goal_inside_a_column_leaves_it_hovering():
    run, summary = finish(flight(goal=[2, 0, 0], ellipses=[2, 0, 0.5, 0.5, 0], duration=4))
    assert (summary["state"], "inside an obstacle" in summary["reason"]) == ("stalled", True)
    assert abs(run["z"][-1]) < 0.05


@pytest.mark.parametrize("fault", ["odometry", "obstacles", "solver"])
def test_on_a_fault_a_heavy_quadrotor_levels_out_and_stays_up(fault, monkeypatch):
    loop = flight(goal=[30, 0, 0], mass_factor=1.15)
    before = loop.run(until=3).samples[-1].truth
    with monkeypatch.context() as patch:
        if fault == "solver":
            patch.setattr(loop.controller, "_deadline", 0.0)
        else:
            method = "observe" if fault == "odometry" else "set_view"
            patch.setattr(loop.controller, method, lambda *lost: None)
        samples = loop.run(until=6).samples[300:]
    after = samples[-1].truth
    assert loop.controller.mode is Mode.STOPPED
    assert before.forward > 0.9
    assert max(abs(after.forward), abs(after.pitch)) < 0.2
    assert abs(after.z) < 0.2
    assert min(sample.command[0] for sample in samples) > 10
    assert loop.run(until=10).samples[-1].truth.forward > 0.9


def test_without_commands_a_quadrotor_comes_down_gently_and_a_cart_stops(monkeypatch):
    drone, cart = flight(goal=[30, 0, 0]), closed_loop("pendulum_swingup")
    for loop, cut in ((drone, 3), (cart, 0.2)):
        assert abs(loop.run(until=cut).samples[-1].truth.forward) > 0.9
        monkeypatch.setattr(loop.simulator, "send", lambda now, command: None)
    landing, rolling = (loop.run(until=8).samples[-1].truth for loop in (drone, cart))
    assert landing.world_velocity == pytest.approx([0, 0, -0.3], abs=0.02)
    assert max(abs(rolling.forward), abs(rolling.x) / 10) < 0.6


def test_a_goal_beside_the_rail_is_taken_on_it():
    loop = closed_loop("pendulum_swingup", duration=4)
    loop.controller.set_global_path(GlobalPath.of([1, 2], yaws=1.0, heights=3.0))
    run, summary = finish(loop)
    assert (summary["reached"], run["x"][-1]) == (True, pytest.approx(1, abs=0.05))


def test_a_knock_on_the_pole_is_caught():
    loop = closed_loop("pendulum_swingup")
    loop.run(until=2.5)
    loop.simulator.plant._state[3] += 6
    assert_balances(*finish(loop))


@pytest.mark.parametrize(
    ("robot", "changes", "cause"),
    [
        ("quadrotor", {"goal": [1, 2]}, r"\[x, y, z\] or \[x, y, z, yaw\]"),
        ("quadrotor", {"control_rate": 10}, "at least once a step"),
        ("quadrotor", {"schedule": [1, 0, 0, 0]}, "needs a goal"),
        ("cart_pendulum", {"margin": 1}, "unknown parameter"),
        ("summit", {"schedule": [1, 0]}, "unknown parameter"),
    ],
)
def test_a_robot_has_only_the_parameters_that_it_uses(robot, changes, cause):
    with pytest.raises(InputError, match=cause):
        closed_loop("robot", robot=robot, **changes)


@pytest.mark.parametrize("spike", [500, 8])
def test_absurd_first_velocities_as_from_gazebo_do_no_harm(spike, monkeypatch):
    loop = closed_loop("quadrotor_tracking", duration=4)

    def sense(truth):
        wrong = spike / (1 + 100 * truth.stamp) * (truth.stamp < 0.045)
        return truth._replace(forward=truth.forward + wrong, upwards=truth.upwards + wrong)

    monkeypatch.setattr(loop.simulator, "sense", sense)
    run, summary = finish(loop)
    assert (summary["goal_distance"] < 0.1, run["z"].min() > -0.3) == (True, True)
    assert Mode.STOPPED not in {health.mode for _, health in loop.recording.health}


@pytest.mark.thorough
def test_the_quadrotor_flies_round_a_column_that_only_its_laser_shows():
    column = {"things": [3, 0, 0.4, 0.4, 0, 0, 0], "laser__beams": 360}
    _, summary = finish(flight(goal=[6, 0, 1], duration=14, **column))
    assert (summary["reached"], summary["min_clearance"] > 0.05) == (True, True)
