"""The picture of a solved case or of its closed loop: a panel for each state and input."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.model import Model

_MOST_PANELS = 16


def draw_case(path: Path, title: str, model: Model, columns: dict[str, Array]) -> None:
    draw_panels(title, model, columns)[0].savefig(path, dpi=90)


def draw_panels(
    title: str, model: Model, columns: dict[str, Array], blank: Sequence[str] = ()
) -> tuple[Figure, dict[str, Axes]]:
    """The panels are by label, and the `blank` ones are for the caller to fill."""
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
                colour = "#d9730d" if name in model.input_names else "#666666"
                axes.step(columns["t"], columns[name], where="post", color=colour)
    if has_map:
        axes = drawn["x, y"] = figure.add_subplot(down, across, count, xlabel="x", ylabel="y")
        axes.plot(columns["x"], columns["y"])
        axes.grid(alpha=0.3)
    return figure, drawn
