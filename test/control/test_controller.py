import numpy as np
import pytest
from support import closed_loop, columns_of, finish

from nmpc_ros.control.trigger import Trigger
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.perception.ellipse import Ellipse


def retune(loop, changes):
    loop.controller.tune(updated(loop.controller.settings, changes))
    if "goal" in changes:
        loop.controller.set_global_path(loop.controller.settings.global_path)


def speed(loop):
    return loop.recording.samples[-1].command[0]


@pytest.fixture(scope="module")
def unchanged():
    return finish(closed_loop())[0]


@pytest.mark.parametrize(
    ("changes", "effect"),
    [
        ({"limits.speed": 0.6}, lambda run: run["speed"][run["t"] > 2.7].max() == 0.6),
        ({"limits.steering": 0.05}, lambda run: abs(run["steering"][run["t"] > 2.3]).max() == 0.05),
        ({"margin": 0.4}, lambda run: abs(run["y"]).max() > 1),
        ({"weights.across": 0.02}, lambda run: abs(run["y"][run["x"] > 8]).max() > 0.2),
        ({"goal": [10, 3]}, lambda run: abs(run["y"][-1] - 3) < 0.15),
        ({"avoidance": "potential"}, lambda run: abs(run["y"]).max() > 0.85),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_live_change_takes_effect_without_compiling_or_a_jump(
    changes, effect, unchanged, monkeypatch
):
    loop = closed_loop()
    loop.run(until=2.0)
    for module in ("graph.link", "loops.cache_entry"):
        monkeypatch.setattr(
            f"nmpc_ros.core.kernels.{module}", lambda *_: pytest.fail("it compiles")
        )
    if "avoidance" in changes:
        loop.world.settings = updated(loop.world.settings, changes)
    else:
        retune(loop, changes)
    run, summary = finish(loop)
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert effect(run)
    assert not effect(unchanged)
    moving = run["speed"] > 0
    assert np.abs(np.diff(run["speed"][moving])).max() <= 0.2 + 1e-6
    assert np.abs(np.diff(run["steering"][moving])).max() <= 0.04 + 1e-6


@pytest.mark.parametrize(("method", "topic"), [("observe", "odom"), ("set_view", "obstacles")])
def test_silence_stops_the_robot_with_a_reason_and_it_resumes(method, topic, monkeypatch):
    loop = closed_loop()
    loop.run(until=1.5)
    with monkeypatch.context() as patch:
        patch.setattr(loop.controller, method, lambda *lost: None)
        loop.run(until=2.6)
    assert (speed(loop), loop.controller.mode) == (0, Mode.STOPPED)
    assert topic in loop.controller.reason
    assert loop.run().summary()["reached"]


def test_failed_solves_coast_briefly_then_brake_and_are_never_sent():
    loop = closed_loop()
    loop.run(until=1.5)
    checked = loop.controller.plan.inputs
    loop.controller.robot.problem.least_squares[2].weight[:] = np.nan
    loop.run(until=2.5)
    modes = [health.mode for now, health in loop.recording.health if now > 1.65]
    assert modes == [Mode.COASTING] * 2 + [Mode.STOPPED] * 7
    assert loop.controller.reason == "the solver failed: not_finite"
    assert loop.controller.failures == 9
    speeds = columns_of(loop.recording)["speed"][87::5]
    assert speeds[:2] == pytest.approx(checked[2:4, 0], abs=0.01)
    assert np.diff(speeds[1:5]) == pytest.approx(-0.4)
    assert speeds[-1] == 0
    retune(loop, {})
    assert loop.run().summary()["reached"]


def test_a_plan_through_an_obstacle_is_refused():
    loop = closed_loop(avoidance="potential", potential__gain=0.01, duration=8)
    _, summary = finish(loop)
    assert summary["min_clearance"] > 0
    stops = [health.reason for _, health in loop.recording.health if health.mode is Mode.STOPPED]
    assert "clears the obstacles" in stops[0]


def test_a_wall_that_appears_just_ahead_is_not_hit():
    loop = closed_loop(ellipses=[], duration=8)
    x = loop.run(until=2.0).samples[-1].truth.x
    loop.world.known.detect("wall", Ellipse(x + 1.0, 0, 0.1, 20), loop.now, 0)
    assert finish(loop)[1]["min_clearance"] > 0


def test_it_stays_at_the_goal_until_it_gets_another():
    loop = closed_loop(goal=[2, 0])
    loop.run()
    assert not loop.controller.command(loop.now + 0.1).any()
    assert loop.controller.mode is Mode.REACHED
    loop.controller.set_global_path(GlobalPath.of([3, 0]))
    assert loop.controller.command(loop.now + 0.2)[0] > 0


def test_a_late_solve_is_not_sent(monkeypatch):
    loop = closed_loop()
    loop.run(until=1.5)
    monkeypatch.setattr(loop.controller, "_deadline", 0.0)
    loop.run(until=2.5)
    modes = [health.mode for now, health in loop.recording.health if now > 1.55]
    assert modes == [Mode.COASTING] * 2 + [Mode.STOPPED] * 8
    assert (speed(loop), "was late" in loop.controller.reason) == (0, True)


@pytest.mark.parametrize("sensor_rate", [50, 70, 200, 1000])
def test_measurements_trigger_the_cycle_at_its_own_rate(sensor_rate):
    trigger, fired = Trigger(0.02), [-1.0]
    jitter = np.random.default_rng(0).uniform(0, 0.2 / sensor_rate, 10 * sensor_rate)
    for stamp in np.arange(10 * sensor_rate) / sensor_rate + jitter:
        fired += [stamp for _ in "12" if trigger.fires(stamp, stamp, fired[-1])]
    assert len(fired) == pytest.approx(501, abs=1)
    assert (trigger.is_alive(10), trigger.is_alive(10.04)) == (True, False)
