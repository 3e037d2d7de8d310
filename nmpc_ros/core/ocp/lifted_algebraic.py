"""Algebraic variables that terms use. Each stage gets a copy of them, as hidden inputs."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.problem import Problem

_NEWTON_ITERATIONS = 30


class LiftedAlgebraic:
    """Ties the `copies`, which are the last inputs of `problem`, to the model's equations."""

    def __init__(self, problem: Problem, copies: ca.SX) -> None:
        self._problem, model = problem, problem.model
        equations = ca.substitute(model.equations, model.algebraic, copies)
        problem.add_constraint(equations, 0.0, 0.0)
        parameters = [parameter.expression for parameter in problem.parameters]
        point = ca.vertcat(model.states, model.inputs, problem.step_symbol, *parameters)
        newton_step = ca.solve(ca.jacobian(equations, copies), equations)
        self._newton_steps = ca.Function("newton_step", [point], [newton_step]).map(problem.horizon)

    def settle(self, plan: Array) -> None:
        """Solve for the copies in rows of states and inputs. Where that fails, keep the guess."""
        problem, guess = self._problem, self._problem.model.algebraic_guess
        data = np.column_stack([problem.steps, *[p.value for p in problem.parameters]])[:-1]
        copies = plan[:, -len(guess) :]
        copies[:] = guess
        for _ in range(_NEWTON_ITERATIONS):
            steps = self._newton_steps(np.hstack([plan, data]).T).full().T
            with np.errstate(invalid="ignore", over="ignore"):
                copies -= steps
            is_root = (np.abs(steps) < 1e-10 * (1 + np.abs(copies))).all(axis=1)
            if is_root.all():
                return
        copies[~is_root] = guess
