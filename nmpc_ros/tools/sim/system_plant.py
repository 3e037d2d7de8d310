"""A system has no plant but its own model, which LSODA integrates."""

from __future__ import annotations

import math
import warnings

import casadi as ca
import numpy as np
from scipy.integrate import odeint

from nmpc_ros.control.kalman import EARLY
from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.formula import Formula
from nmpc_ros.robots.user_system import UserSystem

_EULER_STEPS = 200  # where LSODA gives up, as it does at dry friction
_NEWTON_STEPS = 50


class SystemPlant:
    """Its `state` is NaN once it has diverged."""

    def __init__(self, system: UserSystem, state: Array) -> None:
        self._system, self.state, model = system, state, system.model
        known = [model.states, model.inputs, system.parameter_symbols, system.problem.step_symbol]
        arguments = [*known, model.algebraic]
        self._dynamics = Formula(arguments, model.dynamics)
        self._algebraic = model.algebraic_guess.copy()
        slopes = ca.jacobian(model.equations, model.algebraic)
        self._equations = Formula(arguments, ca.horzcat(model.equations, slopes).T)

    def advance(self, command: list[float], since: float, until: float) -> None:
        """A discrete model moves at whole steps from time zero."""
        state, step = self.state, self._system.problem.step
        given = command, self._system.parameter_values, step
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._system.model.discrete:
                for _ in range(math.floor(until / step + EARLY) - math.floor(since / step + EARLY)):
                    state = self._slope(state, 0.0, *given)
            elif np.isfinite(state).all():
                span = until - since
                states, notes = odeint(
                    self._slope, state, [0, span], given, rtol=1e-8, atol=1e-10, full_output=True
                )
                if "successful" in notes["message"]:
                    state = states[-1]
                else:
                    for _ in range(_EULER_STEPS):
                        state = state + span / _EULER_STEPS * self._slope(state, 0.0, *given)
        self.state = state if np.isfinite(state).all() else np.full(len(state), math.nan)

    def _slope(self, state: Array, _: float, *given: Array | list[float] | float) -> Array:
        if len(self._algebraic) and not self._solve_equations(state, *given):
            return np.full(len(state), math.nan)
        return self._dynamics(state, *given, self._algebraic)

    def _solve_equations(self, *known: Array | list[float] | float) -> bool:
        """By Newton's method, from the last root."""
        root = self._algebraic
        for _ in range(_NEWTON_STEPS):
            rows = self._equations(*known, root).reshape(len(root), -1)
            try:
                change = np.linalg.solve(rows[:, 1:], rows[:, 0])
            except np.linalg.LinAlgError:
                return False
            root = root - change
            if (np.abs(change) <= 1e-10 * (1 + np.abs(root))).all():
                self._algebraic = root
                return True
        return False
