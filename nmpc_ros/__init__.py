"""Real-time nonlinear model predictive control. `__all__` is the public Python API."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nmpc_ros.control.pilot import Pilot as Pilot
    from nmpc_ros.core.errors import InputError as InputError
    from nmpc_ros.core.estimation.moving_horizon import (
        MovingHorizonEstimator as MovingHorizonEstimator,
    )
    from nmpc_ros.core.ocp.integrator import Integrator as Integrator
    from nmpc_ros.core.ocp.model import Model as Model
    from nmpc_ros.core.ocp.model import symbols as symbols
    from nmpc_ros.core.ocp.problem import Problem as Problem
    from nmpc_ros.core.ocp.solution import Solution as Solution
    from nmpc_ros.core.ocp.solution import Status as Status
    from nmpc_ros.core.solvers.lqr import add_lqr_cost as add_lqr_cost
    from nmpc_ros.core.solvers.registry import make_solver as make_solver
    from nmpc_ros.robots.wheeled_base import WheeledBase as WheeledBase

__version__ = "0.3.0"  # package.xml needs a copy

# Imported on first use, so that a program can take over Ctrl-C before numba and CasADi load.
_HOMES = {
    "InputError": "core.errors",
    "Integrator": "core.ocp.integrator",
    "Model": "core.ocp.model",
    "MovingHorizonEstimator": "core.estimation.moving_horizon",
    "Pilot": "control.pilot",
    "Problem": "core.ocp.problem",
    "Solution": "core.ocp.solution",
    "Status": "core.ocp.solution",
    "WheeledBase": "robots.wheeled_base",
    "add_lqr_cost": "core.solvers.lqr",
    "make_solver": "core.solvers.registry",
    "symbols": "core.ocp.model",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nmpc_ros' has no attribute '{name}'")
    return getattr(import_module(f"nmpc_ros.{_HOMES[name]}"), name)
