"""New initial guesses, for when a solve fails from the first one."""

from __future__ import annotations

import math

from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.solvers.common.nlp import Nlp
from nmpc_ros.core.solvers.common.units import bounded_variable, measure_units

_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_AMPLITUDE, _BOUND_PUSH = 0.1, 0.02  # units
_FURTHER = 10.0  # times as far from a variable's only bound


@kernel
def forget_multipliers(nlp: Nlp) -> None:
    fill(nlp.qp.y, 0.0)
    fill(nlp.qp.costates, 0.0)
    fill(nlp.slopes, 0.0)


@kernel
def flatten_guess(nlp: Nlp) -> None:
    """Hold the first state and the mean inputs throughout, in case the guess's shape is bad."""
    horizon, nx = nlp.end.shape
    for i in range(nlp.z.shape[1]):
        value = nlp.z[0, i] if i < nx else nlp.z[:horizon, i].sum() / horizon
        for k in range(horizon + (i < nx)):
            nlp.z[k, i] = value


@kernel
def centre_guess(nlp: Nlp) -> None:
    """Put each input and free state of a flat guess between its bounds, or far from a lone one."""
    qp, (horizon, nx) = nlp.qp, nlp.qp.b.shape
    nlp.linearize.run(0, horizon + 1)
    for i in range(nx, nlp.z.shape[1]):
        _centre(nlp, i, horizon)
    for i in qp.free:
        _centre(nlp, i, horizon + 1)


@kernel
def _centre(nlp: Nlp, i: int, stages: int) -> None:
    qp, down, up = nlp.qp, -math.inf, math.inf
    for k in range(stages if i >= nlp.x0.size else 1):
        for row in range(qp.y.shape[1]):
            if bounded_variable(nlp, k, row) == i and qp.lower[k, row] < qp.upper[k, row]:
                ends = qp.lower[k, row] / qp.C[k, row, i], qp.upper[k, row] / qp.C[k, row, i]
                down, up = max(down, min(ends)), min(up, max(ends))
    move = 0.0
    if up - down < math.inf:
        move = 0.5 * (down + up)
    elif down > -math.inf:
        move = down + max(-_FURTHER * down, 1.0)
    elif up < math.inf:
        move = up - max(_FURTHER * up, 1.0)
    for k in range(stages):
        nlp.z[k, i] += move


@kernel
def perturb_guess(nlp: Nlp, attempt: int) -> None:
    """Move the guess off bounds and symmetries, where derivatives vanish or do not exist.

    Each input gets its own slow sine wave, and all variables are pushed inside their bounds.
    """
    qp, (horizon, nx) = nlp.qp, nlp.qp.b.shape
    forget_multipliers(nlp)
    nlp.linearize.run(0, horizon + 1)
    measure_units(nlp)
    for i in range(nx, nlp.z.shape[1]):
        phase = math.tau * _GOLDEN * (i + 7 * attempt)
        for k in range(horizon):
            nlp.z[k, i] += _AMPLITUDE * attempt * qp.units[i] * math.sin(phase + 4.0 * k / horizon)
    nlp.linearize.run(0, horizon + 1)
    for k in range(horizon + 1):
        for row in range(qp.y.shape[1]):
            i, lower, upper = bounded_variable(nlp, k, row), qp.lower[k, row], qp.upper[k, row]
            if i >= (0 if k else nx) and qp.l1[k, row] == math.inf and lower < upper:
                push = min(_BOUND_PUSH * qp.row_units[k, row], 0.5 * (upper - lower))
                move = min(max(0.0, lower + push), upper - push) / qp.C[k, row, i]
                nlp.z[k, i] += move if abs(move) < 1e3 * qp.units[i] else 0.0
    for k in range(horizon):
        copy(nlp.z[k + 1][: nlp.carried], nlp.z[k][nx:])
    fill(nlp.slopes, 0.0)
