"""Starts the scenario in config/summit_avoidance.yaml."""

from launch import LaunchDescription

from nmpc_ros.ros.bringup.ros_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("summit_avoidance")
