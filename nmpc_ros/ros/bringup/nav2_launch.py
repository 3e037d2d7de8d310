"""Nav2's own navigation launch, with our nodes where its controller_server stood."""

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
from nmpc_ros.ros.bringup.ros_launch import ParentDeathSignal, lasting_folder, parameter_file
from nmpc_ros.ros.bringup.subprocess_call import call_in_subprocess, installed_python
from nmpc_ros.ros.nav2.distros import missing
from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.outcome import Setup
from nmpc_ros.ros.nav2.timeouts import write_patient_copy
from nmpc_ros.ros.nodes.main import TOGETHER

# Any other argument of Nav2's navigation_launch.py is passed on to it.
_ARGUMENTS = {
    "params_file": ("", "Nav2's parameter file, with or without our sections. Default: Nav2's own"),
    "nmpc_params_file": ("", "A file of our parameters, which win over all in params_file"),
    "namespace": ("", "For all the nodes and their topics"),
    "use_sim_time": ("false", "Follow /clock"),
    "autostart": ("true", "Have the lifecycle manager start the nodes"),
    "use_respawn": ("False", "Start a node again if it ends"),
    "log_level": ("info", "Of every node"),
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

    theirs = read(given["params_file"] or str(_share("nav2_bringup") / "params/nav2_params.yaml"))
    ours = [read(given["nmpc_params_file"])] if given["nmpc_params_file"] else []
    has_smoother = _is_on(given["navigation"])
    setup = call_in_subprocess(
        "nmpc_ros.ros.nav2.setup", "set_up", theirs, ours, has_smoother, python=installed_python()
    )
    actions, log = _our_nodes(setup, given), setup.log
    if _is_on(given["navigation"]):
        given["params_file"] = str(lasting_folder() / "nav2_params.yaml")
        log = log + write_patient_copy(theirs, Path(given["params_file"]))
        if _is_on(given.get("use_composition", "")):
            log.append("use_composition is off: Nav2's list of components names its controller")
        given["use_composition"] = "False"
        actions = _navigation_with(actions)
    # Before Lyrical, Nav2 leaves this to the launch file that includes it.
    if namespace and not pushed and not any(isinstance(a, PushRosNamespace) for a in _all(actions)):
        actions.insert(0, PushRosNamespace(namespace))
    return [LogInfo(msg="\n".join(log)), *actions]


def _our_nodes(setup: Setup, given: dict[str, str]) -> list[Any]:
    clock = {"use_sim_time": _is_on(given["use_sim_time"])}

    def start(context: Any) -> list[Any]:
        space = context.launch_configurations.get("ros_namespace", "").rstrip("/")
        sections = {
            f"{space}/controller_server": setup.controller | clock,
            f"{space}/obstacle_node": setup.obstacles | clock,
        }
        programs = {"controller_server": [TOGETHER]}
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
                arguments=[*words, "--ros-args", "--log-level", given["log_level"]],
                remappings=_REMAPPINGS + setup.remappings,
            )
            for executable, words in programs.items()
        ]

    return [OpaqueFunction(function=start)]  # only then is the namespace known


def _navigation_with(ours: list[Any]) -> list[Any]:
    path = _share("nav2_bringup") / "launch/navigation_launch.py"
    actions = get_launch_description_from_python_launch_file(str(path)).entities
    if not any(map(_is_controller, _all(actions))):
        raise InputError(f"{path} starts no controller_server for us to stand in for")
    for action in _all(actions):
        if isinstance(action, Node) and not _is_controller(action):
            _share(action.node_package)
    return list(_replaced(actions, ours))


def _replaced(actions: list[Any], ours: list[Any]) -> Iterator[Any]:
    for action in actions:
        if isinstance(action, GroupAction):  # its entities include those that open its scope
            inner = _replaced(action.get_sub_entities(), ours)
            yield GroupAction(list(inner), scoped=False, condition=action.condition)
        else:
            yield from ours if _is_controller(action) else [action]


def _all(actions: list[Any]) -> Iterator[Any]:
    for action in actions:
        yield from _all(action.get_sub_entities()) if isinstance(action, GroupAction) else [action]


def _is_controller(action: Any) -> bool:
    return isinstance(action, Node) and action.node_package == "nav2_controller"


def _share(package: str) -> Path:
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        raise missing(package) from None


def _is_on(word: str) -> bool:
    return word.lower() in ("true", "1")
