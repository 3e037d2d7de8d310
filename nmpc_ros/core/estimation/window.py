"""The estimator's window as a control problem, whose inputs are noise of unit size.

Its states are the model's and the unknowns. Stages 1 to `newest` hold a sample each, and time is a
parameter, so stages that have no sample yet simply last no time. Stage 0 carries the arrival cost:
it jumps to mean + L w, which needs no inverse of a covariance that may be singular.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.comparisons import as_limits
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.names import names_outside
from nmpc_ros.core.ocp.problem import Problem


class Window:
    """Each array has a row for each stage. `given` is the model's inputs and known parameters."""

    def __init__(
        self,
        model: Model,
        measurements: ca.SX,
        unknowns: ca.SX,
        given: ca.SX,
        samples: int,
        integrator: Integrator | str,
    ) -> None:
        self.newest, self._model, self._given = samples, model, given
        self._states = states = ca.vertcat(model.states, unknowns)
        size, count = states.numel(), measurements.numel()
        shapes = {
            "elapsed": (1,),  # until the next stage
            "given_in_interval": (given.numel(),),  # from this stage to the next
            "jump": (size,),
            "gain": (size, size),  # of the noise
            "given_at_sample": (given.numel(),),  # at the measurement
            "measured": (count,),
            "whitening": (count, count),
        }
        data = {name: ca.SX.sym(name, math.prod(shape)) for name, shape in shapes.items()}
        self._given_at_sample = data["given_at_sample"]
        gain, whitening = (ca.tril(_square(data[name])) for name in ("gain", "whitening"))

        # A measurement uses the inputs from before it, so it needs its own algebraic variables.
        self._copies = ca.SX.sym("algebraic", model.algebraic.numel())
        self._equations = self._at_sample(model.equations)
        self.residual = whitening @ (self._at_sample(measurements) - data["measured"])
        if not ca.depends_on(measurements, model.algebraic):
            self._copies = self._equations = ca.SX(0, 1)

        self.noise = ca.SX.sym("noise", size)
        dynamics = ca.substitute(model.dynamics, given, data["given_in_interval"])
        still = ca.SX.zeros(unknowns.numel())
        motion = (
            ca.vertcat(ca.if_else(data["elapsed"], dynamics, model.states), unknowns)
            if model.discrete
            else ca.vertcat(data["elapsed"] * dynamics, still)
        )
        disturbed = Model(
            states,
            [self.noise, self._copies],
            motion + data["jump"] + gain @ self.noise,
            discrete=model.discrete,
            algebraic=model.algebraic,
            equations=ca.substitute(model.equations, given, data["given_in_interval"]),
            algebraic_guess=model.algebraic_guess,
        )
        self.problem = problem = Problem(
            disturbed,
            horizon=samples + 1,  # so that the newest sample has inputs too
            step=1.0,
            integrator=integrator,
            input_guess=np.append(np.zeros(size), model.algebraic_guess[: self._copies.numel()]),
        )
        self.data = problem.add_parameter(list(data.values()), 0.0)
        problem.add_least_squares(self.noise)
        problem.add_least_squares(self.residual, stages=range(1, samples + 1))
        if self._copies.numel():
            problem.add_constraint(self._equations, 0.0, 0.0)

        ends = np.cumsum([symbols.numel() for symbols in data.values()])
        views = {
            name: part.reshape(len(part), *shapes[name])
            for name, part in zip(shapes, np.hsplit(self.data.value, ends[:-1]), strict=True)
        }
        self.elapsed, self.jump, self.gain = views["elapsed"], views["jump"], views["gain"]
        self.given_in_interval = views["given_in_interval"]
        self.given_at_sample = views["given_at_sample"]
        self.measured, self.whitening = views["measured"], views["whitening"]
        self._limits: list[tuple[Array, Array, float]] = []  # storage, values, value when off
        self._is_for_all = np.zeros(0, bool)

    def _at_sample(self, expression: ca.SX) -> ca.SX:
        symbols = ca.vertcat(self._given, self._model.algebraic)
        return ca.substitute(expression, symbols, ca.vertcat(self._given_at_sample, self._copies))

    def constrain(self, comparisons: ca.SX, constants: ca.SX) -> None:
        """Rows on `constants` alone hold at one sample, since copies would be degenerate."""
        rows, lower, upper = as_limits(comparisons)
        if others := names_outside(rows, ca.vertcat(self._states, self._given)):
            raise InputError(f"an estimator's constraints cannot use {others}")
        stages = range(1, self.newest + 1)
        term = self.problem.add_constraint(
            ca.substitute(rows, self._given, self._given_at_sample), stages=stages
        )
        self._limits = [
            (term.lower, np.array(lower), -math.inf),
            (term.upper, np.array(upper), math.inf),
        ]
        self._is_for_all = np.array([bool(names_outside(r, constants)) for r in rows.nonzeros()])

    def apply_limits(self, samples: int) -> None:
        """Switch the constraints on at the newest `samples` stages, and off elsewhere."""
        for limits, values, none in self._limits:
            limits[:] = none
            limits[-samples:], limits[-1] = np.where(self._is_for_all, values, none), values

    def residual_slopes(self) -> ca.SX:
        """The residual's Jacobian in the states, including their effect on algebraic variables."""
        slopes = ca.jacobian(self.residual, self._states)
        if self._copies.numel():
            own, theirs = (ca.jacobian(self._equations, s) for s in (self._copies, self._states))
            slopes -= ca.jacobian(self.residual, self._copies) @ ca.solve(own, theirs)
        return slopes


def _square(entries: ca.SX) -> ca.SX:
    size = math.isqrt(entries.numel())
    return ca.reshape(entries, size, size).T
