"""The released console scripts, topics, services, actions, launch arguments and diagnostics."""

import re
import runpy
import shutil
import sys
import time
from importlib.util import find_spec

import pytest
import yaml

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

import support
from geometry_msgs.msg import Twist
from nav2_interfaces import provide
from rcl_interfaces.srv import ListParameters
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from releases import ARM, RELEASES, STORED_1, STORED_2, assert_has_the_form_of, frozen
from ros_support import HANG, launched, params_file

from nmpc_ros import InputError
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.ros.bringup.graph import describe
from nmpc_ros.ros.nodes.lockstep import ClockHold

ACTIVE = "--ros-args -p autostart:=true"
# The node's name, and its script with arguments.
PROGRAMS = {
    "controller": ("nmpc_controller", f"nmpc_controller {ACTIVE}"),
    "controller_stamped": (
        "nmpc_controller",
        f"nmpc_controller {ACTIVE} -p cmd_vel_type:=twist_stamped",
    ),
    "controller_pendulum": (
        "nmpc_controller",
        f"nmpc_controller {ACTIVE} -p robot:=cart_pendulum",
    ),
    "obstacles": ("obstacle_node", "obstacle_node"),
    "simulator": (
        "simulator",
        "nmpc_simulator --wait-for-recorder --engine builtin --scenario parameters.yaml "
        "--ros-args -p laser.beams:=9 -p use_sim_time:=true",
    ),
    "simulator_pendulum": ("simulator", "nmpc_simulator --ros-args -p robot:=cart_pendulum"),
    "recorder": ("recorder", "nmpc_recorder . title --ground-truth --exit-when-done"),
    "adapter": ("adapter", "nmpc_adapter"),
    "adapter_pendulum": ("adapter", "nmpc_adapter --ros-args -p robot:=cart_pendulum"),
    "body": ("body", "nmpc_body summit odom"),
    # Since release 2:
    "controller_arm": ("nmpc_controller", f"nmpc_controller {ACTIVE} -p robot:={ARM}"),
    "simulator_arm": ("simulator", f"nmpc_simulator --ros-args -p robot:={ARM}"),
    "obstacles_together": (
        "obstacle_node",
        "nmpc_controller --with-obstacle-node --ros-args -p robot:=diff_drive -p scan_topics:=front"
        " -p cloud_topics:=points -p map_topics:=map -p costmap_topics:=costmap",
    ),
    "nav2_server": ("controller_server", f"controller_server --with-obstacle-node {ACTIVE}"),
    "nav2_costmap": ("obstacle_node", "local_costmap --ros-args -p mask_topics:=mask"),
}
THOROUGH = "simulator_arm", "nav2_server", "nav2_costmap"
NAMES = frozen("release_2", "names")  # which include release 1's
ARGUMENTS = NAMES["listed"]["Launch"]
CONTROLLER_KEYS = [
    *("state", "reason", "clearance", "failures", "offset", "outliers", "missed_deadlines"),
    *("preparation_us", "feedback_us"),
    *[
        f"timing_us.{phase}.{statistic}"
        for phase in ("preparation", "feedback", "step")
        for statistic in ("median", "p99", "max")
    ],
]


def console_script(name):
    """What pip would install for it from this setup.py."""
    setup = (support.ROOT / "setup.py").read_text()
    module, function = re.search(rf'"{name} = ([\w.]+):(\w+)"', setup).groups()
    return [sys.executable, "-c", f"from {module} import {function}; exit({function}())"]


def declared_by(launch_file):
    description = runpy.run_path(str(launch_file))["generate_launch_description"]()
    return {argument.name for argument in description.get_launch_arguments()}


def interface_of(bench, node):
    """As statements, so that a node which offers more still makes them all."""
    probe, space, found = bench.probe, f"/{bench.namespace}", set()

    def own(endpoints):
        return [e for e in endpoints if (e.node_namespace, e.node_name) == (space, node)]

    for topic, _ in probe.get_topic_names_and_types():
        name = topic.removeprefix(f"{space}/")
        for endpoint in own(probe.get_publishers_info_by_topic(topic)):
            found.add(f"publishes {name} as {endpoint.topic_type}")
            if endpoint.qos_profile.reliability == ReliabilityPolicy.RELIABLE:
                found.add(f"publishes {name} reliably")
            if endpoint.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                found.add(f"publishes {name} latched")
        for endpoint in own(probe.get_subscriptions_info_by_topic(topic)):
            found.add(f"takes {name} as {endpoint.topic_type}")
            if endpoint.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                found.add(f"takes {name} from best effort")
    for service, (kind,) in probe.get_service_names_and_types_by_node(node, space):
        found.add(f"serves {service.removeprefix(f'{space}/')} as {kind}")
    return found | {f"reports {key}" for key in bench.status(node)}


@pytest.mark.parametrize(
    "program", [support.thorough(name) if name in THOROUGH else name for name in PROGRAMS]
)
@pytest.mark.thorough
def test_a_console_script_has_its_topics_and_services(bench, tmp_path, program):
    node, line = PROGRAMS[program]
    script, *words = line.split()
    if "nav2" in program:
        provide("nav2_msgs", "bond")
    shutil.copy(STORED_1 / "runs/summit_avoidance/parameters.yaml", tmp_path)
    shutil.copy(STORED_2 / "scenarios/arm.py", tmp_path)
    command = [*console_script(script), *words, "--ros-args", "-r", f"__ns:=/{bench.namespace}"]
    wanted = {line for r in RELEASES for line in frozen(r, "interfaces").get(program, ())}
    known = bench.probe.get_node_names_and_namespaces
    assert wanted
    with launched(command, tmp_path, PYTHONPATH=":".join(sys.path)) as process:
        bench.wait(lambda: (node, f"/{bench.namespace}") in known() or process.poll() is not None)
        assert process.poll() is None, (tmp_path / "log").read_text()
        bench.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
        discovered = time.monotonic() + HANG / 10  # it has started, and has made all it will make
        bench.wait(lambda: wanted <= interface_of(bench, node) or time.monotonic() > discovered)
        assert wanted - interface_of(bench, node) == set()


@pytest.mark.thorough
def test_a_launch_with_each_argument_and_the_keys_of_its_diagnostics(bench, tmp_path):
    words = "sim:=builtin robot:=diff_drive solver:=sqp avoidance:=potential use_sim_time:=true"
    words += f" gui:=false rviz:=false out:=run exit_when_done:=true namespace:={bench.namespace}"
    words += f" {params_file(tmp_path, goal=[2, 0], ellipses=[1, 2, 0.2, 0.2, 0])}"
    words += " one_process:=true remap:=cmd_vel:=base/cmd_vel"
    assert {word.partition(":=")[0] for word in words.split()} == set(ARGUMENTS)
    commands = bench.listen(Twist, "base/cmd_vel")
    ClockHold(bench.probe)  # so that the run cannot pass unheard
    with launched(
        [*console_script("nmpc"), "launch", "robot", *words.split()], tmp_path
    ) as process:
        bench.wait(lambda: process.poll() is not None)
    assert process.returncode == 0, (tmp_path / "log").read_text()
    assert commands
    assert set(CONTROLLER_KEYS) <= bench.status().keys()
    assert {"in_sight", "avoidance"} <= bench.status("obstacle_node").keys()
    assert bench.status("obstacle_node")["avoidance"] == "potential"
    assert_has_the_form_of(tmp_path / "run", STORED_1 / "runs/robot_diff_drive")
    written = yaml.safe_load((tmp_path / "run/parameters.yaml").read_text())
    assert written["nmpc_controller"]["ros__parameters"]["solver"] == "sqp"


def test_the_diagnostics_keep_their_states():
    assert set(NAMES["states"]) <= {mode.value for mode in Mode}


@pytest.mark.parametrize(
    "argument", ["sim:=none", "sim:=mujoco", "sim:=gazebo", "rviz:=true", "one_process:=false"]
)
def test_the_other_values_are_taken_or_name_what_to_install(tmp_path, argument):
    name, value = argument.split(":=")
    try:
        outcome = describe("summit_avoidance", {name: value, "out": str(tmp_path)})[0].name
    except InputError as error:
        outcome = str(error)
    assert outcome == "nmpc_controller" or "install" in outcome


@pytest.mark.parametrize("scenario", NAMES["listed"]["Scenarios"])
def test_each_launch_file_starts_its_scenario(scenario, tmp_path):
    file = support.ROOT / f"launch/{scenario}.launch.py"
    assert f'launch_description("{scenario}")' in file.read_text()
    assert describe(file.name, {"out": str(tmp_path)})[0].executable == "nmpc_controller"
    if find_spec("launch_ros"):
        assert set(ARGUMENTS) <= declared_by(file)


def test_the_launch_file_for_nav2_has_its_arguments():
    file = support.ROOT / "launch/nav2.launch.py"
    if find_spec("launch_ros"):
        declared = declared_by(file)
    else:  # it cannot be imported, so read the table in the module that it calls
        (module,) = re.findall(r"from (nmpc_ros\S+) import", file.read_text())
        source = (support.ROOT / f"{module.replace('.', '/')}.py").read_text()
        declared = set(re.findall(r'^    "(\w+)": ', source, re.MULTILINE))
    assert set(NAMES["nav2_arguments"]) <= declared
