"""The description of a wheeled base, which is all that a user's own robot file has to give."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.names import named_vector


@dataclass(frozen=True, kw_only=True)
class WheeledBase:
    """The model has states named x, y and yaw, and stays at rest when every input is zero.

    States named speed, sideways_speed or yaw_rate are measured too; others are estimated.
    """

    model: Model
    twist: Callable[..., Sequence[float]]  # from the inputs to forward, sideways and yaw rate
    inputs_for: Callable[[Any, Any], Sequence[Any]]  # from arrays of speed and curvature
    lower: Sequence[float]
    upper: Sequence[float]
    rates: Sequence[float]  # the most that each input changes in a second
    turning_radius: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model) or self.model.discrete:
            raise InputError("a WheeledBase needs a Model in continuous time")
        missing = [name for name in ("x", "y", "yaw") if name not in self.model.state_names]
        if missing:
            raise InputError(f"the model of a WheeledBase needs states named {', '.join(missing)}")
        names = self.model.input_names
        lower, upper, rates = (
            named_vector(n, getattr(self, n), names) for n in ("lower", "upper", "rates")
        )
        if not ((lower <= 0) & (upper >= 0) & (lower < upper) & (rates > 0)).all():
            raise InputError(
                "each input needs lower ≤ 0 ≤ upper, lower < upper and a positive rate"
            )
        if not 0 <= self.turning_radius < math.inf:
            raise InputError(f"turning_radius must be zero or more, not {self.turning_radius}")
        if len(self.inputs_for(np.ones(2), np.zeros(2))) != len(names):
            raise InputError(f"inputs_for must return {len(names)} values: {', '.join(names)}")
        ahead = [float(np.ravel(value)[0]) for value in self.inputs_for(np.ones(1), np.zeros(1))]
        twists = [list(self.twist(*inputs)) for inputs in (ahead, [0.0] * len(names))]
        if np.shape(twists) != (2, 3) or not np.allclose(twists, [[1, 0, 0], [0, 0, 0]], atol=1e-6):
            raise InputError(
                "twist must give (1, 0, 0) for inputs_for(1, 0), and zeros for zero inputs"
            )

    @property
    def unknown_symbols(self) -> list[ca.SX]:
        known = ca.vertcat(self.model.states, self.model.inputs)
        return [s for s in ca.symvar(self.model.dynamics) if not ca.depends_on(known, s)]
