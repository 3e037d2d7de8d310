"""A quadrotor follows a trajectory. Run it with: nmpc simulate examples/drone.yaml

`odom` gives its position, velocity and quaternion. It commands thrust over mass, and body rates.
"""

import casadi as ca

from nmpc_ros import Model, Problem, symbols

GRAVITY = 9.81


def drone() -> Problem:
    position, velocity = ca.vertcat(*symbols("x y z")), ca.vertcat(*symbols("vx vy vz"))
    qw, qx, qy, qz = symbols("qw qx qy qz")
    thrust, *rates = symbols("thrust rate_x rate_y rate_z")
    axis, spin = ca.vertcat(qx, qy, qz), ca.vertcat(*rates)
    up = ca.vertcat(2 * (qx * qz + qw * qy), 2 * (qy * qz - qw * qx), 1 - 2 * (qx**2 + qy**2))
    dynamics = [
        velocity,
        thrust * up - ca.DM([0, 0, GRAVITY]),
        -ca.dot(axis, spin) / 2,
        (qw * spin + ca.cross(axis, spin)) / 2,
    ]
    model = Model([position, velocity, qw, axis], [thrust, spin], dynamics)
    start, hover = [0, 0, 1, 0, 0, 0, 1, 0, 0, 0], [GRAVITY, 0, 0, 0]
    problem = Problem(model, horizon=40, step=0.025, initial_state=start, input_guess=hover)

    problem.add_least_squares(position, weight=100, reference=[0, 0, 1], name="position")
    problem.add_least_squares(velocity, weight=0.5, name="velocity")
    problem.add_least_squares(axis, weight=[1, 1, 20], name="attitude")  # the same for q and -q
    problem.add_least_squares([thrust, spin], [0.05, 0.3, 0.3, 0.3], hover, name="effort")
    problem.add_constraint(thrust, lower=2, upper=18, name="thrust")
    problem.add_constraint(spin, lower=-4, upper=4, name="rates")

    # Level out, and stop climbing or sinking.
    tilt = 2 * ca.vertcat(qw * qx + qy * qz, qw * qy - qx * qz)
    problem.safe_action = [GRAVITY - 3 * velocity[2], -5 * tilt, 0]
    return problem
