"""Shifts a plan by resampling it, for uneven steps or a free duration."""

from __future__ import annotations

from nmpc_ros.core.arrays import Vector
from nmpc_ros.core.kernels.dense import copy
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.solvers.common.nlp import Nlp, simulate_interval

_SAME = 1e-9  # of a step


@kernel
def is_even(steps: Vector) -> bool:
    first, others = steps.flat[0], 0  # a count can be vectorised, unlike an early return
    for k in range(steps.size):
        others += int(abs(steps.flat[k] - first) > _SAME * first)
    return others == 0


@kernel
def regrid(nlp: Nlp, steps: Vector, duration: int) -> None:
    """Resample the plan, one first step later. A free duration, x[`duration`], shrinks by as much.

    States are interpolated. Inputs and multipliers are those in force at a stage's middle.
    """
    (horizon, nx), z, carried = nlp.end.shape, nlp.z, nlp.carried
    span = 0.0
    for k in range(horizon):
        span += steps[k]
    shrink = 1.0 - steps[0] / span if duration >= 0 and horizon > 1 else 1.0
    copy(nlp.x0[:carried], z[0][nx:])
    source, into = 0, steps[0]  # the old stage that the new one starts in, and how far into it
    for k in range(horizon):
        source, into = _locate(steps, source, into)
        share = min(into / steps[source], 1.0)
        for i in range(carried, nx):
            z[k, i] = z[source, i] + share * (z[source + 1, i] - z[source, i])
        copy(z[k][:carried], z[k - 1][nx:] if k else nlp.x0)
        middle, _ = _locate(steps, source, into + 0.5 * shrink * steps[k])
        if middle > k:
            copy(z[k][nx:], z[middle][nx:])
            copy(nlp.qp.y[k], nlp.qp.y[middle])
            copy(nlp.qp.costates[k], nlp.qp.costates[middle])
        into += shrink * steps[k]
    if duration >= 0:
        for k in range(horizon + 1):
            z[k, duration] *= shrink
    simulate_interval(nlp, horizon - 1)


@kernel
def _locate(steps: Vector, stage: int, into: float) -> tuple[int, float]:
    while stage < steps.size - 1 and into >= (1.0 - _SAME) * steps[stage]:
        stage, into = stage + 1, into - steps[stage]
    return stage, into
