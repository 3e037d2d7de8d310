"""The choice of integrator."""

from __future__ import annotations

from dataclasses import dataclass

from nmpc_ros.core.errors import InputError, unknown

INTEGRATORS = ("euler", "implicit_euler", "rk4", "radau", "gauss")


@dataclass(frozen=True)
class Integrator:
    """`substeps` equal steps of `method` over each interval.

    `points` is for collocation: `radau` has order 2 points - 1, `gauss` has order 2 points.
    With `lifted`, an implicit method takes one Newton step in each iteration of the solver.
    """

    method: str = "rk4"
    points: int = 3
    substeps: int = 1
    lifted: bool = False

    def __post_init__(self) -> None:
        if self.method not in INTEGRATORS:
            raise unknown("integrator", self.method, INTEGRATORS)
        require_count("points", self.points, 6)
        require_count("substeps", self.substeps, 1000)
        if self.lifted and not self.implicit:
            raise InputError(f"only an implicit integrator can be lifted, not {self.method}")

    @property
    def implicit(self) -> bool:
        return self.method not in ("euler", "rk4")


def require_count(name: str, value: object, most: int) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or not 1 <= value <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
