"""Plots the fitted model against the odometry."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nmpc_ros.io.bags.drive import Drive
from nmpc_ros.io.runs.path_plot import BLUE, GREY, ORANGE
from nmpc_ros.tools.identify.model import (
    CHANNELS,
    PREDICTION_TIME,
    Model,
    predicted_paths,
    used_part,
)

_LABELS = {"speed": "speed (m/s)", "sideways": "sideways (m/s)"}
_CLOSE_UP = -0.3, 1.2  # s round the sharpest change


def draw_fit(path: Path, model: Model, drive: Drive, title: str) -> None:
    channels, origin = CHANNELS[model.robot], drive.stamps[0]
    figure = Figure(figsize=(14, 1.5 + 2.4 * len(channels)), layout="constrained")
    figure.suptitle(title)
    rows: Any = [[name, f"{name} close", "path"] for name in channels]
    axes = figure.subplot_mosaic(rows, width_ratios=[3.2, 1, 1.8])
    for name in channels:
        signal, wide, close = model.signal(drive, name), axes[name], axes[f"{name} close"]
        commanded = signal.predicted(model.ideal)
        lines = [(commanded, GREY, "commanded")]
        lines += [(model.predicted(drive, name), ORANGE, "model")] if name in model.fits else []
        for plot in (wide, close):
            times = signal.stamps - origin
            plot.plot(times, signal.measured, ".", color=BLUE, markersize=3, label="odometry")
            for numbers, colour, label in lines:
                plot.plot(times, numbers, color=colour, lw=1, label=label)
            plot.set_xlabel("time (s)")
            plot.grid(alpha=0.3)
        wide.set_ylabel(_LABELS.get(name, "yaw rate (rad/s)"))
        close.set_xlim(times[np.abs(np.diff(commanded)).argmax()] + np.array(_CLOSE_UP))
    axes[channels[0]].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3, frameon=False)
    axes[f"{channels[0]} close"].set_title("the sharpest change", fontsize="medium")
    above = axes["path"]
    above.plot(*drive.poses[used_part(drive), :2].T, color=BLUE, lw=3, alpha=0.5)
    for points, _ in predicted_paths(drive, model.twists(drive)):
        above.plot(points.real, points.imag, color=ORANGE, lw=1, marker=".", markevery=[0])
    above.set_title(f"predicted for {PREDICTION_TIME:g} s from each dot", fontsize="medium")
    above.set(xlabel="x (m)", ylabel="y (m)")
    above.set_aspect("equal", adjustable="datalim")
    figure.savefig(path, dpi=100)
