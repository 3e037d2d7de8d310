"""The closed-loop experiment that a paper runs on its case."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.problem import Problem


@dataclass(frozen=True)
class Loop:
    duration: float
    aim: Callable[[Problem, float], None] | None = None  # sets the problem's numbers for a time
    period: float | None = None  # of the controller, where that is not the problem's step
    tolerance: float = 1e-4
    damping: float = 0.0  # for solvers that take one step a sample
    start: Sequence[float] | None = None  # where that is not the problem's initial state
    # The plant, where it is not the problem's model: a model, or a map from time, state and input.
    plant: Callable[[], Model] | None = None
    advance: Callable[[float, Array, Array], Array] | None = None
