"""What the implicit integrators' Newton iterations share.

A full step in an algebraic variable can overshoot far, as on a diode's exponential, however short
the interval is. After a failure, the second attempt therefore limits the length of its steps.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Matrix, Vector
from nmpc_ros.core.kernels.loops import kernel

NEWTON_ITERATIONS = 20
LIMITED_ITERATIONS = 100
LONGEST_STEP = 0.5  # as `relative_change` measures it


@kernel
def relative_change(change: Matrix, offsets: Vector, guess: Vector) -> float:
    """The largest |Δz| / (1 + |z|) among the algebraic variables z, which end both arrays."""
    worst = 0.0
    for i in range(1, guess.size + 1):
        size = abs(change[-i, 0]) / (1.0 + abs(guess[-i] + offsets[-i]))
        worst = max(worst, size) if size < math.inf else math.inf
    return worst
