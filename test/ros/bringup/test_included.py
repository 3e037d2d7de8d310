"""Our launch file inside a user's own, under the real `ros2 launch`."""

import re
import subprocess

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from ros_support import HANG, has_ros2_launch, launched
from support import ROOT

pytestmark = pytest.mark.skipif(
    not has_ros2_launch(), reason="needs `ros2 launch` and this package in a sourced workspace"
)

PARENT = """\
from launch import LaunchDescription
from launch.actions import *
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, PushRosNamespace, SetParameter, SetRemap

def ours(**arguments):
    source = PythonLaunchDescriptionSource({file!r})
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([PushRosNamespace({namespace!r}), {actions}])
"""


def parent(bench, folder, actions, *words):
    file = str(ROOT / "launch/robot.launch.py")
    text = PARENT.format(file=file, namespace=bench.namespace, actions=actions)
    (folder / "parent.launch.py").write_text(text)
    return launched(["ros2", "launch", folder / "parent.launch.py", *words], folder)


def test_it_takes_what_is_passed_or_pushed_and_no_other_argument(bench, tmp_path):
    (tmp_path / "parent.yaml").write_text("/**: {ros__parameters: {margin: 0.7}}")
    (tmp_path / "fleet.yaml").write_text(
        f"/{bench.namespace}/left/**: {{ros__parameters: {{margin: 0.3}}}}"
    )
    actions = """
        SetParameter("use_sim_time", True), SetRemap("odom", "wheels"),
        GroupAction([ours(namespace="left", params_file="fleet.yaml")]),
        ours(),
        DeclareLaunchArgument("rviz", default_value="their own"),
        LogInfo(msg=["after: ", LaunchConfiguration("rviz"), ", ", LaunchConfiguration("sim")]),
    """
    words = "params_file:=parent.yaml", "namespace:=parent", "sim:=webots"
    with parent(bench, tmp_path, actions, *words) as process:
        bench.wait(lambda: "after: " in (tmp_path / "log").read_text() or process.poll())
        assert "after: their own, webots" in (tmp_path / "log").read_text()
        assert bench.get("margin", "left/nmpc_controller") == 0.3
        assert bench.get("margin") not in (0.3, 0.7)
        assert bench.get("use_sim_time", "obstacle_node") is True
        bench.wait(lambda: bench.probe.count_subscribers(f"/{bench.namespace}/wheels"))
    assert "ignores params_file" in (tmp_path / "log").read_text()


def test_no_node_outlives_a_launch_whose_next_action_fails(bench, tmp_path):
    actions = 'ours(), Node(package="nmpc_ros", executable="is_not_installed")'
    with parent(bench, tmp_path, actions) as process:
        assert process.wait(HANG) == 1
    assert "is_not_installed" in (tmp_path / "log").read_text()
    # It fails while its processes start, and so never learns their ids.
    ours, listing = re.compile(rf"__ns:=/{bench.namespace}\b"), ["ps", "-ww", "-A", "-o", "args="]
    bench.wait(lambda: not ours.search(subprocess.check_output(listing, text=True)))


def test_a_launch_prefix_still_reaches_the_nodes_that_it_is_for(bench, tmp_path):
    words = "--launch-prefix", "echo prefixed", "--launch-prefix-filter", "nmpc_controller"
    with parent(bench, tmp_path, "ours()", *words) as process:
        assert process.wait(HANG) == 0
    found = re.findall(r"prefixed \S+/(\w+)", (tmp_path / "log").read_text())
    assert found == ["nmpc_controller"]


def test_a_misspelt_argument_is_pointed_out(bench, tmp_path):
    with parent(bench, tmp_path, 'ours(param_file="mine.yaml", colour="red")') as process:
        bench.wait(lambda: "process started" in (tmp_path / "log").read_text() or process.poll())
    log = (tmp_path / "log").read_text()
    assert "ignores param_file. Did you mean params_file?" in log
    assert "colour" not in log
