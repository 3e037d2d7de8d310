"""The record, and its picture, of a machine of either kind."""

from __future__ import annotations

from pathlib import Path

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.recording import Recording, empty_recording
from nmpc_ros.io.runs.system_recording import SystemRecording
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.user_system import UserSystem

AnyRecording = Recording | SystemRecording


def make_recording(scenario: Scenario) -> AnyRecording:
    system = find_system(scenario.controller.robot)
    if isinstance(system, UserSystem):
        return SystemRecording(system, scenario.controller)
    return empty_recording(scenario)


def draw(
    path: Path, scenario: Scenario, recording: AnyRecording, columns: dict[str, Array], verdict: str
) -> None:
    from nmpc_ros.io.runs.report import draw_report  # matplotlib is slow to import
    from nmpc_ros.io.runs.system_report import draw_system_report

    if isinstance(recording, SystemRecording):
        draw_system_report(path, f"{scenario.name}: {verdict}", recording, columns)
    else:
        draw_report(path, scenario, recording, columns, verdict)
