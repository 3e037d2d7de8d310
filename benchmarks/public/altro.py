"""The problems of ALTRO (Howell, Jackson and Manchester 2019), with RK4 for its RK3."""

from __future__ import annotations

from math import pi

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from benchmarks.public.case import Case
from benchmarks.public.statement import require_at_end
from nmpc_ros import Model, Problem, symbols

_SOURCE = "ALTRO"
_STAGES = 100


def cart_pole() -> Case:
    """A swing-up with too little force to do it in one swing."""
    _, angle, speed, spin = states = symbols("place angle speed spin")
    force = ca.SX.sym("force")
    sin, cos = ca.sin(angle), ca.cos(angle)
    inertia = ca.blockcat([[1.2, 0.1 * cos], [0.1 * cos, 0.05]])
    forces = ca.vertcat(force + 0.1 * spin**2 * sin, -0.981 * sin)
    model = Model(states, force, [speed, spin, ca.solve(inertia, forces)])
    problem = Problem(model, horizon=_STAGES, step=0.05, input_guess=0.01)
    _reach(problem, [0, pi, 0, 0], state_weight=0.01, input_weight=0.1)
    problem.add_constraint(force, -3, 3)
    return Case(problem, _SOURCE, ipopt_cost=29.72373)


def acrobot() -> Case:
    """Two links swing up, with a motor at the elbow alone."""
    shoulder, elbow, dshoulder, delbow = states = symbols("shoulder elbow dshoulder delbow")
    torque = ca.SX.sym("torque")
    sin, cos, outer_weight = ca.sin(elbow), ca.cos(elbow), 9.81 * ca.cos(shoulder + elbow)
    inertia = ca.blockcat([[5 + 2 * cos, 2 + cos], [2 + cos, 2]])
    whirl = sin * delbow * (2 * dshoulder + delbow)
    torques = ca.vertcat(
        whirl - dshoulder - 2 * 9.81 * ca.cos(shoulder) - outer_weight,
        torque - sin * dshoulder**2 - delbow - outer_weight,
    )
    model = Model(states, torque, [dshoulder, delbow, ca.solve(inertia, torques)])
    problem = Problem(model, horizon=_STAGES, step=0.05, initial_state=[-pi / 2, 0, 0, 0])
    _reach(problem, [pi / 2, 0, 0, 0], state_weight=1, input_weight=0.01)
    problem.add_constraint(torque, -15, 15)
    return Case(problem, _SOURCE, ipopt_cost=1000.932)


def three_obstacles() -> Case:
    """Three discs lie exactly on a car's straight path."""
    problem = Problem(_car(), horizon=_STAGES, step=0.05, input_guess=0.01)
    _reach(problem, [1, 1, 0], state_weight=1, input_weight=0.1)
    _avoid(problem, np.outer([0.25, 0.5, 0.75], [1, 1]), radius=0.1)
    return Case(problem, _SOURCE, ipopt_cost=16.38649)


def parallel_park() -> Case:
    """A car moves a metre sideways within a narrow box."""
    problem = Problem(_car(), horizon=_STAGES, step=0.03, input_guess=0.1)
    _reach(problem, [0, 1, 0], state_weight=0.01, input_weight=0.01)
    problem.add_constraint(problem.model.inputs, -2, 2)
    problem.add_constraint(problem.model.states[:2], [-0.25, -0.001], [0.25, 1.001])
    return Case(problem, _SOURCE, ipopt_cost=1.186035)


def car_escape() -> Case:
    """From one room to the next, past 170 discs. The guess ignores the dynamics."""
    way = np.array(
        [
            [2.5, 2.5, 0],
            [4, 5, 0.785],
            [5, 6.25, 0],
            [7.5, 6.25, -0.261],
            [9, 5, -1.57],
            [7.5, 2.5, 0],
        ]
    )
    problem = Problem(_car(), horizon=_STAGES, step=0.03, initial_state=way[0], input_guess=1)
    _reach(problem, way[-1], state_weight=0.001, input_weight=0.01)
    problem.add_constraint(problem.model.inputs, -5, 5)
    walls = [np.linspace([x, 0], [x, 5], 30) for x in (0, 5, 10)]
    walls += [np.linspace([0, 0], [10, 0], 50)]
    walls += [np.linspace([x, 5], [x + 3, 5], 15) for x in (0, 5)]
    _avoid(problem, np.vstack(walls), radius=0.5)
    along, corners = np.linspace(0, 1, _STAGES + 1), np.linspace(0, 1, len(way))
    guess = np.column_stack([np.interp(along, corners, column) for column in way.T])
    return Case(problem, _SOURCE, ipopt_cost=11.05515, state_guess=guess)


def _car() -> Model:
    x, y, yaw, speed, turn = symbols("x y yaw speed turn")
    return Model([x, y, yaw], [speed, turn], [speed * ca.cos(yaw), speed * ca.sin(yaw), turn])


def _reach(problem: Problem, goal: ArrayLike, state_weight: float, input_weight: float) -> None:
    """ALTRO's terminal cost is left out: it is zero wherever the goal is met."""
    problem.add_least_squares(problem.model.states, state_weight / 2, goal)
    problem.add_least_squares(problem.model.inputs, input_weight / 2)
    require_at_end(problem, problem.model.states, goal)


def _avoid(problem: Problem, centres: ArrayLike, radius: float) -> None:
    place = problem.model.states[:2]
    problem.add_constraint([ca.sumsqr(place - centre) for centre in np.array(centres)], radius**2)
