"""The ellipse on the floor under a solid that may lie at any angle."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

_THINNEST = 1e-3  # m; something flat may be seen from its edge


def floor_projection(parts: Sequence[Sequence[complex]]) -> tuple[float, float, float]:
    """Semi-axes and yaw of an ellipse that covers the sum of some ellipsoids.

    Each is given by its semi-axes seen from above. A box is the sum of three lines, and a cylinder
    of a disc and a line. The shapes Q of the parts, each over a share, add up to a cover for any
    shares that add up to 1. These shares are the best for an upright box, and near it otherwise.
    """
    # A shape with semi-axes a and b is its trace a² + b², and (a² - b²) exp(2i yaw).
    shapes = [(sum(abs(v) ** 2 for v in part), sum(v * v for v in part)) for part in parts]
    trace, skew = sum(t for t, _ in shapes), sum(s for _, s in shapes)
    trace += _THINNEST**2
    shares = [math.sqrt(max(trace * t - (skew * s.conjugate()).real, 0.0)) for t, s in shapes]
    scales = [sum(shares) / share if share else 1.0 for share in shares]
    trace = sum(scale * t for scale, (t, _) in zip(scales, shapes, strict=True))
    skew = sum(scale * s for scale, (_, s) in zip(scales, shapes, strict=True))
    a, b = (math.sqrt(max((trace + sign * abs(skew)) / 2, _THINNEST**2)) for sign in (1, -1))
    return a, b, cmath.phase(skew) / 2
