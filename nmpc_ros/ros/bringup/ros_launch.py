"""The graph as a launch description, for `ros2 launch`."""

from __future__ import annotations

import atexit
import posixpath
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription, Substitution
from launch.actions import ExecuteProcess, Shutdown
from launch_ros.actions import Node

from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.ros.bringup.arguments import ARGUMENTS
from nmpc_ros.ros.bringup.launch_scope import scoped_description
from nmpc_ros.ros.bringup.parent_death import parent_death_prefix
from nmpc_ros.ros.bringup.process import Process
from nmpc_ros.ros.bringup.subprocess_call import call_in_subprocess, installed_python


def launch_description(scenario: str) -> LaunchDescription:
    def start(context: Any) -> list[ExecuteProcess]:
        arguments = {name: context.launch_configurations[name] for name in ARGUMENTS}
        pushed = context.launch_configurations.get("ros_namespace", "")
        arguments["namespace"] = posixpath.join(pushed, arguments["namespace"])
        processes = call_in_subprocess(
            "nmpc_ros.ros.bringup.graph", "describe", scenario, arguments, python=installed_python()
        )
        return [_action(process) for process in processes]

    return scoped_description({name: ("", text) for name, text in ARGUMENTS.items()}, start)


class ParentDeathSignal(Substitution):
    """Ends a process with its launch, which would leave it running if a later action failed."""

    def __init__(self, executable: str) -> None:
        super().__init__()
        self._executable = executable

    def perform(self, context: Any) -> str:
        given = context.launch_configurations  # a prefix would otherwise replace --launch-prefix
        is_wanted = re.match(given.get("launch-prefix-filter", ""), self._executable)
        users_prefix = given.get("launch-prefix", "") if is_wanted else ""
        return f"{shlex.join(parent_death_prefix())} {users_prefix}"


def temporary_folder() -> Path:
    """A folder that is removed when the launch ends."""
    folder = tempfile.mkdtemp(prefix="nmpc_ros-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def parameter_file(sections: dict[str, dict[str, Any]]) -> str:
    """For a process with two nodes, since launch itself can pass only one node's parameters."""
    write_parameter_file(file := temporary_folder() / "parameters.yaml", sections)
    return str(file)


def _action(process: Process) -> ExecuteProcess:
    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown or not process.ends_launch:
            return []
        if event.returncode:  # only an exception gives `ros2 launch` a failing exit status
            raise RuntimeError(f"{process.name} ended with status {event.returncode}")
        return [Shutdown(reason=f"{process.name} has finished")]

    shared = {"output": "screen", "on_exit": on_exit, "additional_env": process.environment}
    shared["prefix"] = [ParentDeathSignal(process.executable)]
    if not process.is_node:
        return ExecuteProcess(
            cmd=[process.program, *process.arguments], name=process.name, **shared
        )
    return Node(
        package=process.package or "nmpc_ros",
        executable=process.executable,
        exec_name=process.name,  # or its log lines would bear the name of the prefix
        name=None if process.second_node else process.name,  # it would rename both
        namespace=process.namespace,
        parameters=[
            parameter_file(process.sections) if process.second_node else process.parameters
        ],
        arguments=process.arguments,
        remappings=process.remappings,
        **shared,
    )
