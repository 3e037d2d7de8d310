"""An obstacle's shape and motion."""

from __future__ import annotations

import math
from typing import NamedTuple

from nmpc_ros.core.errors import InputError

AVOIDANCE_MODES = ("ellipse", "potential")
MOST_OBSTACLES = 1000


class Ellipse(NamedTuple):
    """The physical outline: semi-axis `a` points along `yaw`, and `b` across it."""

    x: float
    y: float
    a: float
    b: float
    yaw: float = 0.0
    vx: float = 0.0
    vy: float = 0.0

    def after(self, seconds: float) -> Ellipse:
        if not (self.vx or self.vy):
            return self
        return self._replace(x=self.x + seconds * self.vx, y=self.y + seconds * self.vy)

    def distance(self, x: float, y: float) -> float:
        """From a point to the outline; negative inside."""
        return measure(x - self.x, y - self.y, self.a, self.b, self.yaw)[0]

    def is_within(self, reach: float, x: float, y: float) -> bool:
        """Whether its distance from a point is at most `reach`. Cheap bounds usually decide."""
        centre = math.hypot(x - self.x, y - self.y)
        if centre - min(self.a, self.b) <= reach:
            return True
        return centre - max(self.a, self.b) <= reach and self.distance(x, y) <= reach

    def grown(self, radius: float) -> Ellipse:
        """An ellipse that covers every point within `radius` of this one."""
        a, b = covering_axes(self.a, self.b, radius, 0.5)
        return self._replace(a=a, b=b)


class Obstacle(NamedTuple):
    id: int
    ellipse: Ellipse
    avoidance: str = "ellipse"


def check_ellipse(ellipse: Ellipse, what: str) -> None:
    if not all(abs(number) <= 1e7 for number in ellipse):
        raise InputError(f"{what} has a position, size or velocity that is not a usable number")
    if min(ellipse.a, ellipse.b) < 1e-6:
        raise InputError(f"{what} needs a positive size, not {ellipse.a:g} by {ellipse.b:g}")


def measure(dx: float, dy: float, a: float, b: float, yaw: float) -> tuple[float, float]:
    """The signed distance of the point at (dx, dy) off the centre, and the share along `a` of the
    square of the normal there. Plain arithmetic, so that numba can compile it."""
    is_upright = a < b
    p = abs(math.cos(yaw) * dx + math.sin(yaw) * dy)
    q = abs(math.cos(yaw) * dy - math.sin(yaw) * dx)
    if is_upright:
        a, b, p, q = b, a, q, p
    # The nearest point is (a u, b v) with u = a p / (s + gap) and v = b q / s, for the s > 0 that
    # makes u² + v² = 1. Newton's method on 1/|(u, v)| climbs to that root from below.
    gap, q = a * a - b * b, max(q, 1e-9 * b)
    s = max(b * q, a * p - gap)
    u = v = 0.0
    for _ in range(60):
        u, v = a * p / (s + gap), b * q / s
        size = math.sqrt(u * u + v * v)
        if size - 1.0 < 1e-12:
            break
        s += (size - 1.0) * size * size / (u * u / (s + gap) + v * v / s)
    distance = math.copysign(math.sqrt((p - a * u) ** 2 + (q - b * v) ** 2), s - b * b)
    share = (b * u) ** 2 / ((b * u) ** 2 + (a * v) ** 2)
    return distance, 1.0 - share if is_upright else share


def covering_axes(a: float, b: float, radius: float, share: float) -> tuple[float, float]:
    """The semi-axes of an ellipse that covers the ellipse (a, b) inflated by `radius`.

    Adding `radius` to each axis would cut the corners. Every shape (1 + 1/p) diag(a², b²) + (1 + p)
    radius² I covers it. This one is tight where the normal's square has `share` along a.
    """
    size = math.sqrt(share * a * a + (1.0 - share) * b * b)
    return math.sqrt((size + radius) * (a * a / size + radius)), math.sqrt(
        (size + radius) * (b * b / size + radius)
    )
