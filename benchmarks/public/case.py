"""A public problem with its first guess, its credit and what is known of its optimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros import Problem
from nmpc_ros.core.arrays import Array


@dataclass(frozen=True)
class Loop:
    """The task that the problem's source runs it for, as a controller."""

    steps: int
    is_done: Callable[[Array], bool | np.bool_]  # of the plant's states, a row for each step
    aim: Callable[[int, Array], None] = lambda step, state: None  # moves the references


@dataclass(frozen=True)
class Case:
    problem: Problem
    source: str
    ipopt_cost: float  # from this guess, for tests; the benchmark runs IPOPT afresh
    published: float | None = None  # the source's optimum, which may be for a finer grid
    state_guess: ArrayLike | None = None  # one row or all; by default the initial state
    loop: Loop | None = None

    def guess(self) -> tuple[Array, Array]:
        """States and inputs, as `Solver.reset` takes them."""
        problem = self.problem
        states = np.empty((problem.horizon + 1, len(problem.initial_state)))
        states[:] = problem.initial_state if self.state_guess is None else self.state_guess
        states[0] = problem.initial_state
        return states, np.tile(problem.input_guess, (problem.horizon, 1))
