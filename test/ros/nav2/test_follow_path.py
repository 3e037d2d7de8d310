"""The action, on real rclpy and DDS."""

import math

import pytest
from commands import figures
from nav2_bench import ABORTED, CANCELED, DEACTIVATE, SUCCEEDED, Stack, line
from nav2_interfaces import provide

# isort: split
from geometry_msgs.msg import PoseStamped, Twist
from nav2_msgs.msg import SpeedLimit
from nav_msgs.msg import Path

from nmpc_ros.ros.nodes.nav2 import action


def is_zero(twist):
    return twist == Twist()


def test_a_path_is_driven_with_feedback_and_silence_before_and_after(bench):
    stack = Stack(bench, path_smoothing=0.0)
    assert stack.base.commands == []
    goal = stack.follow(line((0, 0), (2, 0), (2, 1.5), heading=0.0))
    status, result = goal.ending()
    x, y, yaw = stack.base.truth[1:4]
    assert (status, result.error_code) == (SUCCEEDED, 0)
    assert math.dist((x, y), (2, 1.5)) < 0.1
    assert abs(yaw) < 0.1  # a goal that faces along x has the default orientation
    distances = [feedback.distance_to_goal for feedback in goal.feedback]
    assert distances[0] == pytest.approx(3.5, abs=0.1)
    assert distances[-1] < 0.1
    assert max(feedback.speed for feedback in goal.feedback) == pytest.approx(1.0, abs=0.05)
    assert is_zero(stack.base.commands[-1][1])
    assert stack.stays_silent()


@pytest.mark.thorough
def test_the_kinks_of_a_grid_planners_path_do_not_slow_the_robot(bench):
    stack, slowest = Stack(bench), []
    for start, smoothing in ((0.0, 0.3), (4.8, 0.0)):
        assert bench.set("path_smoothing", smoothing, "controller_server").successful
        goal = stack.follow(line(*[(start + 0.4 * i, 0.2 * (i % 2)) for i in range(13)]))
        assert goal.ending()[0] == SUCCEEDED
        slowest.append(min(f.speed for f in goal.feedback if 1.5 < f.distance_to_goal < 3.5))
    assert slowest[0] > 0.95 > slowest[1]


def test_plan_and_goal_pose_are_ignored(bench):
    stack = Stack(bench)
    for kind, topic in ((Path, "plan"), (PoseStamped, "goal_pose")):
        assert bench.probe.create_publisher(kind, topic, 1).get_subscription_count() == 0
    assert "follow_path" in bench.set("goal", [2.0, 0.0], "controller_server").reason
    assert stack.stays_silent()


def test_a_cancel_ends_once_the_robot_has_been_sent_a_zero_command(bench):
    stack = Stack(bench)
    goal = stack.follow(line((0, 0), (8, 0)))
    bench.until(lambda: stack.base.speed > 0.9)
    goal.cancel()
    assert goal.ending(0.5)[0] == CANCELED
    assert is_zero(stack.base.commands[-1][1])
    assert stack.stays_silent()


def test_replans_take_over_without_slowing_the_robot(bench):
    stack = Stack(bench)
    goals = [stack.follow(line((0, 0), (6, 0)))]
    bench.until(lambda: stack.base.speed > 0.95)
    since = len(stack.base.commands)
    for _ in range(3):
        goals.append(stack.follow(line(stack.base.truth[1:3], (6, 0))))
        bench.spin(0.7)
    assert min(twist.linear.x for _, twist in stack.base.commands[since:]) > 0.9
    goals.append(stack.follow(line(stack.base.truth[1:3], (3, 2))))
    assert goals[-1].ending()[0] == SUCCEEDED
    assert math.dist(stack.base.truth[1:3], (3, 2)) < 0.1
    assert {(status, r.error_code) for status, r in (g.ending() for g in goals[:-1])} == {
        (ABORTED, 0)
    }


@pytest.mark.parametrize(
    ("path", "fields", "code", "words"),
    [
        (Path(), {}, 103, "empty"),
        (line((0, 0), (1, 0), heading=math.nan), {}, 103, "quaternion"),
        (line((0, 0), (1, 0), frame="moon"), {}, 102, "'moon'"),
        (line((0, 0), (1, 0)), {"goal_checker_id": "precize"}, 101, "'precise'"),
    ],
)
def test_a_bad_goal_stops_the_robot_and_says_why(bench, path, fields, code, words):
    stack = Stack(bench, goal_checkers="usual precise", goal_checker_tolerances=[0.03, 0.05])
    stack.follow(line((0, 0), (8, 0)))
    bench.until(lambda: stack.base.speed > 0.5)
    status, result = stack.follow(path, **fields).ending(0.5)
    assert (status, result.error_code) == (ABORTED, code)
    assert words in result.error_msg
    assert is_zero(stack.base.commands[-1][1])
    assert stack.stays_silent()


def test_a_goal_may_name_another_checker(bench):
    checkers = {"goal_checkers": "usual precise", "goal_checker_tolerances": [0.03, 0.05]}
    stack = Stack(bench, goal_tolerance=1.0, heading_tolerance=2.0, **checkers)
    path = line((0, 0), (0.8, 0), heading=1.0)
    assert stack.follow(path).ending()[0] == SUCCEEDED
    assert stack.base.truth.x == 0
    assert stack.follow(path, goal_checker_id="precise").ending()[0] == SUCCEEDED
    assert math.dist(stack.base.truth[1:3], (0.8, 0)) < 0.03
    assert abs(stack.base.truth.yaw - 1) < 0.05


def test_a_blocked_goal_fails_with_a_code_that_starts_recoveries(bench):
    stack = Stack(bench, {"things": [2, 0, 0.5, 0.5, 0, 0, 0]}, stall_time=1.0)
    status, result = stack.follow(line((0, 0), (1.5, 0))).ending()
    assert status == ABORTED
    assert result.error_code in (105, 106)
    assert result.error_msg
    assert stack.stays_silent()


@pytest.mark.thorough
def test_an_aborted_goal_leaves_a_flight_recording_that_replays(bench, tmp_path):
    stack = Stack(bench, flight_recorder__folder=str(tmp_path / "flights"))
    assert stack.follow(line((0, 0), (0.5, 0))).ending()[0] == SUCCEEDED
    stack.follow(line((0.5, 0), (3, 1)))
    bench.spin(1.0)
    assert stack.follow(line((0, 0), (1, 0), frame="moon")).ending()[0] == ABORTED
    bench.spin(1.5)
    bench.wait(lambda: list(tmp_path.glob("flights/*-aborted/metadata.yaml")))
    (bag,) = tmp_path.glob("flights/*-aborted")
    summary = figures("replay", bag, "--out", tmp_path / "out", "--from", 100)
    assert "'moon'" in summary["notes"][0]
    assert summary["cycles"] > 40
    assert summary["command_difference"] < 1e-3


def test_a_silent_laser_fails_with_a_code_that_starts_none(bench):
    stack = Stack(bench, stall_time=1.0)
    goal = stack.follow(line((0, 0), (8, 0)))
    bench.until(lambda: stack.base.speed > 0.5)
    stack.base.spoil_scan = lambda message: []
    status, result = goal.ending(2.0)
    assert (status, result.error_code) == (ABORTED, 107)
    assert "scan" in result.error_msg


def test_it_sets_off_from_wherever_a_behaviour_has_left_the_robot(bench):
    stack = Stack(bench)
    behaviour, twist = bench.publisher(Twist, "cmd_vel"), Twist()
    twist.linear.x, twist.angular.z = -0.3, 1.0
    for message in [twist] * 30 + [Twist()] * 5:
        behaviour.publish(message)
        bench.spin(0.05)
    assert stack.follow(line(stack.base.truth[1:3], (1, 1))).ending(8.0)[0] == SUCCEEDED
    assert bench.status("controller_server")["outliers"] == "0"


@pytest.mark.parametrize(("limit", "is_percentage"), [(0.3, False), (30.0, True)])
def test_a_speed_limit_holds_until_it_is_lifted(bench, limit, is_percentage):
    stack = Stack(bench)
    limits = bench.publisher(SpeedLimit, "speed_limit", listeners=2)
    stack.follow(line((0, 0), (20, 0)))
    bench.until(lambda: stack.base.speed > 0.95)
    limits.publish(SpeedLimit(speed_limit=limit, percentage=is_percentage))
    bench.spin(0.7)
    since = len(stack.base.commands)
    assert bench.set("margin", 0.2, "controller_server").successful
    stack.follow(line(stack.base.truth[1:3], (20, 0)))
    bench.spin(1.0)
    speeds = [twist.linear.x for _, twist in stack.base.commands[since:]]
    assert min(speeds) > 0.25
    assert max(speeds) < 0.301
    limits.publish(SpeedLimit(speed_limit=0.0))
    bench.until(lambda: stack.base.speed > 0.95, 2.0)


def test_deactivating_stops_the_robot_and_ends_the_goal(bench):
    stack = Stack(bench)
    goal = stack.follow(line((0, 0), (8, 0)))
    bench.until(lambda: stack.base.speed > 0.5)
    assert stack.transition(DEACTIVATE)
    assert goal.ending(0.1)[0] == ABORTED
    assert is_zero(stack.base.commands[-1][1])
    assert not stack.follow(line((0, 0), (8, 0))).handle.accepted


def test_a_path_is_not_unpacked_pose_by_pose(bench, monkeypatch):
    """That would take longer than a cycle."""
    stack, path, made = Stack(bench), line((0, 0), (100, 0), spacing=0.025), []
    make = PoseStamped.__init__
    monkeypatch.setattr(PoseStamped, "__init__", lambda *a, **k: made.append(make(*a, **k)))
    goal = stack.follow(path)
    bench.until(lambda: stack.base.speed > 0.5)
    assert goal.feedback[-1].distance_to_goal == pytest.approx(100, abs=0.2)
    assert len(made) < 100


def test_humble_has_no_error_codes(bench, monkeypatch):
    provide("other_distros")
    from other_distros.action import Humble

    monkeypatch.setattr(action, "FollowPath", Humble)
    stack = Stack(bench)
    assert stack.follow(Path()).ending()[0] == ABORTED
    goal = stack.follow(line((0, 0), (1, 0)))
    assert goal.ending()[0] == SUCCEEDED
    assert goal.feedback[0].distance_to_goal > 0.9


@pytest.mark.thorough
def test_lyrical_has_tracking_feedback(bench, monkeypatch):
    provide("other_distros")
    from other_distros.action import Lyrical

    monkeypatch.setattr(action, "FollowPath", Lyrical)
    stack = Stack(bench, path_smoothing=0.0)
    goal = stack.follow(line((0, -0.1), (2, -0.1), (2, 1)))
    assert goal.ending()[0] == SUCCEEDED
    first, *_, last = (feedback.tracking_feedback for feedback in goal.feedback)
    assert first.position_tracking_error == pytest.approx(0.1, abs=0.01)
    assert first.remaining_path_length == pytest.approx(3.1, abs=0.05)
    assert first.distance_to_goal == pytest.approx(math.hypot(2, 1), abs=0.01)
    assert first.current_path_index == 0
    assert last.current_path_index > 58
    assert last.robot_pose.pose.position.y == pytest.approx(1, abs=0.1)
