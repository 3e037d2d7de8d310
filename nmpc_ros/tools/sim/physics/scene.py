"""What a physics engine is to simulate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.robots.odometry import Odometry

_CORNERS = 48


class Scene(NamedTuple):
    robot: str
    start: Odometry
    mass_factor: float
    floor: float
    obstacles: Sequence[Ellipse]  # columns that stand on the floor

    @property
    def obstacle_height(self) -> float:
        return 0.5 if self.floor == 0 else 3.0 - self.floor


def scene_of(plant: SimulatorSettings, fixed: Sequence[Ellipse]) -> Scene:
    names = plant.varied.get("start", {}).get("columns", ("x", "y", "yaw"))
    fields = dict(zip(names, plant.start, strict=False))
    if "angle" in names:
        fields["pitch"] = fields.pop("angle", math.pi)
    start = Odometry(0.0, 0.0, 0.0, 0.0)._replace(**fields)
    return Scene(plant.robot, start, plant.mass_factor, plant.floor, [*fixed, *plant.ellipses])


def outline(ellipse: Ellipse) -> list[tuple[float, float]]:
    """A polygon in the ellipse's own frame."""
    angles = (math.tau * i / _CORNERS for i in range(_CORNERS))
    return [(ellipse.a * math.cos(angle), ellipse.b * math.sin(angle)) for angle in angles]
