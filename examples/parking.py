"""Park a car beside a post. Run it with: nmpc solve examples/parking.py:parking"""

import casadi as ca

from nmpc_ros import Model, Problem, make_solver, symbols


def parking(horizon: int = 40) -> Problem:
    x, y, yaw, speed, steering = symbols("x y yaw speed steering")
    car = Model(
        states=[x, y, yaw],
        inputs=[speed, steering],
        dynamics=[speed * ca.cos(yaw), speed * ca.sin(yaw), speed * ca.tan(steering) / 0.5],
    )
    problem = Problem(car, horizon=horizon, step=6 / horizon, input_guess=[0.5, 0])
    problem.add_least_squares([x, y], weight=0.1, reference=[4, 1])
    problem.add_least_squares(problem.input_rate, weight=[0.1, 0.5])
    problem.add_constraint([speed, steering], lower=[-0.5, -0.5], upper=[1, 0.5])
    problem.add_constraint(problem.input_rate, lower=-1, upper=1)
    problem.add_constraint(ca.hypot(x - 2, y - 0.8), lower=0.6, l1=100)  # soft: keep off the post
    problem.add_constraint([x, y, yaw], lower=[4, 1, 0], upper=[4, 1, 0], stages="terminal")
    return problem


if __name__ == "__main__":
    solution = make_solver(parking(), "sqp").solve()
    print(solution.status, solution.cost, solution.states[-1].round(3))
