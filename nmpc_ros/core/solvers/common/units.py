"""Automatic scaling: how large each variable and row is, as far as the iterate shows."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.solvers.common.nlp import Nlp, row_excess

# The rows of `Nlp.sizes`: what the iterate shows, the width between bounds, the least to assume.
_SEEN, _ROOM, _LEAST = 0, 1, 2
# A variable that moves less shows nothing of its size. One at a bound is held no more closely.
_NOISE, _NOISE_AT_BOUND = 1e-12, 1e-7
# A guess that hardly moves is common and a tiny unit rare, and too small a unit does more harm
# than too large a one. So a size under 1 is taken as up to this much greater.
_DOUBT = 100.0
_STALE = 0.5
_WIDEST = 30.0  # times the size seen; wider bounds may only stand for none


def empty_sizes(variables: int) -> Array:
    return np.zeros((3, variables))


def forget_units(nlp: Nlp) -> None:
    nlp.units[:] = nlp.row_units[:] = 1.0
    nlp.sizes[:], nlp.measured_at[0] = 0.0, math.inf


@kernel
def refresh_units(nlp: Nlp) -> bool:
    """Measure them if any variable has since moved by much of its size. Returns whether it had."""
    for i in range(nlp.z.shape[1]):
        move = 0.0
        for k in range(nlp.z.shape[0]):
            move = max(move, abs(nlp.z[k, i] - nlp.measured_at[k, i]))
        if move > _STALE * max(nlp.sizes[_SEEN, i], nlp.sizes[_LEAST, i], _NOISE):
            measure_units(nlp)
            return True
    return False


@kernel
def measure_units(nlp: Nlp) -> None:
    """After `linearize`. A state counts by how far it moves, so that its origin does not matter."""
    qp, seen, room = nlp.qp, nlp.sizes[_SEEN], nlp.sizes[_ROOM]
    horizon, nx, nz = qp.F.shape
    copy(nlp.measured_at, nlp.z)
    _read_iterate(nlp)
    _read_bounds(nlp)
    for i in range(nz):
        size = max(seen[i], nlp.sizes[_LEAST, i])
        unit = max(size, min(_DOUBT * size, 1.0)) if _NOISE < size < math.inf else 1.0
        if room[i] > 0.0:
            share = (0.5 if i >= nx else 0.1) * room[i]
            unit = min(max(min(unit, share if i >= nx else room[i]), share), _WIDEST * unit)
        nlp.units[i] = unit
    for i in range(nlp.carried, nx):  # no less than one stage's input moves it
        for j in range(nx, nz):
            least = math.inf  # over the stages, since a derivative may be unbounded at some
            for k in range(horizon):
                least = min(least, abs(qp.F[k, i, j]))
            if nlp.units[i] < least * nlp.units[j] < math.inf:
                nlp.units[i] = least * nlp.units[j]
    copy(nlp.units[: nlp.carried], nlp.units[nx:])
    for row in range(qp.C.shape[1]):
        unit = 0.0
        for i in range(nz):
            slope = 0.0
            for k in range(horizon + 1):
                slope = max(slope, abs(qp.C[k, row, i]))
            unit = max(unit, slope * nlp.units[i])
        for k in range(horizon + 1):
            nlp.row_units[k, row] = unit if 0.0 < unit < math.inf else 1.0


@kernel
def keep_units(nlp: Nlp, share: float) -> None:
    """Until they are forgotten, no size is taken to be under a `share` of the last one seen."""
    for i in range(nlp.sizes.shape[1]):
        nlp.sizes[_LEAST, i] = max(nlp.sizes[_LEAST, i], share * nlp.sizes[_SEEN, i])


@kernel
def bounded_variable(nlp: Nlp, k: int, row: int) -> int:
    """The one variable that the row depends on at stage k; else -1."""
    found = -1
    for i in range(nlp.z.shape[1]):
        if nlp.qp.C[k, row, i] != 0.0:
            if found >= 0:
                return -1
            found = i
    return found


@kernel
def _read_iterate(nlp: Nlp) -> None:
    qp, seen = nlp.qp, nlp.sizes[_SEEN]
    horizon, nx, nz = qp.F.shape
    for i in range(nz):
        low = high = nlp.z[0, i]
        defect = 0.0
        for k in range(horizon + (i < nx)):
            low, high = min(low, nlp.z[k, i]), max(high, nlp.z[k, i])
        for k in range(horizon if i < nx else 0):
            defect = max(defect, abs(qp.b[k, i]))
        size = max(-low, high)
        seen[i] = max(high - low, defect, size if i >= nx else min(size, 1.0))
    for i in qp.free:
        seen[i] = max(seen[i], abs(nlp.z[0, i]))


@kernel
def _take_for_noise(nlp: Nlp, i: int) -> None:
    """The variable's moves, and those of any input that moves this state by no more."""
    seen, (horizon, nx, nz) = nlp.sizes[_SEEN], nlp.qp.F.shape
    seen[i] = 0.0
    for j in range(nx, nz if i < nx else nx):
        slope = 0.0
        for k in range(horizon):
            slope = max(slope, abs(nlp.qp.F[k, i, j]))
        if slope > 0.0 and max(slope, 1.0) * seen[j] < _NOISE_AT_BOUND:
            seen[j] = 0.0


@kernel
def _read_bounds(nlp: Nlp) -> None:
    """A variable outside its bounds has at least that far to go."""
    qp, seen, room = nlp.qp, nlp.sizes[_SEEN], nlp.sizes[_ROOM]
    stages, rows = qp.y.shape
    fill(room, 0.0)
    for row in range(rows):
        width = excess = 0.0
        widest = furthest = held = 0
        for k in range(stages):
            if width < qp.upper[k, row] - qp.lower[k, row] < math.inf:
                width, widest = qp.upper[k, row] - qp.lower[k, row], k
            if row_excess(qp, k * rows + row, 0.0) > excess:
                excess, furthest = row_excess(qp, k * rows + row, 0.0), k
            held = k if qp.y[k, row] != 0.0 else held
        i = bounded_variable(nlp, held, row)
        if i >= 0 and qp.y[held, row] != 0.0 and seen[i] < _NOISE_AT_BOUND:
            _take_for_noise(nlp, i)
        i = bounded_variable(nlp, widest, row)
        if i >= 0:
            room[i] = max(room[i], width / abs(qp.C[widest, row, i]))
        i = bounded_variable(nlp, furthest, row)
        if i >= 0 and qp.y[furthest, row] == 0.0 and excess < abs(qp.C[furthest, row, i]) / _NOISE:
            seen[i] = max(seen[i], excess / abs(qp.C[furthest, row, i]))
