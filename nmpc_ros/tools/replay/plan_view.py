"""One cycle from above, round the robot."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np
from PIL import Image, ImageDraw

from nmpc_ros.control.controller import Controller
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.perception.occupancy import OCCUPIED, Occupancy
from nmpc_ros.perception.view import View

SIDE = 480  # pixels
_ACROSS = 36  # half widths of the robot with its margin, less at the least
_CIRCLE = np.exp(1j * np.linspace(0, math.tau, 33))
_COLOURS = {
    "PAPER": "ffffff",
    "UNSEEN": "dddddd",
    "FREE": "e6f3e1",
    "OCCUPIED": "b3261e",
    "TEXT": "000000",
    "EDGE": "666666",
    "ROBOT": "1f6fb2",
    "PLAN": "d9730d",
    "MOVER": "8e44ad",
    "RECORDED": "a0a0a0",
}
PALETTE = bytes.fromhex("".join(_COLOURS.values()))


class Ink(IntEnum):
    PAPER, UNSEEN, FREE, OCCUPIED, TEXT, EDGE, ROBOT, PLAN, MOVER, RECORDED = range(len(_COLOURS))


LEGEND = [
    ("unseen", Ink.UNSEEN),
    ("occupied", Ink.OCCUPIED),
    ("mover", Ink.MOVER),
    ("way", Ink.EDGE),
    ("plan", Ink.PLAN),
    ("refused", Ink.TEXT),
    ("robot", Ink.ROBOT),
]


def draw_from_above(controller: Controller, view: View | None) -> Image.Image:
    settings, robot = controller.settings, controller.robot
    x, y, yaw = np.nan_to_num(robot.poses(controller.estimate)).tolist()
    scale = SIDE / (_ACROSS * (settings.body.half_width + settings.margin))  # pixels in a metre
    picture = _ground(view.grid if view else None, x, y, scale)
    pen = ImageDraw.Draw(picture)

    def pixels(points: np.ndarray) -> list[float]:
        placed = np.clip((np.conj(points - complex(x, y)) * scale).view(float), -1e4, 1e4)
        return list((np.nan_to_num(placed) + SIDE / 2).tolist())

    for _, shape, _ in view.obstacles if view else ():
        centre, velocity = complex(shape.x, shape.y), complex(shape.vx, shape.vy)
        outline = (shape.a * _CIRCLE.real + 1j * shape.b * _CIRCLE.imag) * np.exp(1j * shape.yaw)
        pen.polygon(pixels(centre + outline), Ink.MOVER if velocity else Ink.OCCUPIED)
        pen.line(
            pixels(centre + np.array([0, velocity])), Ink.MOVER if velocity else Ink.OCCUPIED, 2
        )
    if (local_path := controller.local_path) is not None:
        arcs = np.linspace(
            min(local_path.progress, local_path.length),
            min(local_path.progress + SIDE / scale, local_path.length),
            120,
        )
        pen.line(pixels(local_path.poses(arcs)[:, :2] @ [1, 1j]), Ink.EDGE)
    if len(controller.global_path.points):
        goal = complex(*controller.global_path.points[-1])
        pen.line(pixels(goal + max(settings.goal_tolerance, 4 / scale) * _CIRCLE), Ink.EDGE, 2)
    is_driving = controller.mode in (Mode.DRIVING, Mode.COASTING, Mode.STALLED)
    for plan, ink in (
        (controller.plan if is_driving else None, Ink.PLAN),
        (controller.refused, Ink.TEXT),
    ):
        if plan is not None:
            pen.line(pixels(robot.poses(plan.states)[:, :2] @ [1, 1j]), ink, 3)
    body, turn = settings.body, np.exp(1j * yaw)
    points = complex(x, y) + turn * (body.points @ [1, 1j])
    for outline in (
        [np.append(points, points[0])]
        if body.is_polygon
        else points[:, None] + body.radius * _CIRCLE
    ):
        pen.line(pixels(outline), Ink.ROBOT, 2)
    pen.line(pixels(complex(x, y) + turn * np.array([0, body.reach])), Ink.ROBOT, 2)
    pen.line((10, SIDE - 10, 10 + scale, SIDE - 10), Ink.TEXT, 2)
    pen.text((12, SIDE - 24), "1 m", Ink.TEXT)
    return picture


def _ground(grid: Occupancy | None, x: float, y: float, scale: float) -> Image.Image:
    inks = np.full((SIDE, SIDE), Ink.PAPER, np.uint8)
    if grid is not None:
        offsets = (np.arange(SIDE) + 0.5 - SIDE / 2) / scale
        kinds = np.pad((grid.cells >= 0) + (grid.cells >= OCCUPIED).astype(np.uint8), 1)
        rows, columns = (
            np.clip(np.floor(place / grid.resolution) + 1, 0, size - 1).astype(int)
            for place, size in zip(
                (y - offsets - grid.y, x + offsets - grid.x), kinds.shape, strict=True
            )
        )
        inks = kinds.take(rows, 0).take(columns, 1) + np.uint8(Ink.UNSEEN)
    picture = Image.frombytes("P", (SIDE, SIDE), inks.tobytes())
    picture.putpalette(PALETTE)
    return picture
