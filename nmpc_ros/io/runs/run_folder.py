"""A run's folder: trajectory.csv, summary.json, parameters.yaml, report.png and any map."""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from nmpc_ros import __version__
from nmpc_ros.control.health import headline_of
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.io.runs.recording import AnyRecording, BaseRecording
from nmpc_ros.perception.map_file import copy_map, read_map

_MAP = "simulated_map.yaml"  # not map.yaml, which may be the user's own


def open_run_folder(chosen: str, scenario: Scenario) -> Path:
    """Make the folder and store the parameters, before the run, so that its record is not lost."""
    folder = Path(chosen).expanduser() if chosen else unused_folder(scenario.name)
    if scenario.simulator.map:
        read_map(scenario.simulator.map)  # a bad one must leave no folder behind
    make_folder(folder, lambda: _store_scenario(folder, scenario))
    return folder.resolve()


def _store_scenario(folder: Path, scenario: Scenario) -> None:
    """The folder gets its own copy of the map, so that the run repeats wherever it is moved."""
    parameters = scenario.parameters
    if scenario.simulator.map:
        copy_map(Path(scenario.simulator.map), folder / _MAP)
        parameters["simulator"]["map"] = _MAP
    write_parameter_file(folder / "parameters.yaml", parameters)


def make_folder(folder: Path, fill: Callable[[], object] = lambda: None) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        fill()
    except OSError as error:
        raise InputError(f"cannot write the run folder {folder}: {error.strerror}") from None


def write_run(folder: Path, columns: dict[str, Array], summary: dict[str, Any], style: str) -> None:
    table, header = np.column_stack(list(columns.values())), ",".join(columns)
    np.savetxt(folder / "trajectory.csv", table, style, ",", header=header, comments="")
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")


def unused_folder(scenario: str) -> Path:
    stem = f"{scenario}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(name for name in names if not name.exists())


def trajectory(recording: BaseRecording, settings: ControllerSettings) -> dict[str, Array]:
    """Time, the true states and the commanded inputs, by name."""
    robot = recording.system
    own = *robot.model.state_names, *robot.model.input_names
    names = "t", *("model_t" if name == "t" else name for name in own)
    nothing = robot.rest.tolist()
    rows = [
        [truth.stamp, *robot.state_of(truth, settings.tuning), *(command or nothing)]
        for truth, command, _ in recording.samples
    ]
    table = np.array(rows).reshape(-1, len(names))
    table[:, 0] -= table[:1, 0]
    for index in robot.angle_states:
        table[:, 1 + index] = np.unwrap(table[:, 1 + index])
    return dict(zip(names, table.T, strict=True))


def save_run(folder: Path, scenario: Scenario, recording: AnyRecording) -> dict[str, Any]:
    from nmpc_ros.io.runs.report import draw_run  # matplotlib is slow to import

    columns, summary = trajectory(recording, scenario.controller), recording.summary()
    summary["nmpc_ros"] = __version__
    write_run(folder, columns, summary, recording.number_style)
    title = f"{scenario.name}: {verdict(summary, recording.unit)}"
    draw_run(folder / "report.png", title, scenario.controller, recording, columns)
    return summary


def verdict(summary: dict[str, Any], unit: str = " m") -> str:
    clearance, distance = summary["min_clearance"], summary["goal_distance"]
    state = headline_of(summary["state"], summary["reason"])
    parts = [
        f"reached the goal in a run of {summary['time']:.1f} s"
        if summary["reached"]
        else f"did not reach the goal in {summary['time']:.1f} s ({state})",
        "" if distance is None else f"{distance:.2f}{unit} from it",
        "" if clearance is None else f"least clearance {clearance:.2f} m",
        "COLLIDED" if (clearance or 0) < 0 else "",
        f"{summary['failures']} cycles without a plan",
    ]
    return ", ".join(filter(None, parts))


def exit_status(summary: dict[str, Any]) -> int:
    return 0 if summary["reached"] and (summary["min_clearance"] or 0) >= 0 else 1
