"""nmpc simulate"""

from __future__ import annotations

import json
import shlex
from argparse import Namespace

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.scenario.simulator_settings import ENGINES
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.io.runs.run_folder import exit_status, open_run_folder, save_run, verdict
from nmpc_ros.tools.sim.closed_loop import make_loop
from nmpc_ros.tools.sim.physics.mujoco_plant import check_mujoco, check_mujoco_world

_EXAMPLE_GOALS = {"quadrotor": [1, 1, 1], "cart_pendulum": [0]}


def run(arguments: Namespace) -> int:
    if arguments.sim == "gazebo":
        launch = shlex.join(["nmpc", "launch", arguments.scenario, "sim:=gazebo"])
        raise InputError(f"Gazebo runs under ROS: {launch}")
    if arguments.sim not in ENGINES:
        raise unknown("simulator", arguments.sim, ENGINES)
    overrides = typed_assignments(arguments.set)
    overrides |= {n: getattr(arguments, n) for n in ("solver", "qp") if getattr(arguments, n)}
    scenario = load_scenario(arguments.scenario, overrides)
    if not scenario.controller.has_goal:
        goal = _EXAMPLE_GOALS.get(scenario.controller.robot, [5, 0])
        raise InputError(f"{scenario.name} has no goal: give one, as in --set 'goal={goal}'")
    if arguments.sim == "mujoco":
        check_mujoco_world(scenario.simulator)
        check_mujoco(scenario.simulator.robot)
    folder = open_run_folder(arguments.out, scenario)
    recording = make_loop(scenario, arguments.sim).run()
    summary = save_run(folder, scenario, recording)
    if arguments.json:
        print(json.dumps(summary, indent=2))
    else:
        print(f"{verdict(summary, recording.unit)}\nreport: {folder / 'report.png'}")
    return exit_status(summary)
