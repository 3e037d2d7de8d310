"""All that a worker on another computer needs for a trial: parameters, robot file and map."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from nmpc_ros.control.scenario.load import Scenario, load_scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import values
from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.perception.map_file import copy_map, read_map
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.robot import GroundRobot

SCENARIO, MAP = "parameters.yaml", "simulated_map.yaml"
_ROBOT = "robot_file.py"
_NOISE = {"noise.position": 0.01, "noise.yaw": 0.01, "noise.yaw_rate": 0.03, "noise.range": 0.01}
_BEAMS = 360
# Unless they are set for the simulator, it takes these from the controller's parameters.
_SHARED = "delay", "lag", "wheelbase"


@dataclass(frozen=True)
class JobBundle:
    files: Mapping[str, bytes]
    seed: int
    misstated: float  # s, the most by which the true delay is off
    by_laser: bool  # otherwise the controller is given the obstacles as ellipses
    code: str  # the digest of the sender's nmpc_ros

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(replace(self)).encode()).hexdigest()[:16]

    def unpack(self, folder: Path) -> Scenario:
        for name, data in self.files.items():
            (folder / name).write_bytes(data)
        return load_scenario(str(folder / SCENARIO))


def trial_scenario(
    name: str, files: list[Path], overrides: Mapping[str, object], by_laser: bool
) -> Scenario:
    """Load a scenario, with sensor noise and a laser as its defaults."""
    plain = load_scenario(name, overrides, files=files)
    robot = plain.controller.robot
    if not isinstance(find_system(robot), GroundRobot):
        raise InputError(f"a trial drives a robot on the ground, not {robot}")
    stated = values(plain.controller)
    fallbacks: dict[str, object] = {**_NOISE, **{n: stated[n] for n in _SHARED if n in stated}}
    fallbacks["laser.beams"] = _BEAMS * by_laser
    scenario = load_scenario(name, overrides, files=files, fallbacks=fallbacks)
    if scenario.simulator.map and not by_laser:
        raise InputError("a map's walls cannot be given: only a laser shows them")
    if by_laser and not scenario.simulator.laser.beams:
        raise InputError("with laser.beams 0 it would drive blind: use --given for no laser")
    return scenario


def pack(scenario: Scenario, seed: int, misstated: float, by_laser: bool) -> JobBundle:
    parameters: dict[str, Any] = scenario.parameters
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as name:
        folder, (file, _, function) = Path(name), scenario.controller.robot.rpartition(":")
        if file:
            (folder / _ROBOT).write_bytes(Path(file).read_bytes())
            for node in ("nmpc_controller", "simulator"):
                parameters[node]["robot"] = f"{_ROBOT}:{function}"
        if scenario.simulator.map:
            read_map(scenario.simulator.map)  # a bad one is refused here, under its own name
            copy_map(Path(scenario.simulator.map), folder / MAP)
            parameters["simulator"]["map"] = MAP
        write_parameter_file(folder / SCENARIO, parameters)
        files = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
    return JobBundle(files, seed, misstated, by_laser, code_digest())


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
