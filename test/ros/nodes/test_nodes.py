import math

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

import itertools

from geometry_msgs.msg import Point, PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import DescribeParameters
from ros_paths import path_message
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.obstacles import ObstacleNode
from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode


def drive(bench, start=(0.0, 0.0, 0.0), **parameters):
    """The three nodes, with the controller active. Returns it and the commands as they come."""
    controller = bench.add(ControllerNode, **parameters)
    bench.add(ObstacleNode)
    bench.add(SimulatorNode, start=list(start))
    commands = bench.listen(Float64MultiArray, "command")
    assert bench.transition("configure")
    assert bench.transition("activate")
    return controller, commands


def speed(commands):
    return commands[-1].data[0] if commands else math.nan


def test_only_an_active_node_commands_and_each_way_out_leaves_a_stop(bench):
    bench.add(ControllerNode, goal=[50, 0])
    bench.add(ObstacleNode)
    bench.add(SimulatorNode)
    twists = bench.listen(Twist, "cmd_vel")
    assert bench.lifecycle_state() == "unconfigured"
    assert bench.transition("configure")
    bench.spin(0.5)
    assert twists == []
    for way_out, state in [("deactivate", "inactive"), ("shutdown", "finalized")]:
        assert bench.transition("activate")
        bench.until(lambda: twists and twists[-1].linear.x > 1)
        assert bench.transition(way_out)
        bench.spin(0.3)
        count = len(twists)
        bench.spin(0.3)
        assert (twists[-1], len(twists), bench.lifecycle_state()) == (Twist(), count, state)


def test_an_error_in_the_cycle_stops_the_robot_and_says_why(bench):
    controller, commands = drive(bench, goal=[50, 0])
    bench.until(lambda: speed(commands) > 1)
    controller._loop.controller.prepare = lambda: 1 / 0
    bench.until(lambda: "division by zero" in bench.status()["reason"] and speed(commands) == 0)
    assert bench.lifecycle_state() == "inactive"


def test_a_failed_configure_says_why_and_can_be_repeated(bench):
    bench.add(ControllerNode, threads=256)
    assert not bench.transition("configure")
    bench.until(lambda: "threads must be" in bench.status()["reason"])
    assert bench.set("threads", 1).successful
    assert bench.transition("configure")


def test_live_tuning_changes_the_driving(bench):
    _, commands = drive(bench, goal=[50, 0])
    bench.until(lambda: speed(commands) > 1.45)
    before = len(commands) - 1
    assert bench.set("limits.speed", 1).successful
    assert repr(bench.get("limits.speed")) == "1.0"
    bench.until(lambda: speed(commands) <= 1)
    speeds = [command.data[0] for command in commands[before:]]
    assert max(a - b for a, b in itertools.pairwise(speeds)) <= 0.2 + 1e-6
    assert bench.set("goal", [10, 30]).successful
    bench.until(lambda: commands[-1].data[1] > 0.05)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("margin", -1.0, "from 0 to 10"),
        ("margin", "wide", "must be a number"),
        ("weights.across", math.nan, "must be a number"),
        ("limits.min_speed", 0.9, "must not be below"),
        ("goal", [1.0], "[x, y] or [x, y, yaw]"),
        ("horizon", 20, "not live"),
    ],
)
def test_a_wrong_value_is_refused_and_the_old_one_stays(bench, name, value, reason):
    bench.add(ControllerNode)
    assert bench.transition("configure")
    before, result = bench.get(name), bench.set(name, value)
    assert not result.successful
    assert reason in result.reason
    assert bench.get(name) == before


def test_descriptors_give_rqt_a_type_and_a_range(bench):
    bench.add(ControllerNode, margin=1)
    request = DescribeParameters.Request(names=["margin", "goal"])
    margin, goal = bench.call(
        DescribeParameters, "nmpc_controller/describe_parameters", request
    ).descriptors
    assert (margin.type, margin.floating_point_range[0].to_value) == (3, 10)
    assert margin.description.endswith("(m)")
    assert goal.type == 8


def test_goals_and_plans_arrive_on_topics_and_the_newer_wins(bench):
    drive(bench, cmd_vel_type="twist_stamped")
    twists, odometry = bench.listen(TwistStamped, "cmd_vel"), bench.listen(Odometry, "odom")
    predictions = bench.listen(Path, "prediction")
    bench.until(lambda: bench.status()["state"] == "idle")
    goals, plans = bench.publisher(PoseStamped, "goal_pose"), bench.publisher(Path, "plan")
    goal = path_message([(40, 0, 0)], "map", 0).poses[0]
    goals.publish(goal)
    bench.until(lambda: "'map'" in bench.status()["reason"])
    assert not any(twist.twist.linear.x for twist in twists)

    goal.header.frame_id = "odom"
    goals.publish(goal)
    bench.until(lambda: predictions and len(predictions[-1].poses) == 33)
    plans.publish(path_message([(0, 0, 0), (1, 0, 0), (4, 1, 0)], "odom", 0))
    # In a steady turn, the yaw rate asked for on cmd_vel is the one that the plant has.
    bench.until(lambda: odometry[-1].twist.twist.angular.z > 0.2)
    assert twists[-1].twist.angular.z == pytest.approx(odometry[-1].twist.twist.angular.z, abs=0.2)
    bench.until(lambda: bench.status()["state"] == "reached")
    position = odometry[-1].pose.pose.position
    assert math.dist((position.x, position.y), (4, 1)) < 0.15


def detection(frame, kind=Marker.CYLINDER, **fields):
    marker = Marker(type=kind, **fields)
    marker.header.frame_id = frame
    marker.pose.position.x, marker.scale.x, marker.scale.y = 2.0, 1.0, 0.4
    return marker


def test_detections_become_obstacles_with_velocity_and_mode(bench):
    bench.add(ObstacleNode)
    bench.add(SimulatorNode, start=[1.0, 0.0, math.pi / 2])
    published, odometry = bench.listen(MarkerArray, "obstacles"), bench.listen(Odometry, "odom")
    detections = bench.publisher(MarkerArray, "detections")
    bench.until(lambda: len(odometry) > 25)

    def shown(kind):
        return [m for m in published[-1].markers if m.type == kind and m.action == Marker.ADD]

    arrow = Marker(type=Marker.ARROW, ns="velocity", points=[Point(), Point(x=0.01)])
    detections.publish(MarkerArray(markers=[detection("base_link"), arrow]))
    bench.until(lambda: shown(Marker.CYLINDER))
    (body,), (motion,) = shown(Marker.CYLINDER), shown(Marker.ARROW)
    found = body.pose.position.x, body.pose.position.y, body.scale.x, body.pose.orientation.z
    assert found == pytest.approx((1, 2, 1, math.sqrt(0.5)), abs=0.02)
    assert motion.points[1].y - motion.points[0].y == pytest.approx(0.01)
    assert body.ns == "ellipse"
    assert bench.set("avoidance", "potential", "obstacle_node").successful
    bench.until(lambda: shown(Marker.CYLINDER)[0].ns == "potential")
    detections.publish(MarkerArray(markers=[Marker(action=Marker.DELETE)]))
    bench.until(lambda: not shown(Marker.CYLINDER))


def test_a_detection_that_cannot_be_transformed_stops_the_robot(bench):
    _, commands = drive(bench, goal=[50, 0])
    detections = bench.publisher(MarkerArray, "detections")
    bench.until(lambda: speed(commands) > 1)
    detections.publish(MarkerArray(markers=[detection("camera")]))
    bench.until(lambda: "'camera'" in bench.status("obstacle_node")["message"])
    bench.until(lambda: speed(commands) == 0)
    bench.until(lambda: speed(commands) > 1)
