"""Which processes a scenario needs. `ros2 launch` and `nmpc launch` both start this graph."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.errors import InputError, choose, unknown
from nmpc_ros.core.settings.files import ros_values
from nmpc_ros.core.settings.share import share_folder
from nmpc_ros.io.runs.run_folder import open_run_folder
from nmpc_ros.robots.registry import find_system
from nmpc_ros.ros.bringup.arguments import ARGUMENTS
from nmpc_ros.ros.bringup.process import Process
from nmpc_ros.ros.nodes.main import WITH_OBSTACLE_NODE

SIMULATORS = ("builtin", "mujoco", "gazebo", "none")
_NAME = r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*"
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}


def describe(scenario_name: str, arguments: Mapping[str, str]) -> list[Process]:
    """Check everything, open the run folder, and list the processes, the controller first."""
    for name in arguments:
        if name not in ARGUMENTS:
            raise unknown("launch argument", name, ARGUMENTS)
    given = {name: value for name, value in arguments.items() if value}

    def flag(name: str, default: bool) -> bool:
        return choose(f"{name} value", given.get(name, str(default)).lower(), _BOOLEANS)

    namespace = given.get("namespace", "").strip("/")
    if namespace and not re.fullmatch(_NAME, namespace, re.ASCII):
        raise InputError(f"the namespace '{namespace}' may hold only letters, digits, _ and /")
    remappings = _remappings(given.get("remap", ""))
    if given.get("sim") == "gazebo":  # a real robot loads no simulator
        from nmpc_ros.ros.bringup.gazebo import check_gazebo, gazebo_pace, gazebo_processes
    scenario = load_scenario(
        scenario_name,
        {name: given[name] for name in ("robot", "solver", "avoidance") if name in given}
        | {"autostart": True},
        files=[Path(given["params_file"]).expanduser()] if "params_file" in given else [],
        namespace=namespace,
        fallbacks={"pace": gazebo_pace()} if given.get("sim") == "gazebo" else {},
    )
    sim = given.get("sim", "none" if scenario.name == "robot" else "builtin")
    if sim not in SIMULATORS:
        raise unknown("simulator", sim, SIMULATORS)
    simulated, rviz = sim != "none", flag("rviz", False)
    if rviz and not shutil.which("rviz2"):
        raise InputError("rviz:=true needs RViz: install ros-$ROS_DISTRO-rviz2 and source ROS")
    exit_when_done = flag("exit_when_done", simulated and not rviz and scenario.controller.has_goal)
    clock = {"use_sim_time": flag("use_sim_time", scenario.use_sim_time or sim == "gazebo")}
    is_one_process = flag("one_process", scenario.name == "robot")
    gui = flag("gui", any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))))
    robot, frame, namespace = scenario.controller.robot, scenario.controller.frame, f"/{namespace}"
    if sim == "mujoco":
        from nmpc_ros.tools.sim.physics.mujoco_plant import check_mujoco, check_mujoco_world

        check_mujoco(robot)
        check_mujoco_world(scenario.simulator)
    elif sim == "gazebo":
        if not clock["use_sim_time"]:
            raise InputError("sim:=gazebo needs use_sim_time: its messages carry its own time")
        check_gazebo(scenario)

    def node(name: str, module: str, **details: Any) -> Process:
        parameters = ros_values(scenario.parameters.get(name, {})) | clock
        return Process(name, module=module, namespace=namespace, parameters=parameters, **details)

    processes = [node("nmpc_controller", "controller")]
    if find_system(robot).is_mobile:
        # Without the obstacle node the controller stops the robot and says why, so it stays up.
        processes.append(node("obstacle_node", "obstacles", ends_launch=False))
    if simulated or exit_when_done or "out" in given:
        folder = open_run_folder(given.get("out", ""), scenario)
        recorder_options = [str(folder), scenario.name] + ["--exit-when-done"] * exit_when_done
        if sim == "gazebo":
            processes += gazebo_processes(scenario, folder, namespace, gui)
        elif simulated:
            options = ["--engine", sim, "--scenario", str(folder / "parameters.yaml")]
            # The clock waits for these to start, or the run's time would pass without them.
            options += [
                f"--expect={name}" for name in ("recorder", *(p.name for p in processes[1:]))
            ]
            processes.append(
                node(
                    "simulator", "simulated.simulator", arguments=["--wait-for-recorder", *options]
                )
            )
            recorder_options.append("--ground-truth")
        processes.append(
            node("recorder", "recorder", arguments=recorder_options, ends_launch=exit_when_done)
        )
    if rviz:
        options = ["-d", str(share_folder() / "resource/nmpc.rviz"), "-f", frame]
        processes.append(Process("rviz2", "rviz2", "", "rviz2", namespace, clock, options))
        if (share_folder() / f"resource/{robot}.urdf").is_file():
            processes.append(
                node("body", "simulated.body", arguments=[robot, frame], ends_launch=False)
            )
    if is_one_process and find_system(robot).is_mobile:
        controller, obstacles = processes[:2]
        processes[:2] = [replace(controller, arguments=[WITH_OBSTACLE_NODE], second_node=obstacles)]
    return [replace(process, remappings=remappings) for process in processes]


def _remappings(text: str) -> list[tuple[str, str]]:
    pairs: dict[str, str] = {}
    for rule in text.replace(",", " ").split():
        old, _, new = rule.partition(":=")
        if not all(
            re.fullmatch(f"(~?/)?{_NAME}", n, re.ASCII) and n[:2] != "__" for n in (old, new)
        ):
            raise InputError(f"remap takes topics as FROM:=TO with spaces between, not '{rule}'")
        if pairs.setdefault(old, new) != new:
            raise InputError(f"remap renames '{old}' twice")
    return list(pairs.items())
