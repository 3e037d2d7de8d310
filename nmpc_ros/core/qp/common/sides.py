"""The slacks and multipliers of a primal-dual barrier, and their Newton steps.

Each finite limit is a side, σ (Cz - limit) - e + s = 0, with σ = ±1, a slack s ≥ 0 with multiplier
λ, and for a soft row a violation e ≥ 0 with multiplier ν. A hard equality is one side with no s.
Eliminating them all leaves Δλ = W (σ Cz⁺ + m), where z⁺ is the end of the full Newton step.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Indices, Matrix, Vector
from nmpc_ros.core.kernels.dense import fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.qp.common.kkt import Kkt
from nmpc_ros.core.qp.common.stage_qp import l1_of

EQUALITY, HARD, SOFT = 0, 1, 2
S, LAMBDA, E, NU = 0, 1, 2, 3

# Times the cost's scale. Round-off in stationarity grows with W, so its cap rises only at need.
_FIRST_CAP, _LAST_CAP = 1e7, 1e12


class Sides(Struct):
    kkt: Kkt
    scale: float
    cap: float  # on W
    warm: int  # whether to start from z = 0 and the QP's multipliers as a near solution
    count: int  # of sides
    row: Indices
    kind: Indices
    sign: Vector
    unit: Vector
    limit: Vector  # times σ
    now: Matrix  # s, λ, e, ν
    step: Matrix
    target: Matrix  # for the changes in s λ and e ν
    W: Vector
    m: Vector


def empty_sides(kkt: Kkt) -> Sides:
    sides = 2 * kkt.D.size
    return Sides(
        kkt=kkt,
        **{name: np.zeros(sides, np.int64) for name in ("row", "kind")},
        **{name: np.zeros(sides) for name in ("sign", "unit", "limit", "W", "m")},
        **{name: np.zeros((sides, 4)) for name in ("now", "step", "target")},
    )


@kernel
def start_sides(sides: Sides, product: float) -> None:
    qp = sides.kkt.qp
    sides.count, sides.cap = 0, _FIRST_CAP
    for row in range(qp.lower.size):
        lower, upper = qp.lower.flat[row], qp.upper.flat[row]
        kind = SOFT if l1_of(qp, row) < math.inf else HARD if lower < upper else EQUALITY
        if kind == SOFT and l1_of(qp, row) + qp.l2.flat[row] == 0.0:
            continue
        if upper < math.inf:
            _add_side(sides, row, kind, 1.0, upper, product)
        if lower > -math.inf and kind != EQUALITY:
            _add_side(sides, row, kind, -1.0, -lower, product)


@kernel
def _add_side(sides: Sides, row: int, kind: int, sign: float, limit: float, product: float) -> None:
    qp, i = sides.kkt.qp, sides.count
    sides.count += 1
    sides.row[i], sides.kind[i], sides.sign[i], sides.limit[i] = row, kind, sign, limit
    unit = sides.unit[i] = qp.row_units.flat[row]
    now, pull = sides.now[i], sign * qp.y.flat[row] if sides.warm else 0.0
    fill(now, 0.0)
    fill(sides.step[i], 0.0)
    if kind == SOFT:
        price = l1_of(qp, row) + 2.0 * qp.l2.flat[row] * max(-limit, 0.0)
        now[NU] = max(price - max(pull, 0.0), 0.0) + product / unit
        now[E] = max(-limit, 0.0) + product / now[NU]
    if kind == EQUALITY:
        now[LAMBDA] = pull
    elif sides.warm:
        least = unit * math.sqrt(product / sides.scale)
        now[S] = max(limit + now[E], min(least, product / pull) if pull > 0.0 else least)
        now[LAMBDA] = max(pull, product / now[S])
    else:
        now[S] = max(limit + now[E], 0.3 * unit)
        now[LAMBDA] = product / now[S]


@kernel
def _violation_compliance(sides: Sides, i: int) -> float:
    """Δe for each unit of Δλ."""
    e = sides.now[i, E]
    return float(e / (2.0 * sides.kkt.qp.l2.flat[sides.row[i]] * e + sides.now[i, NU]))


@kernel
def set_weights(sides: Sides) -> None:
    fill(sides.kkt.D, 0.0)
    for i in range(sides.count):
        compliance = sides.unit[i] ** 2 / (sides.cap * sides.scale)
        if sides.kind[i] != EQUALITY:
            compliance += sides.now[i, S] / sides.now[i, LAMBDA]
        if sides.kind[i] == SOFT:
            compliance += _violation_compliance(sides, i)
        sides.W[i] = 1.0 / compliance
        sides.kkt.D.flat[sides.row[i]] += sides.W[i]


@kernel
def aim_sides(sides: Sides, centre: float, correction: float) -> None:
    """Aim every product at `centre`, less `correction` times the last step's second-order term."""
    kkt, qp, now, step = sides.kkt, sides.kkt.qp, sides.now, sides.step
    fill(kkt.g, 0.0)
    for i in range(sides.count):
        s, lam, e, nu, row = now[i, S], now[i, LAMBDA], now[i, E], now[i, NU], sides.row[i]
        m = s - e - sides.limit[i]
        if sides.kind[i] != EQUALITY:
            sides.target[i, S] = centre - s * lam - correction * step[i, S] * step[i, LAMBDA]
            m += sides.target[i, S] / lam
        if sides.kind[i] == SOFT:
            sides.target[i, E] = centre - e * nu - correction * step[i, E] * step[i, NU]
            imbalance = l1_of(qp, row) + 2.0 * qp.l2.flat[row] * e - lam - nu
            step[i, E] = _violation_compliance(sides, i) * (sides.target[i, E] / e - imbalance)
            m -= step[i, E]
        sides.m[i] = m
        kkt.g.flat[row] += sides.sign[i] * (lam + sides.W[i] * m)


@kernel
def find_side_steps(sides: Sides) -> None:
    """From the rows of the KKT system's solution."""
    qp, now, step = sides.kkt.qp, sides.now, sides.step
    for i in range(sides.count):
        change = step[i, LAMBDA] = sides.W[i] * (
            sides.sign[i] * qp.rows.flat[sides.row[i]] + sides.m[i]
        )
        if sides.kind[i] != EQUALITY:
            step[i, S] = (sides.target[i, S] - now[i, S] * change) / now[i, LAMBDA]
        if sides.kind[i] == SOFT:
            step[i, E] += _violation_compliance(sides, i) * change
            step[i, NU] = (sides.target[i, E] - now[i, NU] * step[i, E]) / now[i, E]


@kernel
def longest_step(sides: Sides, first: int, share: float) -> float:
    """A `share` of the way until a slack (from S) or a multiplier (from LAMBDA) is zero, or 1."""
    length = 1.0
    for i in range(sides.count):
        for j in range(first, 2 * sides.kind[i], 2):
            if share * sides.now[i, j] + length * sides.step[i, j] < 0.0:
                length = -share * sides.now[i, j] / sides.step[i, j]
    return length


@kernel
def gap_after(sides: Sides, primal_length: float, dual_length: float) -> float:
    """The mean of the products s λ and e ν."""
    total, pairs = 0.0, 0
    for i in range(sides.count):
        for j in range(0, 2 * sides.kind[i], 2):
            primal = sides.now[i, j] + primal_length * sides.step[i, j]
            total += primal * (sides.now[i, j + 1] + dual_length * sides.step[i, j + 1])
            pairs += 1
    return total / max(pairs, 1)


@kernel
def advance(sides: Sides, primal_length: float, dual_length: float, enough: float) -> None:
    """The cap leaves a row off by Δλ / cap: it rises if that, by the scale, is over `enough`."""
    change = 0.0
    for i in range(sides.count):
        for j in range(4):
            sides.now[i, j] += (dual_length if j % 2 else primal_length) * sides.step[i, j]
        change = max(change, abs(sides.step[i, LAMBDA]) * sides.unit[i])
    if change > sides.cap * enough:
        sides.cap = min(10.0 * sides.cap, _LAST_CAP)


@kernel
def multipliers_exceed(sides: Sides, size: float) -> bool:
    """A hard row's multiplier grows without end when no point meets all the limits."""
    for i in range(sides.count):
        if sides.kind[i] != SOFT and abs(sides.now[i, LAMBDA]) * sides.unit[i] > size * sides.scale:
            return True
    return False
