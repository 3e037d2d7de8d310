"""Automatic scaling. A unit is the nominal size of a variable or a constraint row.

Units are estimated from the iterate and the bounds. Tolerances, damping and step limits are stated
in units, so that they do not depend on how the user scaled the problem.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.solvers.common.nlp import Nlp, row_excess

# The rows of `Nlp.sizes`: the size seen in the iterate, the width between bounds, and a floor.
_OBSERVED, _RANGE, _FLOOR = 0, 1, 2
# Smaller moves are numerical noise. At an active bound the noise is the QP's tolerance.
_NOISE, _NOISE_AT_BOUND = 1e-12, 1e-7
# A guess that hardly moves is common and a tiny unit is rare, and too small a unit does more harm
# than too large a one. So a size under 1 is raised towards 1 by up to this factor.
_MAX_INFLATION = 100.0
_STALE = 0.5
_MAX_RANGE_FACTOR = 30.0  # times the observed size; wider bounds may just mean no bound


def empty_sizes(variables: int) -> Array:
    return np.zeros((3, variables))


def forget_units(nlp: Nlp) -> None:
    nlp.units[:] = nlp.row_units[:] = 1.0
    nlp.sizes[:], nlp.measured_at[0] = 0.0, math.inf


@kernel
def refresh_units(nlp: Nlp) -> bool:
    """Measure the units again if a variable has moved by much of its size. Returns whether so."""
    for i in range(nlp.z.shape[1]):
        move = 0.0
        for k in range(nlp.z.shape[0]):
            move = max(move, abs(nlp.z[k, i] - nlp.measured_at[k, i]))
        if move > _STALE * max(nlp.sizes[_OBSERVED, i], nlp.sizes[_FLOOR, i], _NOISE):
            measure_units(nlp)
            return True
    return False


@kernel
def measure_units(nlp: Nlp) -> None:
    """Needs `linearize`. A state is sized by its movement, so its origin does not matter."""
    qp, observed, ranges = nlp.qp, nlp.sizes[_OBSERVED], nlp.sizes[_RANGE]
    horizon, nx, nz = qp.F.shape
    copy(nlp.measured_at, nlp.z)
    _read_iterate(nlp)
    _read_bounds(nlp)
    for i in range(nz):
        size = max(observed[i], nlp.sizes[_FLOOR, i])
        unit = max(size, min(_MAX_INFLATION * size, 1.0)) if _NOISE < size < math.inf else 1.0
        if ranges[i] > 0.0:
            share = (0.5 if i >= nx else 0.1) * ranges[i]
            unit = min(
                max(min(unit, share if i >= nx else ranges[i]), share), _MAX_RANGE_FACTOR * unit
            )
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
    """Until `forget_units`, keep each size above a `share` of the one observed now."""
    for i in range(nlp.sizes.shape[1]):
        nlp.sizes[_FLOOR, i] = max(nlp.sizes[_FLOOR, i], share * nlp.sizes[_OBSERVED, i])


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
    qp, observed = nlp.qp, nlp.sizes[_OBSERVED]
    horizon, nx, nz = qp.F.shape
    for i in range(nz):
        low = high = nlp.z[0, i]
        defect = 0.0
        for k in range(horizon + (i < nx)):
            low, high = min(low, nlp.z[k, i]), max(high, nlp.z[k, i])
        for k in range(horizon if i < nx else 0):
            defect = max(defect, abs(qp.b[k, i]))
        size = max(-low, high)
        observed[i] = max(high - low, defect, size if i >= nx else min(size, 1.0))
    for i in qp.free:
        observed[i] = max(observed[i], abs(nlp.z[0, i]))


@kernel
def _discard_as_noise(nlp: Nlp, i: int) -> None:
    """Ignore variable i's movement, and that of any input whose effect on it is as small."""
    observed, (horizon, nx, nz) = nlp.sizes[_OBSERVED], nlp.qp.F.shape
    observed[i] = 0.0
    for j in range(nx, nz if i < nx else nx):
        slope = 0.0
        for k in range(horizon):
            slope = max(slope, abs(nlp.qp.F[k, i, j]))
        if slope > 0.0 and max(slope, 1.0) * observed[j] < _NOISE_AT_BOUND:
            observed[j] = 0.0


@kernel
def _read_bounds(nlp: Nlp) -> None:
    """Read each variable's range. Its distance outside its bounds counts as movement."""
    qp, observed, ranges = nlp.qp, nlp.sizes[_OBSERVED], nlp.sizes[_RANGE]
    stages, rows = qp.y.shape
    fill(ranges, 0.0)
    for row in range(rows):
        width = excess = 0.0
        widest = furthest = active = 0
        for k in range(stages):
            if width < qp.upper[k, row] - qp.lower[k, row] < math.inf:
                width, widest = qp.upper[k, row] - qp.lower[k, row], k
            if row_excess(qp, k * rows + row, 0.0) > excess:
                excess, furthest = row_excess(qp, k * rows + row, 0.0), k
            active = k if qp.y[k, row] != 0.0 else active
        i = bounded_variable(nlp, active, row)
        if i >= 0 and qp.y[active, row] != 0.0 and observed[i] < _NOISE_AT_BOUND:
            _discard_as_noise(nlp, i)
        i = bounded_variable(nlp, widest, row)
        if i >= 0:
            ranges[i] = max(ranges[i], width / abs(qp.C[widest, row, i]))
        i = bounded_variable(nlp, furthest, row)
        if i >= 0 and qp.y[furthest, row] == 0.0 and excess < abs(qp.C[furthest, row, i]) / _NOISE:
            observed[i] = max(observed[i], excess / abs(qp.C[furthest, row, i]))
