import sys
from importlib.util import find_spec

import numpy as np
import pytest

from nmpc_ros import InputError, Integrator, Model, Problem, add_lqr_cost, make_solver, symbols
from nmpc_ros.robots.cases.registry import CASES

needs_ipopt = pytest.mark.skipif(not find_spec("cyipopt"), reason="needs the [ipopt] extra")


def test_without_cyipopt_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(InputError, match="pip install cyipopt"):
        make_solver(CASES["crane"](), "cmsc")


@needs_ipopt
def test_ipopt_sees_only_the_nodes_and_gets_true_first_derivatives():
    import cyipopt
    from problems import unicycle

    from nmpc_ros.core.solvers.cmsc.ipopt_program import IpoptProgram

    def program_of(problem):
        solver = make_solver(problem, "cmsc")
        solver.roll_out()
        solver._nlp.linearize.run(0, problem.horizon + 1)
        return IpoptProgram(solver._nlp, solver._transcription.structure, cyipopt, np.inf)

    assert len(program_of(CASES["stirred_tank"]()).start) == 728  # the thesis's table 9.1
    program, random = program_of(unicycle("radau")), np.random.default_rng(0)
    assert not hasattr(program, "hessian")
    point, step = program.start + 0.01 * random.normal(size=(2, len(program.start)))
    step *= 1e-6
    rows, columns = program.jacobianstructure()
    change = np.bincount(rows, program.jacobian(point) * step[columns])
    expected = (program.constraints(point + step) - program.constraints(point - step)) / 2
    np.testing.assert_allclose(change, expected, atol=1e-11)
    expected = (program.objective(point + step) - program.objective(point - step)) / 2
    assert program.gradient(point) @ step == pytest.approx(expected, rel=1e-5)


@needs_ipopt
def test_ipopt_is_warm_started():
    solver = make_solver(CASES["crane"](), "cmsc")
    cold = solver.solve()
    assert solver.solve().iterations < cold.iterations / 3


@pytest.mark.parametrize("integrator", ["euler", Integrator("rk4", substeps=2), "gauss"], ids=str)
def test_with_the_riccati_weight_the_horizon_does_not_matter(integrator):
    def solved(horizon):
        x, v, u = symbols("x v u")
        model = Model([x, v], u, [v, 3 * x - 0.2 * v + u])
        problem = Problem(model, horizon=horizon, step=0.2, integrator=integrator)
        problem.add_least_squares([x, v, u, x + u], [1, 0.1, 0.5, 0.2])
        add_lqr_cost(problem)
        return make_solver(problem, "linear").solve([1, 0])

    short, long = solved(1), solved(30)
    assert (short.iterations, short.cost) == (1, pytest.approx(long.cost))
    np.testing.assert_allclose(short.inputs[0], long.inputs[0])


def test_linearising_along_a_reference_gives_the_thesiss_time_varying_matrices():
    problem = CASES["car_tracking"](200)
    solver = make_solver(problem, "linear")
    solver.prepare()
    for F, (_, _, yaw, speed, _) in zip(
        solver._nlp.qp.F, problem.parameters[0].value, strict=False
    ):
        sin, cos = 0.01 * np.sin(yaw), 0.01 * np.cos(yaw)
        expected = [[1, 0, -speed * sin, cos, 0], [0, 1, speed * cos, sin, 0], [0, 0, 1, 0, 0.01]]
        np.testing.assert_allclose(F, expected, atol=1e-14)
    assert yaw > 0.5
