"""Draws one cycle from above, centred on the robot."""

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
_VIEW_WIDTH = 36  # in half widths of the robot with its margin
_CIRCLE = np.exp(1j * np.linspace(0, math.tau, 33))
_RGB = {
    "BACKGROUND": "ffffff",
    "UNSEEN": "dddddd",
    "FREE": "e6f3e1",
    "OCCUPIED": "b3261e",
    "TEXT": "000000",
    "EDGE": "666666",
    "ROBOT": "1f6fb2",
    "PLAN": "d9730d",
    "MOVING": "8e44ad",
    "RECORDED": "a0a0a0",
}
PALETTE = bytes.fromhex("".join(_RGB.values()))


class Colour(IntEnum):
    BACKGROUND, UNSEEN, FREE, OCCUPIED, TEXT, EDGE, ROBOT, PLAN, MOVING, RECORDED = range(len(_RGB))


LEGEND = [
    ("unseen", Colour.UNSEEN),
    ("occupied", Colour.OCCUPIED),
    ("moving", Colour.MOVING),
    ("local path", Colour.EDGE),
    ("plan", Colour.PLAN),
    ("refused", Colour.TEXT),
    ("robot", Colour.ROBOT),
]


def draw_from_above(controller: Controller, view: View | None) -> Image.Image:
    settings, robot = controller.settings, controller.robot
    x, y, yaw = np.nan_to_num(robot.poses(controller.estimate)).tolist()
    scale = SIDE / (_VIEW_WIDTH * (settings.body.half_width + settings.margin))  # pixels in a metre
    picture = _draw_grid(view.grid if view else None, x, y, scale)
    draw = ImageDraw.Draw(picture)

    def pixels(points: np.ndarray) -> list[float]:
        placed = np.clip((np.conj(points - complex(x, y)) * scale).view(float), -1e4, 1e4)
        return list((np.nan_to_num(placed) + SIDE / 2).tolist())

    for _, shape, _ in view.obstacles if view else ():
        centre, velocity = complex(shape.x, shape.y), complex(shape.vx, shape.vy)
        outline = (shape.a * _CIRCLE.real + 1j * shape.b * _CIRCLE.imag) * np.exp(1j * shape.yaw)
        draw.polygon(pixels(centre + outline), Colour.MOVING if velocity else Colour.OCCUPIED)
        draw.line(
            pixels(centre + np.array([0, velocity])),
            Colour.MOVING if velocity else Colour.OCCUPIED,
            2,
        )
    if (local_path := controller.local_path) is not None:
        arcs = np.linspace(
            min(local_path.progress, local_path.length),
            min(local_path.progress + SIDE / scale, local_path.length),
            120,
        )
        draw.line(pixels(local_path.poses(arcs)[:, :2] @ [1, 1j]), Colour.EDGE)
    if len(controller.global_path.points):
        goal = complex(*controller.global_path.points[-1])
        draw.line(pixels(goal + max(settings.goal_tolerance, 4 / scale) * _CIRCLE), Colour.EDGE, 2)
    is_driving = controller.mode in (Mode.DRIVING, Mode.COASTING, Mode.STALLED)
    for plan, colour in (
        (controller.plan if is_driving else None, Colour.PLAN),
        (controller.refused, Colour.TEXT),
    ):
        if plan is not None:
            draw.line(pixels(robot.poses(plan.states)[:, :2] @ [1, 1j]), colour, 3)
    body, turn = settings.body, np.exp(1j * yaw)
    points = complex(x, y) + turn * (body.points @ [1, 1j])
    for outline in (
        [np.append(points, points[0])]
        if body.is_polygon
        else points[:, None] + body.radius * _CIRCLE
    ):
        draw.line(pixels(outline), Colour.ROBOT, 2)
    draw.line(pixels(complex(x, y) + turn * np.array([0, body.reach])), Colour.ROBOT, 2)
    draw.line((10, SIDE - 10, 10 + scale, SIDE - 10), Colour.TEXT, 2)
    draw.text((12, SIDE - 24), "1 m", Colour.TEXT)
    return picture


def _draw_grid(grid: Occupancy | None, x: float, y: float, scale: float) -> Image.Image:
    colours = np.full((SIDE, SIDE), Colour.BACKGROUND, np.uint8)
    if grid is not None:
        offsets = (np.arange(SIDE) + 0.5 - SIDE / 2) / scale
        kinds = np.pad((grid.cells >= 0) + (grid.cells >= OCCUPIED).astype(np.uint8), 1)
        rows, columns = (
            np.clip(np.floor(place / grid.resolution) + 1, 0, size - 1).astype(int)
            for place, size in zip(
                (y - offsets - grid.y, x + offsets - grid.x), kinds.shape, strict=True
            )
        )
        colours = kinds.take(rows, 0).take(columns, 1) + np.uint8(Colour.UNSEEN)
    picture = Image.frombytes("P", (SIDE, SIDE), colours.tobytes())
    picture.putpalette(PALETTE)
    return picture
