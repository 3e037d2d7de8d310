"""A simulated person."""

from __future__ import annotations

from typing import Any, NamedTuple


class Walker(NamedTuple):
    """A disc that goes to and fro between two points, and does not see the robot."""

    x: float
    y: float
    to_x: float
    to_y: float
    speed: float
    radius: float

    def place(self, seconds: Any) -> Any:
        """As x + iy, at a time since the start or at an array of them."""
        start, end = complex(self.x, self.y), complex(self.to_x, self.to_y)
        legs = seconds * (self.speed / abs(end - start) if end != start else 0.0)
        return end + (start - end) * abs(legs % 2 - 1)
