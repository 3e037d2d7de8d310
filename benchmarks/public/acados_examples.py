"""Controllers from acados's examples. It weighs a stage by its length, and halves each square."""

from __future__ import annotations

from math import pi

import casadi as ca
import numpy as np

from benchmarks.public.case import Case, Loop
from nmpc_ros import Integrator, Model, Problem, symbols
from nmpc_ros.core.arrays import Array


def pendulum_on_cart() -> Case:
    """A swing-up within a horizon of one second."""
    _, angle, speed, spin = states = symbols("place angle speed spin")
    force = ca.SX.sym("force")
    sin, cos = ca.sin(angle), ca.cos(angle)
    push = (force + 0.1 * sin * (9.81 * cos - 0.8 * spin**2)) / (1 + 0.1 * sin**2)
    model = Model(states, force, [speed, spin, push, (push * cos + 9.81 * sin) / 0.8])
    problem = Problem(model, horizon=20, step=0.05, initial_state=[0, pi, 0, 0])
    _regulate(problem, np.array([1e3, 1e3, 1e-2, 1e-2]), input_weight=1e-2)
    problem.add_constraint(force, -80, 80)
    loop = Loop(100, _has_settled)
    return Case(problem, "acados, getting_started", ipopt_cost=2242.828, loop=loop)


def furuta() -> Case:
    """The swing-up of a rotary pendulum, on an even grid."""
    _, angle, darm, dangle = states = symbols("arm angle darm dangle")
    torque = ca.SX.sym("torque")
    mass, arm_length, to_centre = 0.192, 0.1035, 0.0955
    arm_inertia, rod_inertia = 6.1375e-4 + mass * arm_length**2, 7.653e-4 + mass * to_centre**2
    sin, cos, coupling = ca.sin(angle), ca.cos(angle), -mass * arm_length * to_centre
    inertia = ca.blockcat(
        [[arm_inertia + rod_inertia * sin**2, coupling * cos], [coupling * cos, rod_inertia]]
    )
    whirl = rod_inertia * sin * cos * darm
    torques = ca.vertcat(
        torque - 4e-3 * darm - 2 * whirl * dangle + coupling * sin * dangle**2,
        whirl * darm - 0.196 * rod_inertia * dangle + mass * 9.81 * to_centre * sin,
    )
    model = Model(states, torque, [darm, dangle, ca.solve(inertia, torques)])
    problem = Problem(model, horizon=14, step=0.025, initial_state=[0, pi, 0, 0])
    _regulate(problem, np.array([25, 250, 0.5, 0.5]), input_weight=500)
    problem.add_constraint(torque, -0.45, 0.45)
    return Case(
        problem, "acados, furuta_pendulum", ipopt_cost=459.9911, loop=Loop(120, _has_settled)
    )


def _regulate(problem: Problem, state_weights: Array, input_weight: float) -> None:
    model, running = problem.model, range(problem.horizon)
    problem.add_least_squares(model.states, problem.step * state_weights, stages=running)
    problem.add_least_squares(model.states, state_weights, stages="terminal")
    problem.add_least_squares(model.inputs, problem.step * input_weight)


def _has_settled(states: Array) -> bool:
    return bool(np.abs(states[-1, :2]).max() < 0.05)


def exothermic_tank() -> Case:
    """Pannocchia and Rawlings's tank, far from its set point, with a diagonal terminal weight."""
    reactant, kelvin, level, coolant, outflow = symbols("reactant kelvin level coolant outflow")
    radius, heat_capacity, inflow = 0.219, 239, 0.1
    area = pi * radius**2
    dilution = inflow / (area * (level + 1e-5))
    reaction = 7.2e10 * reactant * ca.exp(-8750 / kelvin)
    heating = 5e4 * reaction + 2 * 54.94 / radius * (coolant - kelvin)
    rates = [
        dilution * (1 - reactant) - reaction,
        dilution * (350 - kelvin) + heating / heat_capacity,
        (inflow - outflow) / area,
    ]
    model = Model([reactant, kelvin, level], [coolant, outflow], rates)
    target, steady = np.array([0.878, 324.5, 0.659]), np.array([300, inflow])
    problem = Problem(
        model,
        horizon=10,
        step=0.25,
        integrator=Integrator("gauss", points=4),
        initial_state=target * [0.05, 0.75, 0.5],
        input_guess=steady,
    )
    problem.add_least_squares(model.states, problem.step / 2 / target**2, target, stages=range(10))
    problem.add_least_squares(model.inputs, problem.step / 2 / steady**2, steady)
    problem.add_least_squares(model.states, [0.296, 3.9e-6, 1.297], target, stages="terminal")
    problem.add_constraint(model.inputs, steady * [0.95, 0.85], steady * [1.05, 1.15])
    loop = Loop(60, lambda states: np.abs(states[-1] / target - 1).max() < 0.02)
    return Case(problem, "acados, cstr", ipopt_cost=0.3591214, loop=loop)


# Where each piece of the track starts, in metres, and its curvature.
_BENDS = {
    1.0: -4, 1.785: 4, 2.57: -4, 3.355: 0, 3.855: -4, 4.248: 0,
    4.748: 4, 5.533: 0, 6.033: -4, 6.818: 0, 7.818: -4, 8.21: 0,
}  # fmt: skip
_LAP = 8.71


def track_racing() -> Case:
    """Kloeser et al.'s model car chases a point 3 m ahead. Smooth steps stand for its spline."""
    along, offset, yaw, speed, throttle, steer = states = symbols(
        "along offset yaw speed throttle steer"
    )
    inputs = symbols("dthrottle dsteer")
    changes = np.diff([0, *_BENDS.values()]).tolist()
    curvature = sum(
        change / 2 * ca.tanh((along - start) / 0.03)
        for start, change in zip(_BENDS, changes, strict=True)
    )
    resistance = 0.006 * speed**2 + 0.011 * ca.tanh(5 * speed)
    forward = (throttle * (0.28 - 0.05 * speed) - resistance) / 0.043
    slip, turn = steer / 2, 15.5 * speed * steer
    progress = speed * ca.cos(yaw + slip) / (1 - curvature * offset)
    drift, lateral = speed * ca.sin(yaw + slip), speed * turn + forward * ca.sin(slip)
    rates = [progress, drift, turn - curvature * progress, forward * ca.cos(slip), *inputs]
    problem = Problem(
        Model(states, inputs, rates),
        horizon=50,
        step=0.02,
        integrator=Integrator("rk4", substeps=3),
        initial_state=[-2, 0, 0, 0, 0, 0],
    )
    weights = np.tile([0.05, 5e-9, 5e-9, 5e-9, 5e-4, 2.5e-3], (51, 1))
    weights[-1] = 0.05, 0.1, 1e-10, 1e-10, 5e-5, 2e-5
    chase = problem.add_least_squares(states, weights)
    problem.add_least_squares(inputs, [5e-4, 2.5e-3])
    problem.add_constraint(inputs, [-10, -2], [10, 2])
    problem.add_constraint([throttle, steer], [-1, -0.4], [1, 0.4])
    problem.add_constraint([forward, lateral, offset], [-4, -4, -0.12], [4, 4, 0.12], l1=2)

    def aim(step: int, state: Array) -> None:
        chase.reference[:, 0] = state[0] + np.linspace(0, 3, 51)

    aim(0, problem.initial_state)
    loop = Loop(400, lambda run: run[-1, 0] > _LAP and np.abs(run[:, 1]).max() < 0.14, aim)
    return Case(problem, "acados, race_cars", ipopt_cost=2.696976, loop=loop)
