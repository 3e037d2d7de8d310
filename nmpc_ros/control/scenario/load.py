"""A scenario: the parameters of every node, from files and overrides."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nmpc_ros.control.scenario.node_file import NODES, Entry, NodeFile, located
from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings, simulator_defaults
from nmpc_ros.control.settings import ControllerSettings, default_settings
from nmpc_ros.core.errors import unknown
from nmpc_ros.core.settings.declare import Value, declarations, setting, updated, values, variations
from nmpc_ros.core.settings.share import share_folder
from nmpc_ros.perception.settings import ObstacleSettings, resolution_for
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.user_system import UserSystem

_HORIZONS = 5  # a slow system's run lasts this many horizons


@dataclass(frozen=True)
class RecorderSettings:
    varied: Mapping[str, Any] = variations()
    duration: float = setting(30.0, "s", "Maximum duration of a run", within=(0.1, 3600))


def recorder_defaults(robot: str) -> RecorderSettings:
    system, plain = find_system(robot), RecorderSettings()
    if not isinstance(system, UserSystem):
        return plain
    duration = max(plain.duration, round(_HORIZONS * float(system.times[-1]), 6))
    return RecorderSettings({"duration": {"within": (0.001, 1e9)}}, duration)


@dataclass(frozen=True)
class Scenario:
    name: str
    use_sim_time: bool
    controller: ControllerSettings
    obstacles: ObstacleSettings
    simulator: SimulatorSettings
    recorder: RecorderSettings
    stated: dict[str, dict[str, Any]] = field(kw_only=True)  # by node, what the user has given

    @property
    def parameters(self) -> dict[str, dict[str, Value]]:
        sections = self.controller, self.obstacles, self.simulator, self.recorder
        return {node: values(section) for node, section in zip(NODES, sections, strict=True)}


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted((share_folder() / "config").glob("*.yaml"))}


def load_scenario(
    name_or_file: str,
    overrides: Mapping[str, object] | None = None,
    *,
    files: Iterable[Path] = (),
    namespace: str | None = None,
    fallbacks: Mapping[str, object] | None = None,
) -> Scenario:
    """Files override `fallbacks`, later files override earlier ones, and `overrides` come last.

    An override goes to every node that has the parameter, unless it starts with a node's name. With
    a `namespace`, sections for other namespaces are ignored.
    """
    path = _find(name_or_file)
    read = [NodeFile(file, namespace) for file in (path, *files)]
    entries = [Entry("", NODES, *item) for item in (fallbacks or {}).items()]
    entries += [entry for file in read for entry in file.entries]
    for name, value in (overrides or {}).items():
        node, _, rest = name.partition(".")
        nodes, name = ((node,), rest) if node in NODES else (NODES, name)
        entries.append(Entry("", nodes, name, located(name, value, Path())))

    robots = [entry.value for entry in entries if entry.name == "robot"]
    controller = default_settings({"robot": robots[-1]} if robots else {})
    plant = simulator_defaults({"robot": controller.robot})
    defaults = controller, ObstacleSettings(), plant, recorder_defaults(controller.robot)
    known = {node: declarations(section) for node, section in zip(NODES, defaults, strict=True)}
    changes: dict[str, dict[str, object]] = {node: {} for node in NODES}
    for file in read:
        file.check(known, is_scenario=file is read[0])
    for entry in entries:
        entry.add_to(changes, known)
    if changes[NODES[0]].get("footprint") == () != controller.footprint:
        changes[NODES[0]]["footprint"] = 0.0, 0.0  # ROS cannot carry an empty list
    for name in changes[NODES[0]].keys() & {"state_topics", "measured"}:
        changes[NODES[2]].setdefault(name, changes[NODES[0]][name])
    stated = {node: dict(given) for node, given in changes.items() if given}
    body = updated(controller, changes[NODES[0]]).body
    changes[NODES[1]].setdefault("resolution", resolution_for(body))
    sections: list[Any] = [
        updated(d, changes[node]) for node, d in zip(NODES, defaults, strict=True)
    ]
    sim_times = [entry.value is True for entry in entries if entry.name == "use_sim_time"]
    return Scenario(path.stem, any(sim_times[-1:]), *sections, stated=stated)


def _find(name_or_file: str) -> Path:
    shipped, path = shipped_scenarios(), Path(name_or_file).expanduser()
    if path.suffix in (".yaml", ".yml") or (name_or_file not in shipped and path.is_file()):
        return path
    name = name_or_file.removesuffix(".launch.py")
    if name not in shipped:
        raise unknown("scenario", name, shipped)
    return shipped[name]
