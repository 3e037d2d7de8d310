"""The real-time iteration with block-TR1 Jacobians. Hespanhol and Quirynen (2018).

The iteration is that of `rti`; what differs is in the integrators `explicit_tr1` and `lifted_tr1`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.integrators.explicit_tr1 import explicit_tr1
from nmpc_ros.core.integrators.intervals import Integration, Intervals
from nmpc_ros.core.integrators.lifted_tr1 import empty_lifted_tr1, lifted_tr1
from nmpc_ros.core.integrators.secant import VARIANTS, Secant
from nmpc_ros.core.solvers.common.features import require_collocation, require_explicit
from nmpc_ros.core.solvers.common.options import require_choice, require_positive
from nmpc_ros.core.solvers.rti import Rti, RtiOptions


@dataclass(frozen=True)
class Tr1Options(RtiOptions):
    variant: str = "adjoint"
    skip: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("variant", self.variant, VARIANTS)
        require_positive("skip", self.skip)


class Tr1(Rti):
    name = "tr1"
    summary = "rti with rank-one Jacobian updates, for explicit integrators"
    defaults = Tr1Options()
    hessians = ("gauss_newton",)
    options: Tr1Options

    @property
    def details(self) -> dict[str, float]:
        return {"exact_jacobians": int(self._counts.sum())}

    def _forget(self) -> None:
        super()._forget()
        self._counts[:] = 0

    def _check(self) -> None:
        require_explicit(self.name, self.problem, "tr1_collocation")

    def _integrate(self, intervals: Intervals) -> Integration:
        self._counts = np.zeros(self.problem.horizon)
        return explicit_tr1(intervals, self._rule(), self._counts)

    def _rule(self) -> Secant:
        self._secant = Secant(forward=self.options.variant == "forward", skip=self.options.skip)
        return self._secant


class Tr1Collocation(Tr1):
    name = "tr1_collocation"
    summary = "rti on lifted collocation with rank-one updates, and no factorisation"

    def _check(self) -> None:
        require_collocation(self.name, self.problem, "tr1")

    def _integrate(self, intervals: Intervals) -> Integration:
        self._collocation = empty_lifted_tr1(intervals, self._rule())
        self._counts = self._collocation.counts
        return lifted_tr1(self._collocation)
