"""What a solver returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array


class Status(IntEnum):
    """How a step or a solve ended. Every value above CONVERGED is a failure."""

    OK = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    TIME_LIMIT = 3
    LINE_SEARCH_FAILED = 4
    QP_ITERATION_LIMIT = 5
    INFEASIBLE = 6
    UNBOUNDED = 7
    SINGULAR = 8
    INTEGRATOR_FAILED = 9
    NOT_FINITE = 10
    STALLED = 11

    @property
    def succeeded(self) -> bool:
        return self <= Status.CONVERGED

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)


class Feedback(NamedTuple):
    """The input to apply now. Unless `status.succeeded` it is NaN, so it cannot be misused."""

    status: Status
    input: Array


@dataclass(frozen=True)
class Solution:
    status: Status
    cost: float  # with the penalties of soft constraints
    states: Array  # (horizon + 1, states)
    inputs: Array  # (horizon, inputs)
    iterations: int
    time_us: float
    details: dict[str, float]  # figures that only this method has
    times: Array = field(default_factory=lambda: np.zeros(1))  # of the states, from 0
    constants: dict[str, float] = field(default_factory=dict)  # by their symbols' names

    @property
    def duration(self) -> float:
        return float(self.times[-1])
