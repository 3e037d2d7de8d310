"""A boat with two thrusters docks. Run it with: nmpc simulate examples/boat.yaml

`odom` gives its pose and its velocities along the hull. The estimator finds the wind's push.
"""

import casadi as ca

from nmpc_ros import Model, Problem, symbols

MASS, SWAY_MASS, INERTIA, HALF_BEAM = 25.0, 35.0, 4.0, 0.3


def boat() -> Problem:
    x, y, yaw, surge, sway, turn = states = symbols("x y yaw speed sideways_speed yaw_rate")
    port, starboard, push = symbols("port starboard push")
    dynamics = [
        surge * ca.cos(yaw) - sway * ca.sin(yaw),
        surge * ca.sin(yaw) + sway * ca.cos(yaw),
        turn,
        (port + starboard + push + SWAY_MASS * sway * turn - 12 * surge) / MASS,
        (-MASS * surge * turn - 40 * sway) / SWAY_MASS,
        (HALF_BEAM * (starboard - port) + (MASS - SWAY_MASS) * surge * sway - 6 * turn) / INERTIA,
        0,  # a steady push along the hull, which nothing measures
    ]
    model = Model([*states, push], [port, starboard], dynamics)
    problem = Problem(model, horizon=60, step=0.2, initial_state=[-6, -3, 0, 0, 0, 0, 0])

    # The berth lies along the quay. Its terms are named, so a topic or a parameter can move it.
    berth = symbols("berth_x berth_y berth_yaw")
    problem.add_parameter(berth, [0, 0, 0], name="berth")
    error = [x - berth[0], y - berth[1], 2 * ca.sin((yaw - berth[2]) / 2)]
    problem.add_least_squares(error, weight=[0.3, 3, 1], name="approach")
    problem.add_least_squares(error, weight=[100, 300, 100], stages="terminal", name="arrival")
    problem.add_least_squares([surge, sway, turn], weight=2, name="calm")
    problem.add_least_squares([port + push / 2, starboard + push / 2], 0.01, name="effort")
    problem.add_constraint([port, starboard], lower=-10, upper=20, name="thrust")
    problem.add_constraint(y + 0.6 * ca.sin(yaw), upper=0.15, l1=1000, name="bow_off_quay")
    problem.add_constraint(y - 0.6 * ca.sin(yaw), upper=0.15, l1=1000, name="stern_off_quay")
    return problem  # with no safe action given, the thrusters stop
