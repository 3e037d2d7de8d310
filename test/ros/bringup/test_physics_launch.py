"""The three robots over DDS, in MuJoCo and, where it is installed, in Gazebo."""

import os
import shutil

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from ros_paths import path_message
from ros_support import HANG, launched, params_file
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from support import NMPC, assert_balances, assert_settles, read_run
from visualization_msgs.msg import MarkerArray

from nmpc_ros.ros.bringup.gazebo import find_bridge
from nmpc_ros.ros.nodes.controller import ControllerNode
from nmpc_ros.ros.nodes.simulated.adapter import AdapterNode
from nmpc_ros.ros.nodes.simulated.body import BodyNode
from nmpc_ros.ros.nodes.simulated.simulator import SimulatorNode


def assert_passes(run, summary):
    assert summary["reached"]
    assert summary["goal_distance"] < 0.2
    assert summary["min_clearance"] > 0
    assert np.abs(run["y"]).max() > 0.5


def run_in(sim, command, folder):
    if sim == "mujoco":
        pytest.importorskip("mujoco", reason="needs the [mujoco] extra")
    elif not (shutil.which("gz") and find_bridge()):
        pytest.skip("needs Gazebo Harmonic and ros_gz_bridge")
    with launched([*command, f"sim:={sim}", "gui:=false"], folder, GZ_IP="127.0.0.1") as process:
        assert process.wait(HANG) == 0, (folder / "log").read_text()
    assert "Traceback" not in (folder / "log").read_text()
    return read_run(folder / "run")


@pytest.mark.parametrize("sim", ["mujoco", "gazebo"])
@pytest.mark.parametrize(
    ("scenario", "check"),
    [
        ("summit_avoidance", assert_passes),
        ("quadrotor_tracking", assert_settles),
        ("pendulum_swingup", assert_balances),
    ],
)
@pytest.mark.thorough
def test_the_robot_does_its_task(launch, tmp_path, sim, scenario, check):
    check(*run_in(sim, launch(scenario), tmp_path))


@pytest.mark.parametrize(("mass_factor", "yaw"), [(1.15, 0), (1, np.pi / 2), (1, np.pi)])
def test_a_heavier_or_turned_quadrotor_settles_in_gazebo(launch, tmp_path, mass_factor, yaw):
    changes = f"mass_factor: {mass_factor}, start: [1, 1, 1, {yaw}]"
    (tmp_path / "other.yaml").write_text(f"simulator: {{ros__parameters: {{{changes}}}}}")
    command = launch("quadrotor_tracking", "params_file:=other.yaml")
    run, summary = run_in("gazebo", command, tmp_path)
    assert_settles(run, summary)
    assert np.cos(run["yaw"][-1] - yaw) > np.cos(0.02)


def test_gazebos_lidar_shows_what_the_controller_was_not_told(launch, tmp_path):
    changes = {"ellipses": [], "things": [5, 0, 0.3, 0.25, 0, 0, 0], "laser.beams": 360}
    command = launch("summit_avoidance", params_file(tmp_path, **changes))
    assert_passes(*run_in("gazebo", command, tmp_path))


@pytest.mark.thorough
def test_gazebo_is_told_to_run_once_the_controller_is_active_and_the_bridge_listens(
    bench, tmp_path
):
    """Scripts stand in for Gazebo and its bridge, so that this runs everywhere."""
    told, bridge = tmp_path / "told", tmp_path / "lib/ros_gz_bridge/parameter_bridge"
    bridge.parent.mkdir(parents=True)
    script = f'[ "$1" = service ] || exec sleep 3600\necho "$@" > {told}\necho "data: true"'
    for program in (tmp_path / "gz", bridge):
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    paths = {n: f"{tmp_path}:{os.environ.get(n, '')}" for n in ("PATH", "AMENT_PREFIX_PATH")}
    words = "sim:=gazebo", "gui:=false", "out:=run", f"namespace:={bench.namespace}"
    with launched([*NMPC, "launch", "pendulum_swingup", *words], tmp_path, **paths):
        bench.wait(lambda: "Gazebo waits" in (tmp_path / "log").read_text())
        bench.wait(lambda: bench.lifecycle_state() == "active")
        bench.pause(1)
        assert not told.exists()
        bench.listen(Float64, "actuators/cart")
        bench.wait(lambda: "Gazebo runs" in (tmp_path / "log").read_text())
    assert "pause: false" in told.read_text()


def test_the_quadrotor_takes_a_goal_in_three_dimensions_and_is_left_with_thrust(bench):
    bench.add(ControllerNode, robot="quadrotor", obstacle_timeout=0, autostart=True).start()
    bench.add(SimulatorNode, robot="quadrotor")
    bench.add(lambda **options: BodyNode("quadrotor", "odom", **options))
    commands, odometry = bench.listen(Float64MultiArray, "command"), bench.listen(Odometry, "odom")
    bodies = bench.listen(MarkerArray, "body")
    goals = bench.publisher(PoseStamped, "goal_pose")
    goals.publish(path_message([(0.5, 0, 0.5, 0.7)], "odom", 0).poses[0])
    bench.until(lambda: bench.status()["state"] == "reached")
    for place in (odometry[-1].pose.pose.position, bodies[-1].markers[0].pose.position):
        assert (place.x, place.z) == pytest.approx((0.5, 0.7), abs=0.06)
    assert bench.transition("deactivate")
    bench.spin(0.2)
    assert list(commands[-1].data) == pytest.approx([9.6, 0, 0, 0], abs=0.2)
    assert bench.probe.count_publishers(f"/{bench.namespace}/cmd_vel") == 0


def test_joint_states_in_any_order_among_others_and_incomplete(bench):
    bench.add(ControllerNode, robot="cart_pendulum", goal=[0.0], autostart=True).start()
    joints, messages = bench.publisher(JointState, "joint_states"), []
    bench.probe.create_timer(0.01, lambda: [joints.publish(message) for message in messages[:1]])
    upright = {"name": ["pole", "lamp", "cart"], "position": [np.pi, 7.0, 0.0]}
    for message, state, reason in [
        (JointState(name=["lamp"]), "waiting", "arrived on joint_states"),
        (JointState(**upright), "waiting", "lacks the position or velocity of 'cart'"),
        (JointState(**upright, velocity=[0.0, 7.0, 0.0]), "reached", ""),
        (JointState(**upright, velocity=[np.nan] * 3), "stopped", "not a usable number"),
    ]:
        messages[:] = [message]
        bench.until(
            lambda s=state, r=reason: bench.status()["state"] == s and r in bench.status()["reason"]
        )


@pytest.mark.parametrize(
    ("robot", "command", "topic"),
    [("summit", [1.0, 0.1], "rear_left_wheel"), ("cart_pendulum", [30.0], "cart")],
)
def test_an_adapter_drops_an_old_command(bench, robot, command, topic):
    bench.add(AdapterNode, robot=robot, command_timeout=0.2)
    outputs = bench.listen(Float64, f"actuators/{topic}")
    commands = bench.publisher(Float64MultiArray, "command")
    bench.until(lambda: outputs)
    commands.publish(Float64MultiArray(data=command))
    bench.until(lambda: outputs[-1].data > 5)
    bench.until(lambda: outputs[-1].data == 0)
