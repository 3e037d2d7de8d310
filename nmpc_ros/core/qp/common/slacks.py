"""The slacks and multipliers of a primal-dual barrier, and their Newton steps.

Each finite limit becomes σ (Cz - limit) - e + s = 0, with σ = ±1, a slack s ≥ 0 with multiplier λ,
and for a soft row a violation e ≥ 0 with multiplier ν. A hard equality is one entry with no s.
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

# Relative to the cost's scale. Round-off grows with W, so its cap is raised only when needed.
_FIRST_CAP, _LAST_CAP = 1e7, 1e12


class Slacks(Struct):
    kkt: Kkt
    scale: float
    cap: float  # on W
    warm: int  # whether to start from z = 0 and the QP's multipliers as a near solution
    count: int  # of finite limits; each has one entry in the arrays below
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


def empty_slacks(kkt: Kkt) -> Slacks:
    slacks = 2 * kkt.D.size
    return Slacks(
        kkt=kkt,
        **{name: np.zeros(slacks, np.int64) for name in ("row", "kind")},
        **{name: np.zeros(slacks) for name in ("sign", "unit", "limit", "W", "m")},
        **{name: np.zeros((slacks, 4)) for name in ("now", "step", "target")},
    )


@kernel
def start_slacks(slacks: Slacks, product: float) -> None:
    qp = slacks.kkt.qp
    slacks.count, slacks.cap = 0, _FIRST_CAP
    for row in range(qp.lower.size):
        lower, upper = qp.lower.flat[row], qp.upper.flat[row]
        kind = SOFT if l1_of(qp, row) < math.inf else HARD if lower < upper else EQUALITY
        if kind == SOFT and l1_of(qp, row) + qp.l2.flat[row] == 0.0:
            continue
        if upper < math.inf:
            _add_slack(slacks, row, kind, 1.0, upper, product)
        if lower > -math.inf and kind != EQUALITY:
            _add_slack(slacks, row, kind, -1.0, -lower, product)


@kernel
def _add_slack(
    slacks: Slacks, row: int, kind: int, sign: float, limit: float, product: float
) -> None:
    qp, i = slacks.kkt.qp, slacks.count
    slacks.count += 1
    slacks.row[i], slacks.kind[i], slacks.sign[i], slacks.limit[i] = row, kind, sign, limit
    unit = slacks.unit[i] = qp.row_units.flat[row]
    now, warm_multiplier = slacks.now[i], sign * qp.y.flat[row] if slacks.warm else 0.0
    fill(now, 0.0)
    fill(slacks.step[i], 0.0)
    if kind == SOFT:
        penalty_slope = l1_of(qp, row) + 2.0 * qp.l2.flat[row] * max(-limit, 0.0)
        now[NU] = max(penalty_slope - max(warm_multiplier, 0.0), 0.0) + product / unit
        now[E] = max(-limit, 0.0) + product / now[NU]
    if kind == EQUALITY:
        now[LAMBDA] = warm_multiplier
    elif slacks.warm:
        least = unit * math.sqrt(product / slacks.scale)
        now[S] = max(
            limit + now[E],
            min(least, product / warm_multiplier) if warm_multiplier > 0.0 else least,
        )
        now[LAMBDA] = max(warm_multiplier, product / now[S])
    else:
        now[S] = max(limit + now[E], 0.3 * unit)
        now[LAMBDA] = product / now[S]


@kernel
def _violation_slope(slacks: Slacks, i: int) -> float:
    """Δe for each unit of Δλ."""
    e = slacks.now[i, E]
    return float(e / (2.0 * slacks.kkt.qp.l2.flat[slacks.row[i]] * e + slacks.now[i, NU]))


@kernel
def set_weights(slacks: Slacks) -> None:
    fill(slacks.kkt.D, 0.0)
    for i in range(slacks.count):
        inverse_weight = slacks.unit[i] ** 2 / (slacks.cap * slacks.scale)
        if slacks.kind[i] != EQUALITY:
            inverse_weight += slacks.now[i, S] / slacks.now[i, LAMBDA]
        if slacks.kind[i] == SOFT:
            inverse_weight += _violation_slope(slacks, i)
        slacks.W[i] = 1.0 / inverse_weight
        slacks.kkt.D.flat[slacks.row[i]] += slacks.W[i]


@kernel
def set_targets(slacks: Slacks, centre: float, correction: float) -> None:
    """Set each complementarity target to `centre`, less `correction` times Mehrotra's term."""
    kkt, qp, now, step = slacks.kkt, slacks.kkt.qp, slacks.now, slacks.step
    fill(kkt.g, 0.0)
    for i in range(slacks.count):
        s, lam, e, nu, row = now[i, S], now[i, LAMBDA], now[i, E], now[i, NU], slacks.row[i]
        m = s - e - slacks.limit[i]
        if slacks.kind[i] != EQUALITY:
            slacks.target[i, S] = centre - s * lam - correction * step[i, S] * step[i, LAMBDA]
            m += slacks.target[i, S] / lam
        if slacks.kind[i] == SOFT:
            slacks.target[i, E] = centre - e * nu - correction * step[i, E] * step[i, NU]
            imbalance = l1_of(qp, row) + 2.0 * qp.l2.flat[row] * e - lam - nu
            step[i, E] = _violation_slope(slacks, i) * (slacks.target[i, E] / e - imbalance)
            m -= step[i, E]
        slacks.m[i] = m
        kkt.g.flat[row] += slacks.sign[i] * (lam + slacks.W[i] * m)


@kernel
def find_slack_steps(slacks: Slacks) -> None:
    """Recover the steps of the slacks and multipliers from the KKT system's solution."""
    qp, now, step = slacks.kkt.qp, slacks.now, slacks.step
    for i in range(slacks.count):
        change = step[i, LAMBDA] = slacks.W[i] * (
            slacks.sign[i] * qp.rows.flat[slacks.row[i]] + slacks.m[i]
        )
        if slacks.kind[i] != EQUALITY:
            step[i, S] = (slacks.target[i, S] - now[i, S] * change) / now[i, LAMBDA]
        if slacks.kind[i] == SOFT:
            step[i, E] += _violation_slope(slacks, i) * change
            step[i, NU] = (slacks.target[i, E] - now[i, NU] * step[i, E]) / now[i, E]


@kernel
def longest_step(slacks: Slacks, first: int, share: float) -> float:
    """The fraction-to-the-boundary rule, for the slacks (`first` is S) or multipliers (LAMBDA)."""
    length = 1.0
    for i in range(slacks.count):
        for j in range(first, 2 * slacks.kind[i], 2):
            if share * slacks.now[i, j] + length * slacks.step[i, j] < 0.0:
                length = -share * slacks.now[i, j] / slacks.step[i, j]
    return length


@kernel
def gap_after(slacks: Slacks, primal_length: float, dual_length: float) -> float:
    """The mean of the products s λ and e ν."""
    total, pairs = 0.0, 0
    for i in range(slacks.count):
        for j in range(0, 2 * slacks.kind[i], 2):
            primal = slacks.now[i, j] + primal_length * slacks.step[i, j]
            total += primal * (slacks.now[i, j + 1] + dual_length * slacks.step[i, j + 1])
            pairs += 1
    return total / max(pairs, 1)


@kernel
def advance(slacks: Slacks, primal_length: float, dual_length: float, enough: float) -> None:
    """Take the step. The cap on W leaves an error of Δλ / cap, so raise it if that is too large."""
    change = 0.0
    for i in range(slacks.count):
        for j in range(4):
            slacks.now[i, j] += (dual_length if j % 2 else primal_length) * slacks.step[i, j]
        change = max(change, abs(slacks.step[i, LAMBDA]) * slacks.unit[i])
    if change > slacks.cap * enough:
        slacks.cap = min(10.0 * slacks.cap, _LAST_CAP)


@kernel
def multipliers_exceed(slacks: Slacks, size: float) -> bool:
    """Test for infeasibility, under which a hard row's multiplier grows without bound."""
    for i in range(slacks.count):
        if (
            slacks.kind[i] != SOFT
            and abs(slacks.now[i, LAMBDA]) * slacks.unit[i] > size * slacks.scale
        ):
            return True
    return False
