"""The picture of a system's run."""

from __future__ import annotations

from pathlib import Path

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.case_report import draw_panels
from nmpc_ros.io.runs.path_plot import BLUE, ORANGE
from nmpc_ros.io.runs.report import draw_timing
from nmpc_ros.io.runs.system_recording import SystemRecording

_DISTANCE, _TIMING = "distance from the goal", "solver time"


def draw_system_report(
    path: Path, title: str, recording: SystemRecording, columns: dict[str, Array]
) -> None:
    model, goal = recording.system.model, recording.system.goal
    figure, panels = draw_panels(title, model, columns, [_DISTANCE] * goal.exists + [_TIMING])
    draw_timing(panels[_TIMING], recording)
    if recording.samples and recording.health:
        times = np.array([now for now, _ in recording.health]) - recording.samples[0].truth.stamp
        targets = np.array([health.targets for _, health in recording.health])[times >= 0]
        times, wanted = times[times >= 0], {}
        for name, state in zip(model.state_names, model.states.nonzeros(), strict=True):
            for index, target in enumerate(goal.targets):
                if name in panels and ca.is_equal(target.expression, state):
                    wanted[name] = targets[:, index]
                    panels[name].plot(times, wanted[name], ":", color=ORANGE)
        if {"x", "y"} <= wanted.keys() and len(times):
            panels["x, y"].plot(wanted["x"], wanted["y"], ":o", color=ORANGE, markevery=[-1])
        if goal.exists:
            t, *rest = columns.values()
            own = rest[: len(model.state_names)]
            states = np.column_stack([np.interp(times, t, column) for column in own])
            distances = [goal.distance(*pair) for pair in zip(states, targets, strict=True)]
            least = recording.goal_tolerance / 1000 or 1e-9
            panels[_DISTANCE].semilogy(times, np.clip(distances, least, 1e30), color=BLUE)
            panels[_DISTANCE].axhline(recording.goal_tolerance, color=ORANGE, linestyle="--")
    figure.savefig(path, dpi=90)
