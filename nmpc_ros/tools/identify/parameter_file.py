"""Writes the identified values as a parameter file for the controller and the simulator."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import declarations, updated, values
from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.io.bags.drive import Drive
from nmpc_ros.tools.identify.findings import Findings

_LEAST_NOISE = 0.25  # of the default; the filter's noise must also cover the model's errors
_TIMEOUT = 3.0  # periods of odometry
_SIMULATOR_NAMES = {
    **{name: name for name in ("delay", "lag", "wheelbase", "steering_offset")},
    **{f"estimator.{name}_noise": f"noise.{name}" for name in ("position", "yaw", "yaw_rate")},
}


def write_findings(path: Path, findings: Findings, scenario: Scenario, drive: Drive) -> None:
    """A value outside its parameter's range is clipped or left out, with a note."""
    found = {name: float(f"{each.value:.3g}") for name, each in findings.found.items()}
    usual, period = values(scenario.controller), float(np.median(np.diff(drive.stamps)))
    simulated = {
        _SIMULATOR_NAMES[name]: value for name, value in found.items() if name in _SIMULATOR_NAMES
    }
    simulated["rate"] = float(f"{1 / period:.3g}")
    ours = {name: value for name, value in found.items() if name in usual}
    for name in ours:
        if name.endswith("_noise"):
            ours[name] = max(ours[name], _LEAST_NOISE * usual[name])  # type: ignore[operator]
    for name, least in (
        ("estimator.most_offset", 2 * abs(found.get("steering_offset", 0.0))),
        ("odometry_timeout", _TIMEOUT * period),
    ):
        if least > usual.get(name, least):  # type: ignore[operator]
            ours[name] = float(f"{least:.2g}")
    sections: dict[str, Any] = {node: dict(given) for node, given in scenario.stated.items()}
    sections["nmpc_controller"] |= _allowed(scenario.controller, ours, findings.notes)
    sections.setdefault("simulator", {}).update(_allowed(scenario.simulator, simulated, []))
    write_parameter_file(path, sections)


def _allowed(settings: Any, numbers: Mapping[str, float], notes: list[str]) -> dict[str, float]:
    rules, kept = declarations(settings), dict[str, float]()
    for name in (name for name in numbers if name in rules):
        low, high = rules[name].within or (-np.inf, np.inf)
        value = float(min(max(numbers[name], low), high))
        try:
            updated(settings, kept | {name: value})
        except InputError as error:
            notes.append(f"{name} is left out of the file: {error}")
            continue
        kept[name] = value
        if abs(value - numbers[name]) > 0.01:
            notes.append(f"{name} is written as {value:g}, the nearest allowed value")
    return kept
