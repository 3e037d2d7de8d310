import casadi as ca
import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt

from nmpc_ros import (
    InputError,
    Integrator,
    Model,
    Problem,
    Status,
    add_lqr_cost,
    make_solver,
    symbols,
)
from nmpc_ros.core.integrators.collocation import unrolled_collocation
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.integrators.lifted import lifted_collocation
from nmpc_ros.core.integrators.looped import looped
from nmpc_ros.core.kernels.symbolic import solve_pivoted

POINT = np.array([0.0, -0.4, 0.5])
ERRORS = {
    Integrator("radau", 3): 1e-7,
    Integrator("gauss", 2, substeps=2): 1e-6,
    Integrator("rk4"): 1e-5,
}
every_integrator = pytest.mark.parametrize("integrator", ERRORS, ids=str)
both_routes = pytest.mark.parametrize("build", [unrolled_collocation, looped])


def awkward():
    """∂g/∂z has a diagonal that is zero at a = 0, or always. r has two roots, and none at 0."""
    a, b, u, p, q, r = symbols("a b u p q r")
    equations = [r**2 - 4 - b * u, a * p + q + q**3 - r * b, p + ca.sin(a) * q - u**2]
    return Model(
        [a, b], u, [b * p + q, r * u - a * q], algebraic=[p, q, r], equations=equations,
        algebraic_guess=[0, 0, -1],
    )  # fmt: skip


def integrate(build, integrator, model=None):
    problem = Problem(model or awkward(), horizon=1, step=0.1, integrator=integrator)
    arrays = [np.zeros((1, *shape)) for shape in [(4,), (3,), (3, 4), (3,), (4, 4)]]
    data = Intervals(problem, problem.steps, *arrays, 1)
    data.own(data.z)[:] = POINT
    return data, build(data)


@pytest.mark.parametrize("build", [unrolled_collocation, looped, lifted_collocation])
@every_integrator
def test_a_step_matches_idas_and_starts_afresh_from_the_guess(build, integrator):
    data, integration = integrate(build, integrator)
    model = data.problem.model
    parts = model.states, model.inputs, model.algebraic, model.dynamics, model.equations
    dae = dict(zip(("x", "p", "z", "ode", "alg"), parts, strict=True))
    idas = ca.integrator("idas", "idas", dae, 0, 0.1, {"abstol": 1e-11, "reltol": 1e-11})
    expected = idas(x0=POINT[:2], p=POINT[2], z0=[0.25, 0.6, -1.95])["xf"].full().ravel()
    for _ in range(2):
        assert integration.simulate.run(0, 1) == Status.OK
        np.testing.assert_allclose(data.own(data.end)[0], expected, atol=ERRORS[integrator])
        integration.slopes[:] = data.end[:] = 0.0


@both_routes
@every_integrator
def test_derivatives_through_the_equations_match_finite_differences(build, integrator):
    data, integration = integrate(build, integrator)
    data.own(data.adjoint)[:] = adjoint = np.array([0.3, -1.1])

    def end_and_gradient(point):
        data.own(data.z)[:] = point
        assert integration.linearize.run(0, 1) == Status.OK
        return np.append(data.own(data.end)[0], adjoint @ data.own(data.jacobian)[0])

    steps = 1e-4 * np.eye(3)
    slopes = np.array([end_and_gradient(POINT + s) - end_and_gradient(POINT - s) for s in steps])
    end_and_gradient(POINT)
    integration.curvature.run(0, 1)
    np.testing.assert_allclose(data.own(data.jacobian)[0], slopes[:, :2].T / 2e-4, atol=1e-7)
    np.testing.assert_allclose(data.own(data.curvature)[0], slopes[:, 2:] / 2e-4, atol=1e-6)


@both_routes
def test_equations_without_a_root_fail_and_are_forgotten(build):
    data, integration = integrate(build, Integrator("radau"))
    data.own(data.z)[:] = 0, -9, 1
    assert integration.simulate.run(0, 1) == Status.INTEGRATOR_FAILED
    data.own(data.z)[:] = POINT
    assert integration.simulate.run(0, 1) == Status.OK


@pytest.mark.parametrize("build", [unrolled_collocation, looped, lifted_collocation])
@pytest.mark.parametrize(
    ("equation", "root"),
    [
        (lambda z: 1e-12 * (ca.exp(z / 0.026) - 1) + (z - 5) / 100, 0.63668),  # a diode
        (lambda z: ca.atan(z - 3), 3),
        (lambda z: ca.sinh(z / 1e5) - 100, 529834),
    ],
)
def test_a_root_is_found_where_full_newton_steps_overshoot(build, equation, root):
    a, b, u, z = symbols("a b u z")
    model = Model([a, b], u, [z, u], algebraic=z, equations=equation(z))
    data, integration = integrate(build, Integrator("radau", 2), model)
    assert integration.simulate.run(0, 1) == Status.OK
    assert data.own(data.end)[0, 0] == pytest.approx(0.1 * root, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_pivoting_solves_sparse_systems_whose_entries_may_be_zero(seed):
    random = np.random.default_rng(seed)
    regular = np.diag(random.uniform(1, 2, 6)) + random.normal(size=(6, 6)) * (
        random.random((6, 6)) < 0.15
    )
    numbers = regular[random.permutation(6)]
    shape = ca.sparsify(ca.DM((numbers != 0) + 1.0 * (random.random((6, 6)) < 0.1))).sparsity()
    matrix = ca.SX.sym("matrix", shape)
    inverse = ca.Function("inverse", [matrix], [solve_pivoted(matrix, ca.SX.eye(6))])
    np.testing.assert_allclose(inverse(numbers).full() @ numbers, np.eye(6), atol=1e-10)


def regulation(integrator, eliminated=False):
    """sinh z = u - x has a closed form, so that IPOPT can be given an ODE."""
    x, v, u, z, gain = symbols("x v u z gain")
    if eliminated:
        model = Model([x, v], u, [v, ca.asinh(gain * u - x) - v])
    else:
        model = Model([x, v], u, [v, z - v], algebraic=z, equations=ca.sinh(z) + x - gain * u)
    problem = Problem(model, horizon=15, step=0.2, integrator=integrator, initial_state=[1.5, 0])
    problem.add_parameter(gain, 2.0)
    problem.add_least_squares([x, v, u], [1, 0.1, 0.1])
    problem.add_constraint(u, -0.5, 0.5)
    return problem


@pytest.mark.parametrize(
    ("method", "integrator"),
    [
        ("sqp", "rk4"),
        ("sqp", "radau"),
        ("rti", Integrator("radau", lifted=True)),
        ("tr1_collocation", "radau"),
        ("parallel_shooting", "radau"),
    ],
    ids=str,
)
def test_a_solve_matches_ipopt(method, integrator):
    cost, _, inputs = solve_with_ipopt(regulation(integrator, eliminated=True))
    solution = make_solver(regulation(integrator), method).solve()
    assert solution.status == Status.CONVERGED
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(solution.inputs, inputs, atol=1e-4)


def double_pendulum(eliminated):
    """do-mpc's example double_inverted_pendulum, whose accelerations are algebraic."""
    angles, speeds, accelerations = (ca.SX.sym(name, 3) for name in ("q", "dq", "ddq"))
    (_, a, b), (_, da, db), force = angles.nonzeros(), speeds.nonzeros(), ca.SX.sym("force")
    cart_a, cart_b, a_b = 0.15 * ca.cos(a), 0.05 * ca.cos(b), 0.025 * ca.cos(a - b)
    mass = ca.blockcat([[1, cart_a, cart_b], [cart_a, 1 / 15, a_b], [cart_b, a_b, 1 / 60]])
    forces = ca.vertcat(
        force + 0.15 * da**2 * ca.sin(a) + 0.05 * db**2 * ca.sin(b),
        1.471 * ca.sin(a) - 0.025 * db**2 * ca.sin(a - b),
        0.4903 * ca.sin(b) + 0.025 * da**2 * ca.sin(a - b),
    )
    if eliminated:
        model = Model([angles, speeds], force, [speeds, ca.solve(mass, forces)])
    else:
        model = Model(
            [angles, speeds], force, [speeds, accelerations], algebraic=accelerations,
            equations=mass @ accelerations - forces,
        )  # fmt: skip
    start = [0, 0.9 * np.pi, 0.9 * np.pi, 0, 0, 0]
    problem = Problem(model, horizon=20, step=0.04, integrator="radau", initial_state=start)
    problem.add_least_squares([angles, force], [10, 1, 1, 0.1], [-0.8, np.pi, np.pi, 0])
    problem.add_constraint(force, -4, 4)
    return problem


@pytest.mark.thorough
def test_the_double_pendulum_equals_its_eliminated_form():
    ours, expected = (make_solver(double_pendulum(form), "sqp").solve() for form in (False, True))
    assert ours.status == expected.status == Status.CONVERGED
    np.testing.assert_allclose(ours.states, expected.states, atol=1e-5)


def test_a_linearised_model_is_that_of_the_eliminated_form():
    solutions = []
    for eliminated in (False, True):
        model = double_pendulum(eliminated).model.linearized([0, 3, 2.8, 0, 1, -1], [0.5])
        problem = Problem(model, horizon=5, step=0.04, initial_state=[0, 3, 3, 0, 0, 0])
        problem.add_least_squares([model.states, model.inputs])
        solutions.append(make_solver(problem, "linear").solve())
    assert solutions[0].status.succeeded
    np.testing.assert_allclose(solutions[0].states, solutions[1].states, atol=1e-7)


x, v, u, y, z, free = symbols("x v u y z free")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algebraic": [y, z], "equations": [y - u, x**2 - 1]}, "not determine z, .* index 1"),
        ({"algebraic": z, "equations": x - 1}, "not determine z, .* index 1"),
        ({"algebraic": [y, z], "equations": y + z}, "1 equations for 2 algebraic"),
        ({"algebraic": z}, "0 equations for 1 algebraic"),
        ({"equations": x}, "1 equations for 0 algebraic"),
        ({"algebraic": u, "equations": u}, "distinct plain symbols"),
        ({"algebraic": z, "equations": z, "algebraic_guess": [1, 2]}, "algebraic_guess"),
        ({"algebraic": z, "equations": z, "algebraic_guess": np.nan}, "algebraic_guess"),
        ({"algebraic": z, "equations": z, "discrete": True}, "discrete model"),
    ],
)
def test_a_bad_model_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Model([x, v], u, [v, z], **options)


def test_what_cannot_take_the_equations_says_so():
    def problem_with(equation):
        problem = Problem(Model(x, u, z, algebraic=z, equations=equation), horizon=3, step=0.1)
        problem.add_least_squares([x, u])
        return problem

    for cause, attempt in {
        "no value for the symbols free": lambda: make_solver(problem_with(z - free), "sqp"),
        "nonlinear model": lambda: make_solver(problem_with(z**3 + z - u), "linear"),
        "algebraic variables: use the solver": lambda: make_solver(problem_with(z - u), "tr1"),
        "add_lqr_cost cannot": lambda: add_lqr_cost(problem_with(z - u)),
        "values of z": lambda: problem_with(z - u).model.linearized([0], [free]),
        "no regular root": lambda: problem_with(z**2 + 1).model.linearized([0], [0]),
    }.items():
        with pytest.raises(InputError, match=cause):
            attempt()
