"""Starts the scenario in config/quadrotor_tracking.yaml."""

from launch import LaunchDescription

from nmpc_ros.ros.bringup.ros_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("quadrotor_tracking")
