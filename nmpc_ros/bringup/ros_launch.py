"""The graph as a launch description, for `ros2 launch`."""

from __future__ import annotations

from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from nmpc_ros.bringup.graph import ARGUMENTS, describe
from nmpc_ros.bringup.process import Process


def launch_description(scenario: str) -> LaunchDescription:
    def start(context: Any) -> list[ExecuteProcess]:
        arguments = {name: context.launch_configurations[name] for name in ARGUMENTS}
        return [_action(process) for process in describe(scenario, arguments)]

    declared = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _action(process: Process) -> ExecuteProcess:
    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown or not process.ends_launch:
            return []
        if event.returncode:  # only an exception gives `ros2 launch` a failing exit status
            raise RuntimeError(f"{process.name} ended with status {event.returncode}")
        return [Shutdown(reason=f"{process.name} has finished")]

    shared = {"output": "screen", "on_exit": on_exit, "additional_env": process.environment}
    if not process.is_node:
        return ExecuteProcess(
            cmd=[process.program, *process.arguments], name=process.name, **shared
        )
    return Node(
        package=process.package or "nmpc_ros",
        executable=process.executable,
        name=process.name,
        namespace=process.namespace,
        parameters=[process.parameters],
        arguments=process.arguments,
        **shared,
    )
