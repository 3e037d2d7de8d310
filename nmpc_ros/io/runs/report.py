"""The picture of a robot's run."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.path_plot import BLUE, GREY, ORANGE, draw_path
from nmpc_ros.io.runs.record import Record
from nmpc_ros.io.runs.recording import Recording
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import HoldingRobot

_SOLVING = Mode.DRIVING, Mode.REACHED


def draw_report(
    path: Path, scenario: Scenario, recording: Recording, columns: dict[str, Array], verdict: str
) -> None:
    robot = find_robot(scenario.controller.robot)
    inputs = list(robot.model.input_names)
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(f"{scenario.name}: {verdict}", wrap=True)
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
        draw_path(axes["path"], recording, columns, scenario.controller.margin, 2 if tracked else 5)
        _draw_clearance(axes["clearance"], recording, columns["t"], scenario.controller.margin)
    for name in tracked:
        _draw_tracking(axes[name], name, recording, columns)
    for name, unit in zip(inputs, robot.input_units, strict=True):
        axes[name].step(columns["t"], columns[name], where="post", color=BLUE)
        axes[name].set_ylabel(name.removesuffix("_command") + (f" ({unit})" if unit else ""))
    draw_timing(axes["timing"], recording)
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


def draw_timing(axes: Axes, recording: Record) -> None:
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
