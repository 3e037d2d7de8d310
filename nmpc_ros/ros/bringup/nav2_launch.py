"""Nav2's own navigation launch, with our nodes in place of its controller_server."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction
from launch.frontend.parse_substitution import parse_substitution
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch.utilities import perform_substitutions
from launch_ros.actions import Node, PushRosNamespace

from nmpc_ros.core.errors import InputError
from nmpc_ros.ros.bringup.ros_launch import ParentDeathSignal, parameter_file, temporary_folder
from nmpc_ros.ros.bringup.subprocess_call import call_in_subprocess, installed_python
from nmpc_ros.ros.nav2.distros import missing
from nmpc_ros.ros.nav2.imported_values import Setup
from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.timeouts import write_with_longer_timeouts
from nmpc_ros.ros.nodes.main import WITH_OBSTACLE_NODE

# Any other argument of Nav2's navigation_launch.py is passed on to it.
_ARGUMENTS = {
    "params_file": ("", "Nav2's parameter file, with or without our sections. Default: Nav2's own"),
    "nmpc_params_file": ("", "A file of nmpc_ros parameters, which override params_file"),
    "namespace": ("", "The namespace of all the nodes and their topics"),
    "use_sim_time": ("false", "Follow /clock"),
    "autostart": ("true", "Have the lifecycle manager start the nodes"),
    "use_respawn": ("False", "Restart a node if it exits"),
    "log_level": ("info", "The log level of every node"),
    "one_process": ("true", "False gives each of our two nodes a process of its own"),
    "navigation": ("true", "False starts our nodes alone, for a launch of your own"),
}
_REMAPPINGS = [("/tf", "tf"), ("/tf_static", "tf_static"), ("cmd_vel", "cmd_vel_nav")]


def launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in _ARGUMENTS.items()
    ]
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_start)])])


def _start(context: Any) -> list[Any]:
    given = context.launch_configurations
    for package in ("nav2_msgs", "bond"):
        _share(package)
    namespace, pushed = given["namespace"].strip("/"), given.get("ros_namespace", "").strip("/")

    def read(path: str) -> Nav2File:
        return Nav2File(
            Path(path).expanduser(),
            pushed or namespace,
            lambda text: perform_substitutions(context, parse_substitution(text)),
        )

    nav2_file = read(
        given["params_file"] or str(_share("nav2_bringup") / "params/nav2_params.yaml")
    )
    overrides = [read(given["nmpc_params_file"])] if given["nmpc_params_file"] else []
    has_smoother = _is_on(given["navigation"])
    setup = call_in_subprocess(
        "nmpc_ros.ros.nav2.setup",
        "set_up",
        nav2_file,
        overrides,
        has_smoother,
        python=installed_python(),
    )
    actions, log = _our_nodes(setup, given), setup.log
    if _is_on(given["navigation"]):
        given["params_file"] = str(temporary_folder() / "nav2_params.yaml")
        log = log + write_with_longer_timeouts(nav2_file, Path(given["params_file"]))
        if _is_on(given.get("use_composition", "")):
            log.append("use_composition is turned off, since it would load Nav2's own controller")
        given["use_composition"] = "False"
        actions = _navigation_with(actions)
    # Before Lyrical, Nav2 leaves this to the launch file that includes it.
    if (
        namespace
        and not pushed
        and not any(isinstance(a, PushRosNamespace) for a in _flattened(actions))
    ):
        actions.insert(0, PushRosNamespace(namespace))
    return [LogInfo(msg="\n".join(log)), *actions]


def _our_nodes(setup: Setup, given: dict[str, str]) -> list[Any]:
    clock = {"use_sim_time": _is_on(given["use_sim_time"])}

    def start(context: Any) -> list[Any]:
        namespace = context.launch_configurations.get("ros_namespace", "").rstrip("/")
        sections = {
            f"{namespace}/controller_server": setup.controller | clock,
            f"{namespace}/obstacle_node": setup.obstacles | clock,
        }
        programs = {"controller_server": [WITH_OBSTACLE_NODE]}
        if not _is_on(given["one_process"]):
            programs = {"controller_server": [], "local_costmap": []}
        return [
            Node(
                package="nmpc_ros",
                executable=executable,
                exec_name=executable,
                output="screen",
                prefix=[ParentDeathSignal(executable)],
                respawn=_is_on(given["use_respawn"]),
                respawn_delay=2.0,
                parameters=[parameter_file(sections)],
                arguments=[*options, "--ros-args", "--log-level", given["log_level"]],
                remappings=_REMAPPINGS + setup.remappings,
            )
            for executable, options in programs.items()
        ]

    return [OpaqueFunction(function=start)]  # only then is the namespace known


def _navigation_with(replacement: list[Any]) -> list[Any]:
    path = _share("nav2_bringup") / "launch/navigation_launch.py"
    actions = get_launch_description_from_python_launch_file(str(path)).entities
    if not any(map(_is_controller, _flattened(actions))):
        raise InputError(f"{path} starts no controller_server to replace")
    for action in _flattened(actions):
        if isinstance(action, Node) and not _is_controller(action):
            _share(action.node_package)
    return list(_replaced(actions, replacement))


def _replaced(actions: list[Any], replacement: list[Any]) -> Iterator[Any]:
    for action in actions:
        if isinstance(action, GroupAction):  # its entities include those that open its scope
            inner = _replaced(action.get_sub_entities(), replacement)
            yield GroupAction(list(inner), scoped=False, condition=action.condition)
        else:
            yield from replacement if _is_controller(action) else [action]


def _flattened(actions: list[Any]) -> Iterator[Any]:
    for action in actions:
        yield from (
            _flattened(action.get_sub_entities()) if isinstance(action, GroupAction) else [action]
        )


def _is_controller(action: Any) -> bool:
    return isinstance(action, Node) and action.node_package == "nav2_controller"


def _share(package: str) -> Path:
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        raise missing(package) from None


def _is_on(word: str) -> bool:
    return word.lower() in ("true", "1")
