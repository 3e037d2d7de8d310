"""What a real robot's set-up brings: frames, message types, namespaces and scheduling."""

import math
import os
import signal
from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from ros_base import Base, start_nodes
from ros_paths import path_message
from ros_support import children_of, launched
from support import NMPC
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.robots.registry import ROBOTS
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.messages import header, set_pose

POST = {"laser.beams": 360, "things": [2, 0, 0.05, 0.05, 0, 0, 0]}


def in_frame(name):
    def rename(scan):
        scan.header.frame_id = name
        return [scan]

    return rename


def shows_post_at(published, place):
    posts = [m.pose.position for m in published[-1].markers if m.type == Marker.CYLINDER]
    return any(math.dist((post.x, post.y), place) < 0.1 for post in posts)


def test_a_laser_in_an_unknown_frame_is_refused_by_name_until_its_pose_is_given(bench):
    start_nodes(bench, goal=[5, 0])
    base, published = Base(bench, **POST), bench.listen(MarkerArray, "obstacles")
    base.spoil_scan = in_frame("laser")
    bench.until(lambda: "'laser'" in bench.status()["reason"] and base.speed == 0)
    assert bench.transition("deactivate")
    assert bench.set("sensor_frame", "laser", "obstacle_node").successful
    bench.until(lambda: shows_post_at(published, (2, 0)))
    assert bench.set("sensor_pose", [0.5, 0.0, math.pi / 2], "obstacle_node").successful
    bench.until(lambda: shows_post_at(published, (base.truth.x + 0.5, 2 - base.truth.x)))


def test_a_goal_in_the_robots_own_frame(bench):
    start_nodes(bench)
    base = Base(bench, start=[1, 1, math.pi / 2])
    goals = bench.publisher(PoseStamped, "goal_pose")
    bench.spin(0.5)
    goals.publish(path_message([(0.6, 0, 0)], "base_link", 0).poses[0])
    bench.until(lambda: bench.status()["state"] == "reached")
    assert base.truth[1:4] == pytest.approx((1, 1.6, math.pi / 2), abs=0.1)


def test_tf2_transforms_goals_and_lasers(bench):
    tf2_ros = pytest.importorskip("tf2_ros", reason="needs tf2")
    start_nodes(bench)
    base, published = Base(bench, **POST), bench.listen(MarkerArray, "obstacles")
    base.spoil_scan = in_frame("mast")
    transforms = [TransformStamped(child_frame_id=name) for name in ("map", "mast")]
    for transform, (x, y, yaw) in zip(transforms, [(0, -1, 0), (0, 0, math.pi / 2)], strict=True):
        pose = PoseStamped().pose
        set_pose(pose, x, y, yaw)
        transform.header.frame_id, transform.transform.rotation = "odom", pose.orientation
        transform.transform.translation.y = pose.position.y
    tf2_ros.StaticTransformBroadcaster(bench.probe).sendTransform(transforms)
    bench.until(lambda: published and shows_post_at(published, (0, 2)))
    bench.publisher(PoseStamped, "goal_pose").publish(path_message([(1, 0, 0)], "map", 0).poses[0])
    bench.until(lambda: bench.status()["state"] == "reached")
    assert base.truth[1:3] == pytest.approx((1, -1), abs=0.1)


def test_a_laser_whose_transform_has_frozen_stops_the_robot(bench):
    tf2_ros = pytest.importorskip("tf2_ros", reason="needs tf2")
    start_nodes(bench, goal=[-500, 0])
    base, broadcaster = Base(bench, **POST), tf2_ros.TransformBroadcaster(bench.probe)
    base.spoil_scan = in_frame("mast")

    def send():
        transform = TransformStamped(header=header(base.now, "odom"), child_frame_id="mast")
        broadcaster.sendTransform(transform)

    timer = bench.probe.create_timer(0.05, send)
    bench.until(lambda: base.speed > 0.5)
    timer.cancel()
    bench.until(lambda: base.speed == 0 and "last tf of 'mast'" in bench.status()["reason"])


def test_a_base_that_wants_another_message_type_is_diagnosed(bench):
    start_nodes(bench)
    stranger = bench.stranger()
    stranger.create_subscription(TwistStamped, "cmd_vel", lambda message: None, 1)
    bench.wait(lambda: bench.probe.count_subscribers(f"/{bench.namespace}/cmd_vel"))
    bench.until(lambda: "set cmd_vel_type to twist_stamped" in bench.status()["reason"])


def test_ackermann_messages_or_what_to_install(bench):
    bench.add(
        ControllerNode,
        robot="ackermann",
        cmd_vel_type="ackermann",
        goal=[5, 3],
        obstacle_timeout=0,
    )
    if find_spec("ackermann_msgs") is None:
        assert not bench.transition("configure")
        bench.until(lambda: "ackermann-msgs" in bench.status()["reason"])
        return
    from ackermann_msgs.msg import AckermannDriveStamped

    from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode

    bench.add(SimulatorNode, robot="ackermann")
    drives = bench.listen(AckermannDriveStamped, "cmd_vel")
    assert bench.transition("configure")
    assert bench.transition("activate")
    bench.until(lambda: drives and min(drives[-1].drive.speed, drives[-1].drive.steering_angle) > 0)


@pytest.mark.parametrize(("name", "wheelbase"), [("summit", 0.37), ("ackermann", 0.4)])
def test_an_ackermann_drive_describes_the_same_bend_as_the_twist(name, wheelbase):
    robot = ROBOTS[name]()
    speed, _, yaw_rate = robot.twist(np.array([1.2, 0.14]))
    assert speed * math.tan(robot.front_wheel_angle(0.14)) / wheelbase == pytest.approx(yaw_rate)


def test_two_robots_in_namespaces_go_their_own_ways(bench):
    goals = {"left": [1, 1], "right": [1, -1]}
    for name, goal in goals.items():
        start_nodes(bench, space=name, goal=goal)
    bases = {name: Base(bench, prefix=f"{name}/") for name in goals}
    for name, goal in goals.items():
        bench.until(lambda n=name: bench.status(f"{n}/nmpc_controller")["state"] == "reached")
        assert math.dist(bases[name].truth[1:3], goal) < 0.1


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_priority_and_pinning_hold_while_active_or_are_reported(bench):
    before = os.sched_getaffinity(0), os.sched_getscheduler(0)
    start_nodes(bench, cpus=[min(before[0])], priority=1)
    assert os.sched_getaffinity(0) == {min(before[0])}
    bench.until(lambda: bench.status()["state"] == "idle")
    assert (os.sched_getscheduler(0) == os.SCHED_FIFO) != ("rtprio" in bench.status()["reason"])
    assert bench.transition("deactivate")
    assert (os.sched_getaffinity(0), os.sched_getscheduler(0)) == before


def test_fifty_lifecycle_cycles_leave_nothing_behind(bench):
    controller, base = start_nodes(bench, goal=[500, 0]), Base(bench)

    def holdings():
        kinds = controller.publishers, controller.subscriptions, controller.timers
        return [len(list(kind)) for kind in kinds], len(os.listdir("/dev/fd"))

    bench.lifecycle_state()
    first = holdings()
    for cycle in range(50):
        bench.until(lambda: base.speed > 0)
        assert bench.transition("deactivate")
        bench.until(lambda: base.speed == 0)
        for label in ("cleanup", "configure") if cycle % 5 == 0 else ():
            assert bench.transition(label)
        assert bench.transition("activate")
    assert holdings() == first


def test_a_destroyed_controller_leaves_the_graph_without_the_garbage_collector(bench):
    controller = start_nodes(bench)
    name = "nmpc_controller", f"/{bench.namespace}"
    assert name in bench.probe.get_node_names_and_namespaces()
    controller.finish()
    bench.remove(controller)
    assert name not in bench.probe.get_node_names_and_namespaces()


def test_a_killed_obstacle_node_stops_the_robot(bench, tmp_path):
    (tmp_path / "far.yaml").write_text("nmpc_controller: {ros__parameters: {goal: [500, 0]}}")
    words = ["robot:=diff_drive", "params_file:=far.yaml", f"namespace:={bench.namespace}"]
    base, words = Base(bench), [*words, "one_process:=false"]
    with launched([*NMPC, "launch", "robot", "use_sim_time:=true", *words], tmp_path) as process:
        bench.until(lambda: base.speed > 0.95, math.inf)  # the clock runs while they start
        (victim,) = [pid for line, pid in children_of(process).items() if " obstacles " in line]
        os.kill(victim, signal.SIGKILL)
        bench.until(lambda: base.speed == 0 and "on obstacles is" in bench.status()["reason"])
        assert process.poll() is None


def test_two_launches_compile_into_one_cache_at_once(bench, tmp_path):
    def launch(name):
        (tmp_path / name).mkdir()
        command = [*NMPC, "launch", "robot", f"namespace:={bench.namespace}/{name}"]
        return launched(command, tmp_path / name, NMPC_CACHE_DIR=tmp_path / "cache")

    with launch("one"), launch("two"):
        for name in ("one", "two"):
            bench.wait(lambda n=name: bench.status(f"{n}/nmpc_controller")["state"] == "idle")
    assert "compiling" in "".join((tmp_path / n / "log").read_text() for n in ("one", "two"))
