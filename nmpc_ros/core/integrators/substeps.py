"""An explicit method's end and Jacobian, for an interval too big to unroll, by two graphs.

The first takes a substep, and keeps the entries of ∂f/∂z at each of its points. The second carries
S = dx/dz across that substep, a strip of columns at a time, so that it stays in registers.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Matrix, Tensor, Tensor4
from nmpc_ros.core.integrators.explicit import advanced, slope_at
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.integrators.tableau import tableau_of
from nmpc_ros.core.kernels.dense import copy, fill
from nmpc_ros.core.kernels.emit import STRIP
from nmpc_ros.core.kernels.graph import Graph, empty_strips
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.solution import Status


class _Substeps(Struct):
    count: int
    skip: int
    z: Matrix
    end: Matrix
    jacobian: Tensor
    advance: Routine  # moves `end` on
    carry: Routine  # moves `strips` on
    strips: Tensor4  # of S, with du/dz below it


def linearize_by_substeps(intervals: Intervals) -> Routine:
    problem, z, states = intervals.problem, intervals.variables, intervals.problem.model.states
    tableau, count, nx = tableau_of(problem.integrator), len(intervals.end), states.numel()
    substeps, end = problem.integrator.substeps, intervals.own(intervals.end)

    step, jacobian = problem.step_symbol / substeps, ca.jacobian(problem.model.dynamics, z)
    varying = [i for i, entry in enumerate(jacobian.nonzeros()) if not entry.is_constant()]
    distinct, places = _distinct(jacobian.nz[varying])
    entries = np.zeros((count, len(tableau.b), distinct.numel()))
    advance, slopes = intervals.graph("substep", end), list[ca.SX]()
    for i, weights in enumerate(tableau.a):
        point = advanced(states, step, weights, slopes)
        slopes.append(slope_at(problem, point))
        advance.write(entries[:, i], ca.substitute(distinct, states, point))
    advance.write(end, advanced(states, step, tableau.b, slopes))

    carry, strips = Graph("substep_sensitivity"), empty_strips(count, z.numel(), z.numel())
    column, step = carry.read(strips[:, 0, :, 0]), carry.read(intervals.steps) / substeps
    slopes = []
    for i, weights in enumerate(tableau.a):
        jacobian.nz[varying] = carry.read(entries[:, i]).nz[places]
        slopes.append(
            jacobian @ ca.vertcat(advanced(column[:nx], step, weights, slopes), column[nx:])
        )
    carry.write(strips[:, 0, :nx, 0], advanced(column[:nx], step, tableau.b, slopes))

    shared = {name: getattr(intervals, name) for name in ("skip", "z", "end", "jacobian")}
    routines = {
        "advance": advance.compile(lanes=intervals.lanes),
        "carry": carry.compile(strips=strips),
    }
    return bind(_linearize, _Substeps(count=substeps, strips=strips, **shared, **routines))


def _distinct(entries: ca.SX) -> tuple[ca.SX, list[int]]:
    """Each expression once, and where among those each entry is."""
    shared = ca.cse(entries).nonzeros()
    found = {entry.element_hash(): entry for entry in shared}
    places = {key: place for place, key in enumerate(found)}
    distinct = ca.vertcat(ca.SX(0, 1), *found.values())
    return distinct, [places[entry.element_hash()] for entry in shared]


def _linearize(rk: _Substeps, first: int, last: int) -> int:
    skip, (_, strips, nz, _) = rk.skip, rk.strips.shape
    for k in range(first, last):
        copy(rk.end[k][skip:], rk.z[k][skip:])
        fill(rk.strips[k], 0.0)
        for i in range(nz):
            rk.strips[k, i // STRIP, i, i % STRIP] = 1.0
    for _ in range(rk.count):
        rk.advance.run(first, last)
        rk.carry.run(first, last)
    for k in range(first, last):
        for i in range(rk.end.shape[1] - skip):
            row = rk.jacobian[k, skip + i][skip:]
            for strip in range(strips):
                copy(row[STRIP * strip : STRIP * (strip + 1)], rk.strips[k, strip, i])
    return Status.OK
