"""The wheeled bases in closed loop: goals, obstacles and delays."""

import math

import numpy as np
import pytest
from support import ROOT, base, closed_loop, finish

from nmpc_ros import InputError
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.tools.trials.worlds import cluttered_world

BASES = ["diff_drive", "ackermann", "omni"]
every_base = pytest.mark.parametrize("robot", BASES)
NOISE = {"noise__position": 0.01, "noise__yaw": 0.01, "noise__yaw_rate": 0.03}


def assert_arrives(loop, least_clearance=0.0):
    run, summary = finish(loop)
    assert summary["reached"], summary
    assert summary["goal_distance"] <= 0.1
    assert (summary["min_clearance"] or math.inf) > least_clearance
    return run


def wall(x, gap):
    """Across the path, with a gap at y = 1."""
    return [x, 1 + gap / 2 + 15, 0.1, 15, 0, x, 1 - gap / 2 - 15, 0.1, 15, 0]


def pen(opening=False):
    sides = [(1.5, 0, 0.1, 2), (-1.5, 0, 0.1, 2), (0, -1.5, 2, 0.1), (0, 1.5, 2, 0.1)]
    return [number for side in sides[: 3 if opening else 4] for number in (*side, 0)]


@every_base
@pytest.mark.parametrize(
    "goal",
    [
        [3, 1, 0],
        [3, 0, math.pi],
        [-2, 0, 0],
        [-2, 0],
        [0, 0.3, 0],
        [0, -0.5],
        [0, 0, 2],
        [1, 1, -3],
    ],
    ids=str,
)
def test_it_arrives_at_rest_with_the_heading_and_within_its_limits(robot, goal):
    loop = base(robot, goal=goal, **NOISE)
    run = assert_arrives(loop)
    assert loop.controller.failures == 0
    if goal[2:]:
        assert abs(math.remainder(run["yaw"][-1] - goal[2], math.tau)) <= 0.12
    limits, speeds = loop.controller.settings.tuning.limits, run["speed_command"]
    assert -limits.reverse <= speeds.min() <= speeds.max() <= limits.speed
    assert np.abs(np.diff(speeds[speeds != 0])).max(initial=0) <= 0.05 * limits.acceleration + 1e-6
    for tick in range(1, 20):
        assert not loop.controller.command(loop.now + tick / 20).any()


def test_omni_moves_sideways_and_ackermann_reverses():
    omni, car = (assert_arrives(base(robot, goal=[0, 0.6, 0])) for robot in ("omni", "ackermann"))
    assert np.abs(omni["yaw"]).max() < 0.2
    assert car["speed"].min() < -0.2


def test_a_car_with_no_reverse_goes_round():
    assert (
        assert_arrives(base("ackermann", goal=[-1, 0, 0], limits__reverse=0))["speed"].min() > -1e-6
    )


@every_base
def test_a_goal_where_it_stands_needs_no_move(robot):
    loop = base(robot, goal=[0.03, 0.02, 0.05])
    assert not any(any(sample.command) for sample in loop.run().samples)
    assert loop.controller.mode is Mode.REACHED


@every_base
@pytest.mark.parametrize("laser", [False, True])
@pytest.mark.thorough
def test_cluttered_worlds(robot, laser):
    sensing = {"laser.beams": 360, "noise.range": 0.01} if laser else {}
    for seed in range(1 if laser else 3):
        assert_arrives(base(robot, **cluttered_world(seed, laser=laser), **sensing, **NOISE), 0.05)


@every_base
@pytest.mark.parametrize(
    "place", [(0.8, 0), (0, 0.48), (-0.48, 0)], ids=["ahead", "beside", "behind"]
)
def test_a_start_inside_the_margin(robot, place):
    x = place[0] - 0.32 * (place[0] > 0 and robot != "ackermann") + 0.03 * (robot == "ackermann")
    loop = base(robot, goal=[4, 0], ellipses=[x, place[1], 0.2, 0.2, 0])
    assert 0 < loop.run(until=0).samples[0].clearance < 0.1
    assert_arrives(loop)


@every_base
def test_a_start_over_a_limit_comes_back_within_it(robot):
    loop = base(robot, goal=[8, 0])
    loop.run(until=2)
    loop.controller.tune(updated(loop.controller.settings, {"limits.speed": 0.3}))
    run = assert_arrives(loop)
    assert loop.controller.failures == 0
    assert run["speed_command"][run["t"] > 2.7].max() == pytest.approx(0.3)


@every_base
def test_a_goal_inside_an_obstacle_is_a_stall_at_a_distance(robot):
    loop = base(robot, goal=[3, 0], ellipses=[3, 0, 0.5, 0.5, 0], duration=15)
    run, summary = finish(loop)
    assert (summary["state"], run["speed_command"][-1]) == ("stalled", 0)
    assert "inside an obstacle" in summary["reason"]
    assert 0.05 < summary["min_clearance"] < 0.4


@every_base
def test_an_enclosed_robot_says_so_and_resumes_when_a_gap_opens(robot):
    loop = base(robot, goal=[4, 0], ellipses=pen())
    loop.run(until=14)
    assert (loop.controller.mode, loop.controller.reason) == (
        Mode.STALLED,
        "no collision-free path was found",
    )
    assert not any(loop.recording.samples[-1].command)
    loop.world.settings = updated(loop.world.settings, {"ellipses": pen(opening=True)})
    assert assert_arrives(loop, 0.05)["y"].max() > 2


@every_base
def test_a_gap_is_taken_if_it_is_a_tenth_wider_than_needed_and_not_if_narrower(robot):
    needed = 2 * (0.25 + 0.1)
    assert_arrives(base(robot, goal=[6, 0], ellipses=wall(3, 1.1 * needed)), 0.09)
    run, summary = finish(base(robot, goal=[6, 0], ellipses=wall(3, 0.9 * needed), duration=15))
    assert (summary["state"], run["x"].max() < 3) == ("stalled", True)
    assert summary["min_clearance"] > 0.05


@every_base
@pytest.mark.parametrize("laser", [False, True])
@pytest.mark.parametrize(
    "walker",
    [(4, -3.4, 0.25, 0.25, 0, 0, 0.8), (8, 0, 0.25, 0.25, 0, -0.6, 0)],
    ids=["crossing", "oncoming"],
)
def test_a_moving_obstacle_is_passed(robot, walker, laser):
    loop = base(robot, goal=[7, 0], **({"things": walker, "laser__beams": 360} if laser else {}))
    if not laser:
        loop.world.known.detect("walker", Ellipse(*walker), now=0, lifetime=0)
    assert_arrives(loop, 0.2)
    assert loop.recording.summary()["min_clearance"] < 0.8


def test_with_too_few_slots_the_supervisor_still_sees_every_obstacle():
    posts = [
        n
        for x in np.arange(1, 6, 0.4)
        for y in (-0.42, 0.42)
        for n in (x, y + 0.3 * np.sin(x), 0.03, 0.03, 0)
    ]
    _, summary = finish(
        closed_loop("robot", robot="diff_drive", max_obstacles=1, goal=[7, 0], ellipses=posts)
    )
    assert summary["min_clearance"] > 0


@pytest.mark.parametrize("robot", [*BASES, "summit"])
@pytest.mark.parametrize("delay", [0.1, 0.25, 0.4])
@pytest.mark.parametrize("stated", [0.7, 1.0, 1.3])
@pytest.mark.thorough
def test_delay_does_not_make_it_weave(robot, delay, stated):
    delays = {"simulator__delay": delay, "nmpc_controller__delay": stated * delay}
    run, summary = finish(base(robot, start=[0, 0.5, 0], waypoints=[0, 0], goal=[12, 0], **delays))
    assert summary["failures"] == 0
    assert summary["reached"] or robot == "summit"  # which cannot correct an overshoot
    assert run["y"].min() > -0.1
    # SUMMIT's tyres answer slowly, so its one overshoot takes some metres more to die away.
    settled = run["x"] > (9 if robot == "summit" else 6)
    assert np.abs(run["y"][settled & (run["x"] < 11)]).max() < 0.01


def test_a_jump_in_pose_is_followed(monkeypatch):
    loop = base(goal=[6, 0], **NOISE)
    loop.run(until=2)
    loop.simulator.plant._position += 1 + 2j
    assert_arrives(loop)


def test_a_base_that_does_not_move_is_a_stall_and_the_commands_go_on(monkeypatch):
    loop = base(goal=[3, 0])
    with monkeypatch.context() as patch:
        patch.setattr(loop.simulator, "send", lambda now, command: None)
        loop.run(until=6)
    assert (loop.controller.mode, "no progress" in loop.controller.reason) == (Mode.STALLED, True)
    assert_arrives(loop)


@every_base
@pytest.mark.parametrize("sensor", ["odom", "scan"])
def test_it_commands_rest_within_half_a_second_of_the_last_message_and_resumes(
    robot, sensor, monkeypatch
):
    loop = base(robot, goal=[8, 0], laser__beams=90, things=[4, 3, 0.3, 0.3, 0, 0, 0])
    loop.run(until=3)
    with monkeypatch.context() as patch:
        patch.setattr(
            *((loop.controller, "observe") if sensor == "odom" else (loop.world, "add_scan")),
            lambda *lost: None,
        )
        speeds = [sample.command[0] for sample in loop.run(until=3.52).samples[-27:]]
    assert (speeds[0], speeds[-1]) == (pytest.approx(1, abs=0.01), 0)
    assert np.diff(speeds).min() >= -5 * 0.05 - 1e-6
    assert sensor in loop.controller.reason
    assert_arrives(loop)


def test_a_users_own_base_is_named_in_yaml():
    run = assert_arrives(closed_loop(str(ROOT / "examples/tricycle.yaml")), 0.09)
    assert abs(run["yaw"][-1]) == pytest.approx(3.14, abs=0.12)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"x y yaw', '"x y theta', "states named yaw"),
        ("upper=[1.0, LOCK]", "upper=[1.0]", "upper needs 2 numbers"),
        ("rates=[1.0", "rates=[-1.0", "positive rate"),
        ("(v * math.cos(a)", "(2 * v * math.cos(a)", r"twist must give \(1, 0, 0\)"),
        ("/ 0.15", '/ ca.SX.sym("lag")', "lag must be states, inputs or numbers"),
        ("return WheeledBase(", "return dict(", "must return a WheeledBase"),
    ],
)
def test_a_mistake_in_a_users_base_is_named(tmp_path, old, new, cause):
    (tmp_path / "mine.py").write_text((ROOT / "examples/tricycle.py").read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        closed_loop("robot", robot=f"{tmp_path}/mine.py:tricycle")
