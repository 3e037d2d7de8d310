"""What a physics engine is to simulate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.world.ellipse import Ellipse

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


def outline(ellipse: Ellipse) -> list[tuple[float, float]]:
    """A polygon in the ellipse's own frame."""
    angles = (math.tau * i / _CORNERS for i in range(_CORNERS))
    return [(ellipse.a * math.cos(angle), ellipse.b * math.sin(angle)) for angle in angles]
