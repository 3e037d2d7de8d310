"""report.png: the plots of a robot's run, of a system's run, or of a solved problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.io.runs.path_plot import BLUE, GREY, ORANGE, draw_path
from nmpc_ros.io.runs.recording import AnyRecording, BaseRecording, Recording, SystemRecording
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import HoldingRobot

_SOLVING = Mode.DRIVING, Mode.REACHED
_DISTANCE, _TIMING = "distance from the goal", "solver time"
_MOST_PANELS = 16


def draw_run(
    path: Path,
    title: str,
    settings: ControllerSettings,
    recording: AnyRecording,
    columns: dict[str, Array],
) -> None:
    if isinstance(recording, SystemRecording):
        _draw_system_run(path, title, recording, columns)
    else:
        _draw_robot_run(path, title, settings, recording, columns)


def draw_case(path: Path, title: str, model: Model, columns: dict[str, Array]) -> None:
    _draw_panels(title, model, columns)[0].savefig(path, dpi=90)


def _draw_robot_run(
    path: Path,
    title: str,
    settings: ControllerSettings,
    recording: Recording,
    columns: dict[str, Array],
) -> None:
    robot = find_robot(settings.robot)
    inputs = list(robot.model.input_names)
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(title, wrap=True)
    tracked = robot.tracked if isinstance(robot, HoldingRobot) else ()
    rest = [*tracked, *inputs, *["clearance"] * robot.is_mobile, "timing"]
    rows, shape = [[*rest, "."][i : i + 2] for i in range(0, len(rest), 2)], {}
    if robot.is_mobile and tracked:
        cells = ["path", *rest[:2], "path", *rest[2:], ".", "."]
        rows = [cells[i : i + 3] for i in range(0, len(cells) - 2, 3)]
    elif (
        robot.is_mobile
        and recording.samples
        and np.ptp(columns["y"]) + 1 > np.ptp(columns["x"]) / 4
    ):
        rows, shape = [["path", name] for name in rest], {"width_ratios": [1.5, 1]}
    elif robot.is_mobile:
        rows, shape = [["path", "path"], *rows], {"height_ratios": [1.4] + [1] * len(rows)}
    axes = figure.subplot_mosaic(rows, gridspec_kw=shape)

    if robot.is_mobile:
        draw_path(axes["path"], recording, columns, settings.margin, 2 if tracked else 5)
        _draw_clearance(axes["clearance"], recording, columns["t"], settings.margin)
    for name in tracked:
        _draw_tracking(axes[name], name, recording, columns)
    for name, unit in zip(inputs, robot.input_units, strict=True):
        axes[name].step(columns["t"], columns[name], where="post", color=BLUE)
        axes[name].set_ylabel(name.removesuffix("_command") + (f" ({unit})" if unit else ""))
    _draw_timing(axes["timing"], recording)
    for name in rest:
        axes[name].set(xlabel="time (s)", xlim=(0, max(recording.elapsed, 1)))
        axes[name].grid(alpha=0.3)
    figure.draw_without_rendering()  # equal axes change their ticks, which then need other room
    figure.savefig(path, dpi=100)


def _draw_tracking(axes: Axes, name: str, recording: Recording, columns: dict[str, Array]) -> None:
    axes.plot(columns["t"], columns[name], color=BLUE)
    axes.set_ylabel(f"{name} ({'m' if name in 'xyz' else 'rad'})")
    if name in "xyz" and recording.goals and recording.samples:
        times = [now - recording.samples[0].truth.stamp for now, _ in recording.goals]
        wanted = [goal["xyz".index(name)] for _, goal in recording.goals]
        axes.step(
            [*times, recording.elapsed], wanted + wanted[-1:], ":", where="post", color=ORANGE
        )


def _draw_clearance(axes: Axes, recording: Recording, times: Array, margin: float) -> None:
    axes.set_ylabel("clearance (m)")
    clearances = np.array([sample.clearance for sample in recording.samples])
    if not np.isfinite(clearances).any():
        axes.text(0.5, 0.5, "no obstacles", ha="center", color=GREY, transform=axes.transAxes)
        return
    axes.plot(times, clearances, color=BLUE)
    axes.axhline(margin, color=ORANGE, linestyle="--", label="margin")
    axes.set_ylim(min(0, 1.1 * clearances.min()), max(1.0, 3 * clearances.min(), 2 * margin))
    axes.legend(loc="upper right")


def _draw_timing(axes: Axes, recording: BaseRecording) -> None:
    axes.set_ylabel("solver time (µs)")
    solves = [(now, health) for now, health in recording.health if health.mode in _SOLVING]
    if not (solves and recording.samples):
        return
    times = [now - recording.samples[0].truth.stamp for now, _ in solves]
    axes.semilogy(
        times, [h.preparation_us for _, h in solves], ".", color=BLUE, label="preparation"
    )
    axes.semilogy(times, [h.feedback_us for _, h in solves], ".", color=ORANGE, label="feedback")
    axes.legend(loc="upper right")


def _draw_system_run(
    path: Path, title: str, recording: SystemRecording, columns: dict[str, Array]
) -> None:
    model, goal = recording.system.model, recording.system.goal
    figure, panels = _draw_panels(title, model, columns, [_DISTANCE] * goal.exists + [_TIMING])
    _draw_timing(panels[_TIMING], recording)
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


def _draw_panels(
    title: str, model: Model, columns: dict[str, Array], blank: Sequence[str] = ()
) -> tuple[Figure, dict[str, Axes]]:
    """A panel for each state and input, by label. The caller fills the `blank` ones."""
    names = [name for name in columns if name != "t"]
    panels: dict[str, list[str]] = {}
    for name in names:  # numbered ones, such as x1 and x2, share a panel when there are many
        panels.setdefault(
            name if len(names) <= _MOST_PANELS else name.rstrip("0123456789"), []
        ).append(name)
    panels |= {label: [] for label in blank}
    drawn = {}
    has_map = {"x", "y"} <= set(model.state_names)
    count = len(panels) + has_map
    across = min(count, 3 if count <= 9 else 4)
    down = math.ceil(count / across)
    figure = Figure(figsize=(3.6 * across, 0.5 + 2.1 * down), layout="constrained")
    figure.suptitle(title, wrap=True)
    for index, (label, members) in enumerate(panels.items(), start=1):
        axes = drawn[label] = figure.add_subplot(down, across, index, xlabel="time", ylabel=label)
        axes.grid(alpha=0.3)
        for name in members:
            if name in model.state_names:
                axes.plot(columns["t"], columns[name])
            else:
                colour = ORANGE if name in model.input_names else GREY
                axes.step(columns["t"], columns[name], where="post", color=colour)
    if has_map:
        axes = drawn["x, y"] = figure.add_subplot(down, across, count, xlabel="x", ylabel="y")
        axes.plot(columns["x"], columns["y"])
        axes.grid(alpha=0.3)
    return figure, drawn
