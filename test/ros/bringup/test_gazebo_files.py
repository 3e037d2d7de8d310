"""The models, worlds and bridge files, checked without Gazebo."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support import ROOT, nmpc

from nmpc_ros import InputError
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.robots import cart_pendulum_model, summit_model
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.ros.bringup.gazebo import check_gazebo, write_gazebo_world
from nmpc_ros.ros.bringup.graph import describe
from nmpc_ros.tools.sim.physics.adapters import make_adapter
from nmpc_ros.tools.sim.physics.urdf import Urdf

SCENARIOS = ["summit_two_obstacles", "quadrotor_tracking", "pendulum_swingup"]
ROS_TYPES = {
    "Clock": "rosgraph_msgs/msg/Clock",
    "Odometry": "nav_msgs/msg/Odometry",
    "Model": "sensor_msgs/msg/JointState",
    "LaserScan": "sensor_msgs/msg/LaserScan",
    "Double": "std_msgs/msg/Float64",
    "Actuators": "actuator_msgs/msg/Actuators",
}


def gazebo_topics(robot, urdf):
    """By the rules of Gazebo's stock systems: each topic's type, and the joints that it drives."""
    topics = {"/clock": ("Clock", [])}
    for plugin in urdf.root.findall("gazebo/plugin"):
        system, text = plugin.get("name").rpartition(":")[2], plugin.findtext
        topic, kind, joint = {
            "OdometryPublisher": (text("odom_topic"), "Odometry", None),
            "JointStatePublisher": (text("topic"), "Model", None),
            "JointController": (text("topic"), "Double", (text("joint_name"), "velocity")),
            "JointPositionController": (text("topic"), "Double", (text("joint_name"), "position")),
            "ApplyJointForce": (
                f"/model/{robot}/joint/{text('joint_name')}/cmd_force",
                "Double",
                (text("joint_name"), "force"),
            ),
            "MulticopterMotorModel": (
                f"/{text('robotNamespace')}/{text('commandSubTopic')}",
                "Actuators",
                (text("jointName"), "rotor"),
            ),
        }[system]
        topics.setdefault(topic, (kind, []))[1].extend(filter(None, [joint]))
    return topics | {s.findtext("topic"): ("LaserScan", []) for s in urdf.root.iter("sensor")}


@pytest.mark.parametrize("robot", ["summit", "quadrotor", "cart_pendulum"])
def test_names_agree_between_model_bridge_and_nodes(robot):
    urdf, adapter, joints = Urdf(robot), make_adapter(robot), find_robot(robot).joints
    bridge = yaml.safe_load((ROOT / f"resource/{robot}_bridge.yaml").read_text())
    topics = gazebo_topics(urdf.root.get("name"), urdf)
    assert {row["gz_topic_name"] for row in bridge} == set(topics)
    driven, incoming = {}, set()
    for row in bridge:
        kind, drives = topics[row["gz_topic_name"]]
        assert (row["gz_type_name"], row["ros_type_name"]) == (f"gz.msgs.{kind}", ROS_TYPES[kind])
        assert row["direction"] == ("ROS_TO_GZ" if drives else "GZ_TO_ROS")
        if drives:
            driven[row["ros_topic_name"]] = drives
        else:
            incoming.add(row["ros_topic_name"])
    assert [drive for t in adapter.topics for drive in driven[t]] == list(adapter.drives.items())
    assert incoming - {"scan"} == {"/clock", "joint_states" if joints else "odom"}
    assert {*joints, *adapter.drives} <= set(urdf.joints)
    numbers = [int(element.text) for element in urdf.root.iter("actuator_number")]
    assert numbers == list(range(len(urdf.rotors)))


def test_the_urdfs_have_the_masses_of_the_papers():
    mass, centre, inertia = (summit := Urdf("summit")).mass_properties()
    expected = summit_model.MASS, summit_model.INERTIA, 0, summit_model.TO_FRONT
    found = mass, inertia[2], centre[0], summit.position_of("front_left_steering")[0]
    assert found == pytest.approx(expected, abs=1e-4)
    links = Urdf("cart_pendulum").links
    masses = [float(links[name].find("inertial/mass").get("value")) for name in ("carriage", "bob")]
    assert masses == [cart_pendulum_model.CART_MASS, cart_pendulum_model.BOB_MASS]
    assert links["bob"].find("inertial/origin").get("xyz") == f"0 0 {-cart_pendulum_model.LENGTH}"


def sdformat(*words):
    """Gazebo's own parser, under its present name or Debian's."""
    for tool in filter(shutil.which, ("gz", "ign")):
        result = subprocess.run([tool, "sdf", *words], capture_output=True, text=True, check=False)
        return result.stdout + result.stderr
    return pytest.skip("needs sdformat's command line: libsdformat-dev and ignition-tools, or gz")


@pytest.mark.parametrize(
    ("name", "changes"),
    [*((name, {}) for name in SCENARIOS), ("summit_avoidance", {"laser.beams": 90})],
)
def test_sdformat_reads_the_world_with_its_robot(name, changes, tmp_path):
    scenario = load_scenario(name, changes)
    world = write_gazebo_world(tmp_path, scenario)
    assert "Valid." in sdformat("-k", world)
    printed = sdformat("-p", world)
    assert "Error" not in printed
    model = ElementTree.fromstring(printed[printed.index("<sdf") : printed.index("</sdf>") + 6])
    joints = {joint.get("name") for joint in model.iter("joint")}
    assert set(make_adapter(scenario.controller.robot).drives) <= joints
    assert [int(element.text) for element in model.iterfind(".//horizontal/samples")] == list(
        changes.values()
    )


def test_a_world_has_the_scenarios_obstacles(tmp_path):
    ellipses = [[5, 1, 0.6, 0.2, 0.5], [9, -2, 0.3, 0.4, 0]]
    world = write_gazebo_world(tmp_path, load_scenario("summit_avoidance", {"ellipses": ellipses}))
    found = []
    for model in ElementTree.parse(world).iterfind("world/model[@name!='floor']"):
        x, y, *_, yaw = map(float, model.findtext("pose").split())
        points = [point.text.split() for point in model.iterfind("link/collision//point")]
        found.append([x, y, *np.array(points, float).max(axis=0), yaw])
    assert found == ellipses


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"simulator.delay": 0.1}, "has no delay"),
        ({"things": [1, 1, 1, 1, 0, 1, 0]}, "has no moving obstacles"),
        ({"map": "office.yaml"}, "has no map: .* sim:=builtin"),
        ({"walkers": [1, 1, 2, 2, 1, 0.25]}, "has no walkers: .* sim:=builtin"),
        ({"laser.sweeps": True}, "has no laser.sweeps"),
        ({"drift": 0.01}, "has no drift"),
        ({"robot": "omni"}, "omni has no URDF"),
    ],
)
def test_what_gazebo_would_leave_out_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        check_gazebo(load_scenario("robot", changes))


@pytest.mark.parametrize(
    ("cores", "setting", "pace"), [(2, "rate: 50", 0.33), (16, "rate: 50", 1), (2, "pace: 1", 1)]
)
def test_gazebo_is_slowed_on_few_cores_unless_told(cores, setting, pace, tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: cores)
    monkeypatch.setattr("nmpc_ros.ros.bringup.gazebo.check_gazebo", lambda scenario: None)
    (tmp_path / "own.yaml").write_text(f"simulator: {{ros__parameters: {{{setting}}}}}")
    words = {"sim": "gazebo", "out": str(tmp_path), "params_file": str(tmp_path / "own.yaml")}
    describe("pendulum_swingup", words)
    world = ElementTree.parse(tmp_path / "world.sdf")
    assert float(world.findtext(".//real_time_factor")) == pace


def test_without_gazebo_a_message_says_what_to_install(tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")
    result = nmpc("launch", "summit_avoidance", "sim:=gazebo", cwd=tmp_path, PATH=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "apt install ros-jazzy-ros-gz" in result.stderr
