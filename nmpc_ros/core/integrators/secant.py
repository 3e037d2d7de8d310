"""The two-sided rank-one (TR1) update of a Jacobian A. Hespanhol and Quirynen (2018), (6) to (8).

After a step s that changed the function by y, and a change σ in its multipliers with μᵀ = σᵀ ∂F/∂w,
    A⁺ = A + α (y - A s) (μ - Aᵀσ)ᵀ
The adjoint variant picks α so that σᵀA⁺ = μᵀ, and the forward variant so that A⁺s = y.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import Vector
from nmpc_ros.core.kernels.dense import dot
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct

VARIANTS = ("adjoint", "forward")
_NOISE = 1e-13


class Secant(Struct):
    forward: int
    skip: float  # the least cosine in the denominator of α
    # Set after a step that failed: take σ = y - A s, for which the update cannot be skipped and
    # always brings A nearer to the true Jacobian.
    repair: int


@kernel
def secant_factor(rule: Secant, s: Vector, sigma: Vector, left: Vector, right: Vector) -> float:
    """α for `left` = y - A s and `right` = μ - Aᵀσ, or zero to skip the update."""
    first, second = (right, s) if rule.forward and not rule.repair else (sigma, left)
    denominator = dot(first, second)
    is_noise = dot(left, left) < _NOISE**2 or dot(right, right) < _NOISE**2 * dot(sigma, sigma)
    if is_noise or not abs(denominator) > rule.skip * math.sqrt(
        dot(first, first) * dot(second, second)
    ):
        return 0.0
    return 1.0 / denominator
