"""A plain Problem under the node, over DDS."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from builtin_interfaces.msg import Duration
from nav_msgs.msg import Odometry
from ros_support import HANG, launched, params_file
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import ROOT, read_run
from systems import named

from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.messages import header
from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode


def start(bench, robot, **parameters):
    bench.add(ControllerNode, robot=robot, **parameters)
    commands = bench.listen(Float64MultiArray, "command")
    assert bench.transition("configure"), bench.status()
    assert bench.transition("activate")
    return commands


def says(bench, state, reason=""):
    bench.until(lambda: bench.status()["state"] == state and reason in bench.status()["reason"])


def estimate(bench):
    bench.spin(0.15)
    return np.array(bench.status()["estimate"].split(), float)


def repeat(bench, kind, topic, messages):
    """Publishes what `messages` returns, at 100 Hz."""
    publisher = bench.publisher(kind, topic)
    bench.probe.create_timer(0.01, lambda: [publisher.publish(m) for m in messages()])


class Arm:
    """From the textbook's equations. It sends each joint alone, among others, with no velocity."""

    def __init__(self, bench, commands):
        self._bench, self._commands = bench, commands
        self.state, self.is_publishing = np.array([-0.8, 1.0, 0, 0]), True
        repeat(bench, JointState, "joint_states", self._tick)

    @property
    def tip(self):
        return 0.5 * np.exp(1j * self.state[0]) + 0.4 * np.exp(1j * self.state[:2].sum())

    def _slope(self, _, state, torques):
        a, b, da, db = state
        own, cross = 0.5 * 0.4**2, 0.5 * 0.5 * 0.4
        shared = own + cross * math.cos(b)
        inertia = [[1.5 * 0.5**2 + 2 * shared - own, shared], [shared, own]]
        coriolis = cross * math.sin(b) * np.array([-2 * da * db - db**2, da**2])
        weight = 9.81 * (0.2 * math.cos(a + b) + np.array([0.75 * math.cos(a), 0]))
        return [da, db, *np.linalg.solve(inertia, torques - coriolis - weight - 0.1 * state[2:])]

    def _tick(self):
        if self._commands:  # until then its brakes are on
            torques = np.array(self._commands[-1].data)
            self.state = solve_ivp(self._slope, [0, 0.01], self.state, args=(torques,)).y[:, -1]
        stamp = header(self._bench.now, "")
        return self.is_publishing * [
            JointState(header=stamp, name=["wheel", "elbow"], position=[math.nan, self.state[1]]),
            JointState(header=stamp, name=["shoulder", "lamp"], position=[self.state[0], 9.0]),
            JointState(header=stamp, name=["gripper"]),
        ]


def test_the_arm_reaches_its_points_and_is_held_when_its_joints_fall_silent(bench):
    commands = start(
        bench, f"{ROOT}/examples/arm.py:arm", measured=["shoulder", "elbow"], goal_tolerance=0.01
    )
    says(bench, "waiting", "nothing usable has arrived on state or joint_states")
    assert commands == []
    arm = Arm(bench, commands)
    says(bench, "reached")
    assert abs(arm.tip - (0.4 + 0.5j)) < 0.01
    bench.publisher(Float64MultiArray, "references/tip").publish(
        Float64MultiArray(data=[0.7, -0.2])
    )
    says(bench, "driving")
    says(bench, "reached")
    assert abs(arm.tip - (0.7 - 0.2j)) < 0.01

    assert bench.set(
        "tip.reference", [0.4, 0.5]
    ).successful  # what it was: the newest reference wins
    bench.until(lambda: np.abs(arm.state[2:]).max() > 1)
    arm.is_publishing = False
    says(bench, "stopped", "the last message on joint_states is")
    bench.spin(1.2)
    assert np.abs(arm.state[2:]).max() < 0.15
    arm.is_publishing = True
    says(bench, "reached")
    assert abs(arm.tip - (0.4 + 0.5j)) < 0.01


def test_states_in_order_and_each_way_to_the_safe_action(bench):
    commands, state = start(bench, named("slider")), [0.0, 0.25]
    repeat(bench, Float64MultiArray, "state", lambda: [Float64MultiArray(data=state)])
    for wrong, reason in [
        ([0.0], "state needs 2 numbers (rail, rail_velocity), not 1"),
        ([0.0, math.nan], "state gives nan for rail_velocity"),
    ]:
        bench.until(lambda: commands and commands[-1].data[0] == pytest.approx(5))
        state[:] = wrong
        says(bench, "stopped", reason)
        assert commands[-1].data[0] < 0
        state[:] = 0.0, 0.25
    assert not bench.set("force.upper", -6).successful
    assert bench.set("force.upper", 3).successful
    assert bench.get("speed.lower") == -math.inf
    for way_out in ("deactivate", "shutdown"):
        bench.until(lambda: commands[-1].data[0] == pytest.approx(3))
        assert bench.transition(way_out)
        bench.spin(0.2)
        assert commands[-1].data[0] == pytest.approx(-1, abs=0.15)
        assert way_out == "shutdown" or bench.transition("activate")


def test_odom_and_joints_together_give_states_by_name(bench):
    start(bench, named("carried"))
    angles, sign = [3.0, 0.0, 0.0], [-2.0]

    def odometry():
        message, sign[0] = Odometry(header=header(bench.now - 0.03, "odom")), -sign[0]
        at, turn = message.pose.pose.position, message.pose.pose.orientation
        turn.x, turn.y, turn.z, turn.w = sign[0] * Rotation.from_euler("ZYX", angles).as_quat()
        at.y, at.z, message.twist.twist.angular.z = 2.0, 3.0, 0.7
        message.twist.twist.linear.x, message.twist.twist.linear.z = 0.1, 0.2
        return [message]

    repeat(bench, Odometry, "odom", odometry)
    says(bench, "waiting", "nothing usable has arrived for lift, lift_velocity")
    joints = [JointState(name=["other", "lift"], position=[0.0, 0.4], velocity=[0.0, -0.3])]
    repeat(bench, JointState, "joint_states", lambda: joints)
    says(bench, "driving")
    for angles[:] in ([3.0, 0.0, 0.0], [3.5, -0.4, 1.0], [3.5, math.pi / 2, 1.0]):
        bench.spin(0.1)
        turn, found = Rotation.from_euler("ZYX", angles), estimate(bench)
        x, y, z, w = turn.as_quat()
        wanted = [0, 2, 3, w, x, y, z, *turn.apply([0.1, 0, 0.2]), 0.1, angles[0], 0.7, 0.4, -0.3]
        has_yaw = np.arange(15) != (11 if angles[1] > 1 else -1)
        np.testing.assert_allclose(found[has_yaw], np.array(wanted)[has_yaw], atol=0.01)
    joints[0].velocity = [0.0]
    says(bench, "stopped", "for lift; joint_states has 1 velocities for 2 names")


@pytest.mark.parametrize("topics", ["joint_states", "odom joint_states"])
def test_the_simulator_publishes_on_the_topics_that_are_named(bench, topics):
    state = [0, 2, 3, 0.5, 0.5, -0.5, 0.5, 0, 0, 0.4, 0.4, 0, 0.7, 0.1, 0.0]
    shared = {"state_topics": topics, "measured": "y z qw qx qy qz vx vy vz speed yaw_rate lift"}
    start(bench, named("carried"), **shared)
    bench.add(SimulatorNode, robot=named("carried"), start=list(map(float, state)), **shared)
    says(bench, "driving")
    np.testing.assert_allclose(estimate(bench)[:-2], state[:-2], atol=1e-3)


def test_a_joint_trajectory_is_followed_smoothly_and_a_bad_one_is_refused(bench):
    messages = pytest.importorskip("trajectory_msgs.msg")

    def send(names, *rows):
        points = [
            messages.JointTrajectoryPoint(
                time_from_start=Duration(sec=time), positions=[position], velocities=speeds
            )
            for time, position, *speeds in rows
        ]
        publisher.publish(messages.JointTrajectory(joint_names=names, points=points))

    start(bench, named("slider"))
    bench.add(SimulatorNode, robot=named("slider"), start=[1.0, 0.0])
    truth = bench.listen(JointState, "ground_truth")
    publisher = bench.publisher(messages.JointTrajectory, "trajectory")
    says(bench, "reached")
    for order, reason in [
        ((["rails"], (1, 2.0)), "unknown reference 'rails'"),
        ((["rail", "force"], (1, 2.0)), "needs 2 positions"),
        ((["rail"], (1, 2.0), (1, 3.0)), "must rise"),
        ((["rail"], (1, math.inf)), "not a usable number"),
    ]:
        send(*order)
        says(bench, "reached", reason)
    send(["rail"], (4, 3.0, 0.0))
    for share in (0.25, 0.5, 0.75):
        bench.spin(1)
        assert truth[-1].position[0] == pytest.approx(1 + 6 * share**2 - 4 * share**3, abs=0.05)
    assert bench.status()["reason"] == ""
    send([])
    says(bench, "reached")
    assert truth[-1].position[0] == pytest.approx(2.69, abs=0.08)


@pytest.mark.parametrize(("function", "duration", "status"), [("bare", 4, 0), ("slider", 0.5, 1)])
@pytest.mark.thorough
def test_a_launch_ends_with_its_result(launch, tmp_path, function, duration, status):
    changes = params_file(tmp_path, duration=duration, pace=100, delay=0.05)
    command = launch("robot", f"robot:={named(function)}", "sim:=builtin", changes)
    with launched(command, tmp_path) as process:
        assert process.wait(HANG) == status, (tmp_path / "log").read_text()
    run, summary = read_run(tmp_path / "run")
    assert (summary["goal_distance"] < 0.05, summary["failures"]) == (status == 0, 0)
    assert np.abs(run["force"]).max() >= 2
    assert "Traceback" not in (tmp_path / "log").read_text()
