"""Our nodes under an installed Nav2, with its default trees and NavFn, in real time."""

import math
import os
import signal

import pytest

from benchmarks.nav2.installation import why_not_installed

if reason := why_not_installed():
    pytest.skip(reason, allow_module_level=True)

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import BackUp, NavigateThroughPoses, Spin
from nav2_msgs.msg import BehaviorTreeLog, SpeedLimit

from benchmarks.nav2.parameters import Parameters
from benchmarks.nav2.plant import Disc, World, wall
from benchmarks.nav2.rig import pose_on_map, running
from benchmarks.nav2.robot import COMMAND
from benchmarks.nav2.stack import OURS

# Two rooms, with a door between y = 2.4 and 3.6.
ROOMS = wall(0, 7, 7 + 4j, 4j, 0) + wall(3.5, 3.5 + 2.4j) + wall(3.5 + 3.6j, 3.5 + 4j)
SHUT_DOOR = wall(3.5 + 2.4j, 3.5 + 3.6j)
WEST, EAST = 1.5 + 1j, 5.5 + 1j
# From Nav2's shipped file; a tolerance has a little added for the stopping distance.
TOP_SPEED, TOLERANCE = 0.5, 0.25 + 0.05
AMPLE = Duration(sec=300)


def started(folder):
    parameters = Parameters()
    # The planner knows only the map, so that what else is in the way is left to the controller.
    parameters.change("global_costmap/global_costmap", {"obstacle_layer.enabled": False})
    return running(OURS, parameters, folder, math.tau, (-0.5 - 0.5j, 7.5 + 4.5j, ROOMS))


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with started(tmp_path_factory.mktemp("nav2")) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    for subscription in list(shared_rig.operator.subscriptions):
        shared_rig.operator.destroy_subscription(subscription)
    assert min(sample.gap for sample in shared_rig.plant.track) > 0


def listen(rig, kind, topic):
    heard = []
    rig.operator.create_subscription(kind, topic, heard.append, 10)
    rig.until(lambda: rig.operator.count_publishers(topic))
    return heard


def finish(rig, order):
    rig.until(order.is_over)
    rig.until(lambda: rig.plant.is_at_rest)
    return order.outcome


def assert_arrives(rig, order, place, yaw=0.0):
    assert finish(rig, order) == "succeeded"
    assert abs(rig.plant.place - place) < TOLERANCE
    assert abs(math.remainder(rig.plant.yaw - yaw, math.tau)) < TOLERANCE


def under_way(rig, goal):
    start, order = rig.plant.place, rig.navigate(goal)
    rig.until(lambda: abs(rig.plant.place - start) > 0.5 or order.is_over())
    assert order.outcome == "running"
    return order


def top_speed(rig):
    return max(abs(sample.speed) for sample in rig.plant.track)


def test_goals_across_the_map_are_reached_at_their_speed_limit(rig):
    rig.begin(ROOMS, WEST, 0.0)
    for place, yaw in ((EAST, -1.5), (5 + 3j, 3.0)):
        assert_arrives(rig, rig.navigate(place, yaw), place, yaw)
    assert top_speed(rig) < 1.01 * TOP_SPEED


def test_after_a_cancel_it_stops_and_falls_silent(rig):
    rig.begin(ROOMS, WEST, 1.0)
    commands = listen(rig, COMMAND, "cmd_vel_nav")
    order = under_way(rig, EAST)
    rig.until(lambda: commands)
    order.cancel()
    assert finish(rig, order) == "cancelled"
    last = commands[-1]
    for _ in range(30):
        heard = len(commands)
        rig.pause(2.0)
        if len(commands) == heard:
            break
        last = commands[-1]
    else:
        pytest.fail("it goes on publishing")
    assert getattr(last, "twist", last).linear.x == 0
    assert rig.plant.is_at_rest
    assert abs(rig.plant.place - EAST) > 1


def test_a_new_goal_pre_empts_the_last(rig):
    rig.begin(ROOMS, WEST, 1.0)
    first, place = under_way(rig, EAST), 1 + 3j
    assert_arrives(rig, rig.navigate(place, 2.0), place, 2.0)
    assert first.outcome == "aborted"
    assert min(abs(sample.place - EAST) for sample in rig.plant.track) > 1


def test_it_navigates_through_poses(rig):
    rig.begin(ROOMS, 1 + 1j, 1.5)
    places = [1 + 3j, 2.5 + 3j, 2.5 + 1j]
    goal = NavigateThroughPoses.Goal()
    getattr(goal.poses, "goals", goal.poses).extend(map(pose_on_map, places))  # Kilted wraps them
    assert_arrives(rig, rig.order(NavigateThroughPoses, "navigate_through_poses", goal), places[-1])
    for place in places:  # the tree drops a pose from 0.7 m
        assert min(abs(sample.place - place) for sample in rig.plant.track) < 0.75


def test_a_speed_limit_holds_until_it_is_lifted(rig):
    publisher = rig.operator.create_publisher(SpeedLimit, "speed_limit", 10)
    rig.until(publisher.get_subscription_count)
    publisher.publish(SpeedLimit(percentage=True, speed_limit=40.0))
    rig.begin(ROOMS, 0.8 + 3j, 0.0)
    order = under_way(rig, 5 + 3j)
    rig.until(lambda: rig.plant.place.real > 1.8 or order.is_over())
    limited = top_speed(rig)
    publisher.publish(SpeedLimit(speed_limit=0.0))
    assert_arrives(rig, order, 5 + 3j)
    assert limited < 1.05 * 0.4 * TOP_SPEED < top_speed(rig)


def test_a_blocked_path_starts_a_recovery_and_is_driven_once_it_is_open(rig):
    rig.begin(ROOMS + SHUT_DOOR, 2 + 3j, 0.0)
    logs = listen(rig, BehaviorTreeLog, "behavior_tree_log")

    def has_recovered():
        events = {(e.node_name, e.current_status) for log in logs for e in log.event_log}
        return {("FollowPath", "FAILURE"), ("ClearLocalCostmap-Context", "SUCCESS")} <= events

    order = rig.navigate(5 + 3j)
    rig.until(lambda: has_recovered() or order.is_over())
    assert order.outcome == "running"
    rig.plant.world = World(ROOMS)
    assert_arrives(rig, order, 5 + 3j)


def spin(rig):
    return rig.order(Spin, "spin", Spin.Goal(target_yaw=1.57, time_allowance=AMPLE))


def back_up(rig):
    goal = BackUp.Goal(target=Point(x=-0.5), speed=0.25, time_allowance=AMPLE)
    return rig.order(BackUp, "backup", goal)


def test_spin_and_back_up_run_in_the_free_space_of_our_costmap(rig):
    rig.begin(ROOMS, 1.5 + 2j, 0.0)
    rig.pause(1.0)
    assert finish(rig, spin(rig)) == "succeeded"
    assert rig.plant.yaw > 1.5
    assert finish(rig, back_up(rig)) == "succeeded"
    assert abs(rig.plant.place - (1.5 + 2j)) > 0.45


@pytest.mark.parametrize(
    ("behaviour", "kind", "post"),
    [(spin, Spin, 0.39j), (back_up, BackUp, -0.7)],
    ids=["spin", "back"],
)
def test_they_refuse_to_hit_what_only_our_costmap_shows(rig, behaviour, kind, post):
    rig.begin([*ROOMS, Disc(1.5 + 2j + post, 0.1)], 1.5 + 2j, 0.0)
    rig.pause(1.0)
    order = behaviour(rig)
    assert finish(rig, order) == "aborted"
    if hasattr(kind.Result, "COLLISION_AHEAD"):  # not on Humble
        assert order.result.error_code == kind.Result.COLLISION_AHEAD


def test_the_manager_notices_a_killed_controller(rig):
    """The last test here, since it ends the stack."""
    rig.begin(ROOMS, WEST, 1.0)
    under_way(rig, EAST)
    (controller,) = rig.stack.processes("/lib/nmpc_ros/controller_server")
    os.kill(controller, signal.SIGKILL)
    rig.until(lambda: "controller_server IS DOWN" in rig.stack.log.read_text())
    rig.until(lambda: rig.call(GetState, "bt_navigator/get_state").current_state.label != "active")
    rig.until(lambda: rig.plant.is_at_rest)
    assert abs(rig.plant.place - EAST) > 1
