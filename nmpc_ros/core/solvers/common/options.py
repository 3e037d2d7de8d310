"""The options that every solver takes. A method with more subclasses them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.ocp.integrator import require_count
from nmpc_ros.core.qp.methods import QP_METHODS

HESSIANS = ("auto", "gauss_newton", "exact")


@dataclass(frozen=True)
class Options:
    qp: str = "riccati"
    hessian: str = "auto"  # the method's own
    damping: float = 0.0  # Levenberg-Marquardt: a step costs ½ damping Σ (Δu / u's range)²
    tolerance: float = 1e-7  # on the largest error in the optimality conditions
    max_iterations: int = 20_000
    time_limit: float = math.inf  # seconds, checked between iterations
    threads: int | Literal["auto"] = 1

    def __post_init__(self) -> None:
        require_choice("QP method", self.qp, QP_METHODS)
        require_choice("Hessian", self.hessian, HESSIANS)
        if self.damping != 0:
            require_positive("damping", self.damping, "zero or more")
        require_positive("tolerance", self.tolerance)
        if self.time_limit != math.inf:
            require_positive("time_limit", self.time_limit)
        require_count("max_iterations", self.max_iterations, 1_000_000)
        if self.threads != "auto":
            require_count("threads", self.threads, 1024)


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)


def require_positive(name: str, value: object, wanted: str = "a positive number") -> None:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be {wanted}, not {value!r}")
