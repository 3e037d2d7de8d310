"""A run from above: the true world, what the robot knew of it, and where it drove."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.recording import Recording
from nmpc_ros.io.runs.stitched_grid import pooled
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.occupancy import FREE, OCCUPIED, Occupancy

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#666666"
_WALL, _KNOWN_FREE, _KNOWN_WALL, _TRACKED = "#999999", "#e6f3e1", "#b3261e", "#8e44ad"
_SURROUNDINGS = 4.0  # m of a grid that are shown round the run
_MOST_PIXELS = 500  # across a grid; the plot has more, so no wall falls between two


def draw_path(
    axes: Axes, recording: Recording, columns: dict[str, Array], margin: float, legend_columns: int
) -> None:
    _draw_ellipses(axes, recording, margin)
    _draw_moving_obstacles(axes, recording)
    if len(recording.global_path) and recording.samples:
        start = [[columns["x"][0], columns["y"][0]]] if len(recording.global_path) == 1 else []
        label = "line to the goal" if start else "global path"
        axes.plot(*np.vstack([*start, recording.global_path]).T, ":", color=GREY, label=label)
        axes.plot(*recording.global_path[-1], "*", color=ORANGE, markersize=14, label="goal")
    _draw_robot(axes, recording, columns)
    if recording.samples:
        _draw_grids(axes, recording)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncol=legend_columns,
        columnspacing=1,
        frameon=False,
        fontsize="small" if len(axes.get_legend_handles_labels()[0]) > 5 else None,
    )


def _draw_ellipses(axes: Axes, recording: Recording, margin: float) -> None:
    body = recording.body
    for index, shape in enumerate([*recording.obstacles.values(), *recording.things]):
        size, angle = (2 * shape.a, 2 * shape.b), math.degrees(shape.yaw)
        style: dict[str, Any] = {"color": GREY, "label": None if index else "obstacle"}
        axes.add_patch(patches.Ellipse((shape.x, shape.y), *size, angle=angle, **style))
        if shape.vx or shape.vy:
            axes.arrow(shape.x, shape.y, shape.vx, shape.vy, color=GREY, head_width=0.1)
        else:
            keep_out = _offset_outline(shape, (body.radius or body.half_width) + margin)
            axes.plot(*keep_out, "--", color=ORANGE, lw=1, label=None if index else "keep-out")


def _offset_outline(shape: Ellipse, distance: float) -> tuple[Array, Array]:
    normals = np.exp(1j * np.linspace(0, math.tau, 100))
    support = shape.a**2 * normals.real + 1j * shape.b**2 * normals.imag
    points = support / np.hypot(shape.a * normals.real, shape.b * normals.imag) + distance * normals
    points = complex(shape.x, shape.y) + np.exp(1j * shape.yaw) * points
    return points.real, points.imag


def _draw_moving_obstacles(axes: Axes, recording: Recording) -> None:
    for index, walker in enumerate(recording.walkers):
        ends = (walker.x, walker.to_x), (walker.y, walker.to_y)
        axes.plot(*ends, color="black", lw=1, label=None if index else "walker")
        axes.add_patch(patches.Circle((walker.x, walker.y), walker.radius, fill=False))
    tracks = defaultdict(list)
    for track, x, y in recording.detections:
        tracks[track].append((x, y))
    if tracks:
        points = np.concatenate(list(tracks.values()))
        axes.plot(*points.T, ".", color=_TRACKED, markersize=3, label="tracked obstacle")
        axes.add_collection(LineCollection(list(tracks.values()), color=_TRACKED, lw=1, alpha=0.5))


def _draw_robot(axes: Axes, recording: Recording, columns: dict[str, Array]) -> None:
    body = recording.body
    axes.plot(columns["x"], columns["y"], color=BLUE, linewidth=2, label="robot, every second")
    for index in np.unique(np.floor(columns["t"] + 1e-6), return_index=True)[1]:
        x, y, yaw = (columns[name][index] for name in ("x", "y", "yaw"))
        points = Affine2D().rotate(yaw).translate(x, y).transform(body.points)
        if body.is_polygon:
            axes.add_patch(patches.Polygon(points, color=BLUE, alpha=0.12))
        else:
            for centre in points:
                axes.add_patch(patches.Circle(centre, body.radius, color=BLUE, alpha=0.12))


def _draw_grids(axes: Axes, recording: Recording) -> None:
    known, run = recording.known.grid, axes.dataLim.frozen()
    layers = [
        (known, FREE, OCCUPIED - 1, _KNOWN_FREE, "seen free"),
        (recording.map, OCCUPIED, 100, _WALL, "map"),
        (known, OCCUPIED, 100, _KNOWN_WALL, "seen occupied"),
    ]
    for grid, least, most, colour, label in layers:
        if grid is None:
            continue
        # The plot's shape decides how much more than the surroundings it shows.
        part = _part_within(grid, run.padded(_SURROUNDINGS + max(run.size) / 2).corners())
        mask = ((part.cells >= least) & (part.cells <= most)).astype(np.int8)
        if not mask.any():
            continue
        centres = _to_world(part).transform(np.argwhere(mask)[:, ::-1] + 0.5)
        view = run.padded(_SURROUNDINGS)
        axes.update_datalim(centres[((centres >= view.min) & (centres <= view.max)).all(axis=1)])
        factor = math.ceil(max(mask.shape) / _MOST_PIXELS)
        image = AxesImage(axes, origin="lower", interpolation="nearest")
        image.set_data(to_rgba_array(["none", colour])[pooled(mask, (0, 0), factor)[0]])
        pixels = Affine2D().translate(0.5, 0.5).scale(factor)
        image.set_transform(pixels + _to_world(part) + axes.transData)
        image.set_in_layout(False)
        axes.add_image(image)  # imshow would widen the view to the whole of it
        axes.fill([], [], color=colour, label=label)


def _to_world(grid: Occupancy) -> Affine2D:
    return Affine2D().scale(grid.resolution).rotate(grid.yaw).translate(grid.x, grid.y)


def _part_within(grid: Occupancy, corners: Array) -> Occupancy:
    places = _to_world(grid).inverted().transform(corners)
    (left, bottom), (right, top) = np.maximum([places.min(0), places.max(0) + 1], 0).astype(int)
    x, y = _to_world(grid).transform((left, bottom))
    return grid._replace(cells=grid.cells[bottom:top, left:right], x=x, y=y)
