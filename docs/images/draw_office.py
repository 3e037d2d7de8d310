"""Draws office.gif from a run of the scenario `office`, with a busier hall."""

from __future__ import annotations

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.perception.occupancy import OCCUPIED
from nmpc_ros.tools.sim.closed_loop import ClosedLoop

_FRAME, _SPEED_UP = 0.16, 2
_ROBOT, _PLAN, _PERSON = "#1f6fb2", "#d9730d", "#8e44ad"
# x, y, to_x, to_y, speed, radius
_WALKERS = [
    (14.5, 3.1, 1.0, 3.1, 0.9, 0.25),
    (0.0, 5.2, 9.0, 5.2, 0.5, 0.25),
    (15.0, 5.4, 3.0, 4.8, 0.6, 0.25),
    (-1.0, 3.8, 15.0, 2.9, 0.7, 0.25),
    (10.0, 2.8, 10.5, 5.6, 0.4, 0.25),
]


def _frames() -> Iterator[Image.Image]:
    loop = ClosedLoop(load_scenario("office", {"walkers": np.ravel(_WALKERS).tolist()}))
    controller, recording = loop.controller, loop.recording
    walls = recording.map
    assert walls is not None
    height, width = np.multiply(walls.cells.shape, walls.resolution)
    figure = Figure(figsize=(6.4, 6.4 * height / width + 0.3))
    axes = figure.add_axes((0, 0, 1, 0.93))
    extent = walls.x, walls.x + width, walls.y, walls.y + height
    colours = ListedColormap(["white", "#777777"])
    axes.imshow(walls.cells >= OCCUPIED, colours, origin="lower", extent=extent)
    axes.set_axis_off()
    (driven,) = axes.plot([], [], color=_ROBOT, lw=1)
    (plan,) = axes.plot([], [], color=_PLAN, lw=3, label="its plan")
    robot = Circle((0, 0), controller.settings.radius, color=_ROBOT, zorder=3, label="robot")
    people = [Circle((0, 0), walker.radius, color=_PERSON) for walker in recording.walkers]
    people[0].set_label("people")
    for disc in (robot, *people):
        axes.add_patch(disc)
    (goal,) = axes.plot(*controller.settings.goal, "*", color=_PLAN, ms=14, label="goal")
    figure.legend(handles=[robot, plan, people[0], goal], loc="upper left", ncols=4, frameon=False)
    figure.text(0.98, 0.945, f"{_SPEED_UP} times real speed", ha="right", color="#777777")

    while not recording.has_ended and loop.now < loop.duration - _FRAME:
        track = np.array([sample.truth[1:3] for sample in loop.run(loop.now + _FRAME).samples])
        driven.set_data(*track.T)
        robot.set_center(track[-1])
        if controller.plan is not None:
            ahead = controller.robot.poses(controller.plan.states)[:, :2]
            plan.set_data(*(ahead - ahead[0] + track[-1]).T)  # odometry drifts from the truth
        for disc, walker in zip(people, recording.walkers, strict=True):
            place = walker.place(recording.elapsed)
            disc.set_center((place.real, place.imag))
        figure.savefig(picture := BytesIO(), format="png")
        yield Image.open(picture).convert("RGB")
    print(recording.summary())


if __name__ == "__main__":
    frames = list(_frames())
    palette = frames[len(frames) // 2].quantize(32, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(
        Path(__file__).with_name("office.gif"),
        save_all=True,
        append_images=rest,
        duration=1e3 * _FRAME / _SPEED_UP,
        loop=0,
    )
