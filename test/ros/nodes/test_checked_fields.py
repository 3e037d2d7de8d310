"""Humble checks the type of every field of a message. Later distributions do so only if asked."""

import subprocess
import sys

import pytest
from support import ROOT, environment

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from ros_support import HANG

# The launch tests do the same for whole runs.
TESTS = [
    "ros/nodes/test_nodes.py::test_detections_become_obstacles_with_velocity_and_mode",
    "ros/nodes/test_robot_set_up.py::test_a_goal_in_the_robots_own_frame",
    "ros/nodes/test_transforms.py",
    "ros/nav2/test_follow_path.py::test_lyrical_has_tracking_feedback",
    "ros/nav2/test_local_costmap.py::test_the_costmap_and_the_footprint_follow_the_robot",
]


def python(*words):
    variables = environment(ROS_PYTHON_CHECK_FIELDS=1)
    options = {"capture_output": True, "text": True, "timeout": HANG}
    return subprocess.run([sys.executable, *words], cwd=ROOT, env=variables, **options)


@pytest.mark.thorough
def test_the_nodes_fill_their_messages_with_the_right_types():
    assert "'float'" in python("-c", "from geometry_msgs.msg import Point; Point(x=1)").stderr
    result = python("-m", "pytest", "-q", *(f"test/{name}" for name in TESTS))
    assert result.returncode == 0, result.stdout
