"""nmpc launch"""

from __future__ import annotations

from argparse import Namespace
from importlib.util import find_spec

from nmpc_ros.cli.assignments import split_assignments
from nmpc_ros.core.errors import InputError
from nmpc_ros.ros.bringup.runner import run_graph
from nmpc_ros.ros.bringup.subprocess_call import call_in_subprocess


def run(arguments: Namespace) -> int:
    given = split_assignments(arguments.arguments, ":=")
    if find_spec("rclpy") is None:
        raise InputError(
            "launching needs ROS 2. Source it, or on x86-64 Linux install this package with its "
            "[ros] extra. To simulate without ROS: nmpc simulate summit_avoidance"
        )
    return run_graph(
        call_in_subprocess("nmpc_ros.ros.bringup.graph", "describe", arguments.scenario, given)
    )
