"""A two-link arm puts its tip on a point. Run it with: nmpc simulate examples/arm.yaml

It takes the joints `shoulder` and `elbow` from `joint_states`, and commands their torques.
"""

import casadi as ca

from nmpc_ros import Model, Problem, symbols

UPPER, FORE, ELBOW_MASS, FRICTION, GRAVITY = 0.5, 0.4, 1.0, 0.1, 9.81


def arm() -> Problem:
    angles = ca.vertcat(*symbols("shoulder elbow"))
    rates = ca.vertcat(*symbols("shoulder_velocity elbow_velocity"))
    torques = ca.vertcat(*symbols("shoulder_torque elbow_torque"))
    (load,) = symbols("load")  # the mass at the tip

    # Lagrange's equations, for point masses at the elbow and the tip.
    elbow = UPPER * ca.vertcat(ca.cos(angles[0]), ca.sin(angles[0]))
    tip = elbow + FORE * ca.vertcat(ca.cos(ca.sum1(angles)), ca.sin(ca.sum1(angles)))
    masses = (ELBOW_MASS, elbow), (load, tip)
    kinetic = sum(mass * ca.sumsqr(ca.jtimes(at, angles, rates)) / 2 for mass, at in masses)
    holding = ca.gradient(sum(mass * GRAVITY * at[1] for mass, at in masses), angles)
    momentum = ca.gradient(kinetic, rates)
    coriolis = ca.jtimes(momentum, angles, rates) - ca.gradient(kinetic, angles)
    net = torques - holding - coriolis - FRICTION * rates
    model = Model([angles, rates], torques, [rates, ca.solve(ca.jacobian(momentum, rates), net)])

    problem = Problem(model, horizon=30, step=0.02, initial_state=[-1.2, 0.6, 0, 0])
    problem.add_parameter(load, 0.5, name="load")
    problem.add_least_squares(tip, weight=100, reference=[0.4, 0.5], name="tip")
    problem.add_least_squares(rates, weight=1, name="calm")
    problem.add_least_squares(torques - holding, weight=0.05, name="effort")
    problem.add_constraint(torques, lower=[-15, -6], upper=[15, 6], name="torque")
    problem.add_constraint(rates, lower=-2, upper=2, l1=100, l2=100, name="speed")
    problem.safe_action = holding - ca.DM([1.5, 0.5]) * rates  # carry the weight, and brake
    return problem
