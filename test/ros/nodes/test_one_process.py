"""The obstacle node on a thread of the controller's process."""

from threading import Event

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import Twist
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from ros_base import Base
from visualization_msgs.msg import MarkerArray

from nmpc_ros.perception.view import View
from nmpc_ros.ros.nodes.base import LATCHED
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.markers import obstacle_markers, read_obstacles
from nmpc_ros.ros.nodes.obstacles import ObstacleNode, ObstacleThread

POST = [1.5, 0.0, 0.3, 0.3, 0.0]


def start(bench, use_sim_time=True, **obstacle_parameters):
    given = {"use_sim_time": use_sim_time, **obstacle_parameters}
    node = ObstacleNode(
        context=bench.context,
        namespace=bench.namespace,
        parameter_overrides=[Parameter(name, value=value) for name, value in given.items()],
    )
    parameters = {"robot": "diff_drive", "autostart": True, "goal": [50.0, 0.0]}
    bench.add(
        lambda **options: ControllerNode(obstacle_thread=ObstacleThread(node), **options),
        use_sim_time=use_sim_time,
        **parameters,
    ).start()
    if use_sim_time:
        bench.wait(lambda: bench.probe.count_subscribers(f"/{bench.namespace}/lockstep/step") == 2)
    return node


def says(bench, words):
    bench.until(lambda: words in bench.status()["reason"])


def test_it_drives_round_what_the_laser_shows_with_nobody_on_the_topics(bench):
    start(bench)
    base = Base(bench, things=[*POST, 0.0, 0.0], **{"laser.beams": 360})
    bench.until(lambda: base.truth.x > 3.5)
    assert min(abs(complex(at.x - POST[0], at.y)) for at in base.track) > 0.5
    for topic in ("obstacles", "grid"):
        assert bench.probe.count_subscribers(f"/{bench.namespace}/{topic}") == 0
    assert int(bench.status("obstacle_node")["in_sight"]) > 0
    shown, grids = (
        bench.listen(MarkerArray, "obstacles"),
        bench.listen(OccupancyGrid, "grid", LATCHED),
    )
    bench.until(lambda: shown and len(grids) > 1)
    assert read_obstacles(shown[-1], "odom", with_outlines=True)


def test_another_publisher_on_obstacles_is_received(bench):
    start(bench)
    base = Base(bench)
    bench.until(lambda: base.speed > 0.5)
    other = bench.probe.create_publisher(MarkerArray, "obstacles", 1)
    bench.until(other.get_subscription_count)
    bench.spin(0.5)
    assert base.speed > 0.5

    def warn():
        other.publish(obstacle_markers(View(bench.now, fault="a person is near"), "odom"))

    bench.probe.create_timer(0.01, warn)
    says(bench, "a person is near")


def test_obstacles_in_another_frame_are_refused(bench):
    start(bench, frame="map", ellipses=POST)
    base = Base(bench)
    says(bench, "obstacles is in the frame 'map'")
    assert base.speed == 0


def test_a_failing_obstacle_node_stops_the_robot_and_says_why(bench):
    node, base = start(bench), Base(bench)
    bench.until(lambda: base.speed > 0.5)
    node._world.view = lambda now: 1 / 0
    says(bench, "the obstacle node has failed: ZeroDivisionError")
    bench.until(lambda: base.speed == 0)
    bench.spin(1.0)
    assert (base.speed, bench.status()["state"]) == (0, "stopped")


def test_commands_go_out_while_the_obstacle_node_is_busy(bench):
    node, twists = start(bench, use_sim_time=False), bench.listen(Twist, "cmd_vel")
    view, is_busy, may_go_on = node._world.view, Event(), Event()
    node._world.view = lambda now: (is_busy.set(), may_go_on.wait(), view(now))[-1]
    bench.wait(is_busy.is_set)
    twists.clear()
    bench.wait(lambda: len(twists) > 5)
    may_go_on.set()
    assert twists[-1] == Twist()


def test_it_drives_on_after_the_clock_jumps_back(bench):
    start(bench)
    base = Base(bench, **{"laser.beams": 360})
    bench.until(lambda: base.truth.x > 0.5)
    base.rewind(50)
    bench.until(lambda: base.truth.x > 1)
    assert bench.status()["state"] == "driving"


def test_odometry_that_is_cut_short_is_refused(bench):
    start(bench)
    bench.publisher(Odometry, "odom", listeners=2).publish(serialize_message(Odometry())[:100])
    says(bench, "odom is cut short")
