"""Starts Nav2's navigation with this package in place of its controller_server."""

from launch import LaunchDescription

from nmpc_ros.ros.bringup.nav2_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description()
