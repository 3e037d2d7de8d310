"""Chooses which side to pass an obstacle on (the homotopy class).

A Newton step cannot choose, because head on the gradient points straight back. So while the path
runs through an inflated ellipse, the plan competes with a guess on each side, in the first phase of
parallel shooting.
"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.control.avoidance import Avoidance
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.parallel_shooting.solver import (
    CandidatePlan,
    ParallelShooting,
    ShootingOptions,
)
from nmpc_ros.robots.robot import Reference, Robot

_CYCLES_BETWEEN_SEARCHES = 5
_BLOCKED = 0.9  # ρ; a path that only grazes an obstacle has already chosen its side
_ROOM, _RAMP = 1.15, 0.4  # a detour keeps a little wide, and leaves the path at this slope
_IN_LINE = 0.02  # m; a plan that strays no further has not chosen a side
_SWITCH_BELOW = 0.85  # of the present plan's cost, so that a near tie cannot make it dither


class Sides(Checkpointed):
    _checkpointed = "_blockers _cycles"

    def __init__(self, robot: Robot, avoidance: Avoidance, solver: Solver) -> None:
        self._robot, self._avoidance = robot, avoidance
        self._shooting = (
            solver
            if isinstance(solver, ParallelShooting)
            else ParallelShooting(robot.problem, ShootingOptions(candidates=3))
        )
        self._blockers: set[int] = set()
        self._cycles = 0

    def better_plan(
        self, solver: Solver, reference: Reference, state: Array, damping: float, *, urgent: bool
    ) -> CandidatePlan | None:
        """An improved plan, or None if no search is due. `urgent` follows any upset."""
        if self._avoidance.is_empty and not urgent:
            self._blockers = set()
            return None
        centred = self._avoidance.normalised(reference.points, from_centres=True)
        blocked = ((centred**2).sum(axis=2) < _BLOCKED**2).any(axis=0)
        ids = [number for number in self._avoidance.ids if number is not None]
        blockers = {ids[slot] for slot in np.flatnonzero(blocked)}
        self._cycles += 1
        due = blockers and (blockers - self._blockers or self._cycles >= _CYCLES_BETWEEN_SEARCHES)
        self._blockers = blockers
        if not (due or urgent):
            return None
        self._cycles = 0
        detours = [self._detour(reference, centred, side) for side in (1, -1) if blockers]
        last = solver.previous_input
        guesses = [
            self._robot.guess(state, last, points, reference.speeds[:-1])
            for points in detours or [reference.points]
        ]
        present, *others = self._shooting.explore([solver.inputs, *guesses], state, last, damping)
        best = min(others, key=lambda candidate: candidate.cost)
        # Waiting in line is cheap within the horizon, and of no use against what comes nearer.
        is_in_line = blockers and self._sway(reference, present) < _IN_LINE
        to_beat = math.inf if is_in_line else _SWITCH_BELOW * present.cost
        chosen = best if best.cost < to_beat else present
        return chosen if chosen.cost < math.inf else None

    def _sway(self, reference: Reference, plan: CandidatePlan) -> float:
        dx, dy = (plan.states[:, self._robot.position] - reference.points).T
        headings = reference.headings
        return float(np.abs(dy * np.cos(headings) - dx * np.sin(headings)).max())

    def _detour(self, reference: Reference, centred: Array, side: int) -> Array:
        """The reference, pushed left (side 1) or right until it is clear of every ellipse."""
        normals = side * np.column_stack([-np.sin(reference.headings), np.cos(reference.headings)])
        sideways = self._avoidance.normalised(normals, from_centres=False)
        # Each point's normal is inside each circle for t = middle ± half.
        speed = (sideways**2).sum(axis=2)
        middle = -(centred * sideways).sum(axis=2) / speed
        half = np.sqrt(np.maximum(middle**2 - ((centred**2).sum(axis=2) - 1) / speed, 0))
        push = np.zeros((len(normals), 1))
        for _ in range(centred.shape[1]):
            inside = np.abs(push - middle) < half - 1e-9
            if not inside.any():
                break
            push = np.where(inside, middle + half, push).max(axis=1, keepdims=True)
        arcs = np.cumsum(np.abs(reference.speeds)) * self._robot.problem.step
        ramps = _ROOM * push - _RAMP * np.abs(arcs - arcs[:, None])
        detour: Array = reference.points + ramps.max(axis=0)[:, None] * normals
        return detour
