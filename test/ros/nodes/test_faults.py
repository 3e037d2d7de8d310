"""Bad messages and odd clocks, over DDS."""

import copy
import gc
import itertools
import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.qos import qos_profile_sensor_data
from ros_base import Base, start_nodes
from ros_paths import path_message
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.ros.nodes.base import STEADY

LASER = {"laser.beams": 180, "things": [3, 3, 0.3, 0.3, 0, 0, 0]}


def says(bench, state, reason=""):
    bench.until(lambda: bench.status()["state"] == state and reason in bench.status()["reason"])


def assert_arrives(bench, base, goal):
    says(bench, "reached")
    bench.until(lambda: abs(base.truth.forward) < 0.005)
    assert math.dist(base.truth[1:3], goal) < 0.1


def cruising(bench, **settings):
    start_nodes(bench, goal=[500, 0])
    base = Base(bench, **settings)
    bench.until(lambda: base.speed > 0.95)
    return base


@pytest.mark.thorough
def test_quaternions_of_any_sign_and_length_through_laps_with_messages_in_disorder(bench):
    factors, past = itertools.cycle([1, -1, 3, -0.2]), []

    def spoil(message):
        turn, factor = message.pose.pose.orientation, next(factors)
        turn.z, turn.w = factor * turn.z, factor * turn.w
        past.append(copy.copy(message))
        return [message, message, *past[-30:-29]]

    start_nodes(bench)
    base = Base(bench, start=[0, 0, math.pi])
    base.spoil_odometry = spoil
    angles = np.linspace(0, 2 * math.tau, 200)
    laps = zip(-0.8 * np.sin(angles), 0.8 * np.cos(angles) - 0.8, angles + math.pi, strict=True)
    plans = bench.publisher(Path, "plan", qos_profile_sensor_data)
    bench.until(lambda: base.commands)
    plans.publish(path_message(laps, "odom", 0))
    assert_arrives(bench, base, (0, 0))
    x, y, yaw = np.array(base.track)[:, 1:4].T
    assert np.abs(np.hypot(x, y + 0.8) - 0.8).max() < 0.1
    assert np.ptp(np.unwrap(yaw)) == pytest.approx(2 * math.tau, abs=0.2)
    assert bench.status()["outliers"] == "0"


def setting(path, value):
    def spoil(message):
        *parents, name = path.split(".")
        holder = message
        for parent in parents:
            holder = getattr(holder, parent)
        setattr(holder, name, value)
        return [message]

    return spoil


def test_each_fault_in_odometry_or_scan_stops_the_robot_with_its_cause_until_it_passes(bench):
    base = cruising(bench, **LASER)
    for hook, spoil, cause in [
        ("odometry", lambda message: [], "on odom is"),
        ("odometry", setting("pose.pose.position.x", math.nan), "not a usable number"),
        ("odometry", setting("twist.twist.angular.z", math.inf), "not a usable number"),
        ("odometry", setting("pose.pose.orientation.w", math.nan), "zero or not finite"),
        ("odometry", setting("pose.pose.orientation.w", 0.0), "zero or not finite"),
        ("odometry", setting("header.frame_id", "map"), "frame 'map'"),
        ("odometry", setting("header.stamp.sec", 2**31 - 1), "in the future"),
        ("scan", lambda message: [], "last scan is"),
        ("scan", setting("ranges", [math.nan] * 9), "no valid range"),
        ("scan", setting("angle_increment", math.nan), "cannot be used"),
        ("scan", setting("ranges", [1.0] * 20_001), "may have 20000"),
    ]:
        setattr(base, f"spoil_{hook}", spoil)
        spoilt = base.now
        says(bench, "stopped", cause)
        bench.until(lambda: base.speed == 0)
        last_move = max(time for time, twist in base.commands if twist.linear.x)
        assert last_move - spoilt < 0.5, cause
        setattr(base, f"spoil_{hook}", lambda message: [message])
        bench.until(lambda: base.speed > 0.95)


def test_a_bad_goal_is_refused_and_the_old_one_goes_on_and_an_empty_path_stops_it(bench):
    base = cruising(bench)
    goals, plans = bench.publisher(PoseStamped, "goal_pose"), bench.publisher(Path, "plan")
    mixed = path_message([(0, 0, 0), (1, 0, 0)], "odom", 0)
    mixed.poses[1].header.frame_id = "map"
    for publisher, message, cause in [
        (goals, path_message([(math.nan, 0, 0)], "odom", 0).poses[0], "not a usable number"),
        (goals, path_message([(1, 0, math.nan)], "odom", 0).poses[0], "zero or not finite"),
        (plans, mixed, "mixes the frames"),
        (plans, path_message([(0, 0, 0), (math.inf, 0, 0)], "odom", 0), "not a usable number"),
    ]:
        publisher.publish(message)
        says(bench, "driving", cause)
        assert base.speed > 0.95
    plans.publish(Path())
    says(bench, "idle")
    bench.until(lambda: base.speed == 0)


def test_a_detection_that_is_not_finite_stops_the_robot(bench):
    base = cruising(bench)
    marker = Marker(type=Marker.CYLINDER)
    marker.scale.x, marker.scale.y = math.inf, 1.0
    bench.publisher(MarkerArray, "detections").publish(MarkerArray(markers=[marker]))
    says(bench, "stopped", "not a usable number")
    bench.until(lambda: base.speed == 0)


@pytest.mark.thorough
def test_a_clock_that_starts_late_pauses_crawls_races_and_jumps_back(bench):
    start_nodes(bench, goal=[500, 0])
    base = Base(bench, **LASER)
    bench.pause(0.5)
    assert base.commands == []
    bench.until(lambda: base.speed > 0.95)
    for tick in (0, 0.002, 0.03):
        bench.tick, count, since = tick, len(base.commands), base.now
        for _ in range(120):
            bench.pause(0.01)
            if tick:
                bench.spin(tick)
        assert len(base.commands) - count == pytest.approx(20 * (base.now - since), abs=1)
        assert min(twist.linear.x for _, twist in base.commands[count - 1 :]) > 0.95
    bench.tick = 0.01
    base.rewind(50)
    assert bench.set("goal", [1.5, 0.5]).successful
    assert_arrives(bench, base, (1.5, 0.5))


@pytest.mark.parametrize("stated", [0.7, 1.3])
@pytest.mark.thorough
def test_a_long_delay_that_is_misstated(bench, stated):
    start_nodes(bench, waypoints=[0, 0], goal=[7, 0], delay=0.4 * stated)
    base = Base(bench, start=[0, 0.5, 0], delay=0.4)
    assert_arrives(bench, base, (7, 0))
    x, y = np.array(base.track)[:, 1:3].T
    assert y.min() > -0.1
    assert np.abs(y[x > 5]).max() < 0.02


def test_triggered_by_odometry_it_collects_no_garbage_before_the_command_and_survives_silence(
    bench,
):
    controller = start_nodes(bench, goal=[500, 0], trigger="odometry")
    base, loop, events = Base(bench), controller._loop, []

    def noting(holder, name):
        method = getattr(holder, name)
        setattr(holder, name, lambda *arguments: (events.append(name), method(*arguments))[1])

    def littering(*arguments, observe=loop._observe):
        events.append("read")
        for _ in range(3000):
            ring = []
            ring.append(ring)
        return observe(*arguments)

    for timer in controller.timers:
        if timer.clock is STEADY:  # it collects between cycles, once a second of wall time
            timer.cancel()
    loop._observe = littering
    noting(loop._commands, "send")
    gc.callbacks.append(lambda phase, _: events.append(phase))
    try:
        bench.until(lambda: base.speed > 0.95)
    finally:
        gc.callbacks.pop()
    pairs = list(itertools.pairwise(events))
    assert pairs.count(("read", "send")) > 10
    assert pairs.count(("send", "start")) > 10
    assert ("read", "start") not in pairs
    base.spoil_odometry = lambda message: []
    says(bench, "stopped", "on odom is")
    bench.until(lambda: base.speed == 0)
