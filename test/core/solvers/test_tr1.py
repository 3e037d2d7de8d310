import casadi as ca
import numpy as np
import pytest
from support import closed_loop

from nmpc_ros import Integrator, make_solver
from nmpc_ros.core.integrators.collocation import collocation_equations
from nmpc_ros.core.integrators.explicit import explicit_map
from nmpc_ros.robots.cases.registry import CASES, LOOPS
from nmpc_ros.tools.sim.case_loop import run_loop


def after_one_update(**options):
    """The Jacobians before and after it, and the vectors of the secant conditions."""
    problem = CASES["quadrotor"](8, Integrator("rk4", substeps=2))
    solver = make_solver(problem, "tr1", start_iterations=0, **options)
    nlp, z = solver._nlp, ca.vertcat(problem.model.states, problem.model.inputs)
    end = ca.substitute(explicit_map(problem), problem.step_symbol, problem.step)
    exact = ca.Function("exact", [z], [end, ca.jacobian(end, z)])

    def linearized():
        solver.prepare()
        values = [[part.full() for part in exact(point)] for point in nlp.z[:-1]]
        ends, jacobians = (np.array(part) for part in zip(*values, strict=True))
        return nlp.z[:-1].copy(), nlp.qp.costates[1:].copy(), ends[..., 0], jacobians

    *old, first_jacobians = linearized()
    before = nlp.qp.F.copy()
    np.testing.assert_allclose(before, first_jacobians, atol=1e-12)
    solver.feedback(problem.initial_state)
    *new, jacobians = linearized()
    s, sigma, y = (b - a for a, b in zip(old, new, strict=True))
    return solver, before, s, sigma, y, jacobians


@pytest.mark.parametrize("variant", ["adjoint", "forward"])
def test_the_update_has_rank_one_and_meets_the_chosen_secant_condition(variant):
    solver, before, s, sigma, y, jacobians = after_one_update(variant=variant, skip=1e-9)
    A = solver._nlp.qp.F
    errors = {
        "adjoint": np.abs(np.einsum("ki,kij->kj", sigma, A - jacobians)).max(),
        "forward": np.abs(np.einsum("kij,kj->ki", A, s) - y).max(),
    }
    assert errors.pop(variant) < 1e-10
    assert errors.popitem()[1] > 1e-4
    assert (np.linalg.matrix_rank(A - before, tol=1e-10) == 1).all()


@pytest.mark.parametrize("variant", ["adjoint", "forward"])
def test_the_collocation_update_has_rank_one_and_meets_the_chosen_secant_condition(variant):
    problem = CASES["quadrotor"](8, Integrator("radau", 2))
    solver = make_solver(problem, "tr1_collocation", variant=variant, skip=1e-9, start_iterations=0)
    tr1, (slopes, residual, _) = solver._collocation, collocation_equations(problem)
    v = ca.vertcat(problem.model.states, problem.model.inputs, slopes)
    residual = ca.substitute(residual, problem.step_symbol, problem.step)
    exact = ca.Function("exact", [v], [residual, ca.jacobian(residual, v)])

    def linearized():
        solver.prepare()
        points = np.hstack([solver._nlp.z[:-1], tr1.lifted.K])
        G, jacobians = (np.array([exact(p)[i].full() for p in points]) for i in range(2))
        return points, tr1.omega.copy(), G[..., 0], tr1.DC.copy(), jacobians

    *old, _ = linearized()
    solver.feedback(problem.initial_state)
    *new, jacobians = linearized()
    s, sigma, y, update = (b - a for a, b in zip(old, new, strict=True))
    errors = {
        "adjoint": np.abs(np.einsum("ki,kij->kj", sigma, tr1.DC - jacobians)).max(),
        "forward": np.abs(np.einsum("kij,kj->ki", tr1.DC, s) - y).max(),
    }
    assert errors.pop(variant) < 1e-9
    assert errors.popitem()[1] > 1e-4
    assert (np.linalg.matrix_rank(update, tol=1e-10) == 1).all()


def test_a_small_denominator_skips_the_update_and_the_gradient_makes_up_for_it():
    solver, before, *_, jacobians = after_one_update(skip=0.9999)
    qp = solver._nlp.qp
    np.testing.assert_array_equal(qp.F, before)
    plain = make_solver(solver.problem, "rti")
    plain.reset(solver.states, solver.inputs)
    plain.prepare()
    correction = np.einsum("ki,kij->kj", qp.costates[1:], jacobians - before)
    assert np.abs(correction).max() > 0.01
    np.testing.assert_allclose((qp.q - plain._nlp.qp.q)[:-1], correction, atol=1e-10)


@pytest.mark.parametrize(
    ("method", "case"), [("tr1", "chain"), ("tr1_collocation", "snow_lane_change")]
)
@pytest.mark.thorough
def test_a_closed_loop_needs_no_jacobian_after_start_up_and_follows_the_exact_one(method, case):
    def run(name):
        solver = make_solver(CASES[case](**({"masses": 2} if case == "chain" else {})), name)
        return solver, np.array([sample.state for sample in run_loop(solver, LOOPS[case])])

    (solver, states), (_, exact) = run(method), run("rti")
    assert solver.details["exact_jacobians"] == solver.problem.horizon
    np.testing.assert_allclose(states, exact, atol=0.05)


def test_the_updated_inverse_and_product_stay_true():
    solver = make_solver(CASES["snow_lane_change"](), "tr1_collocation")
    tr1, nz = solver._collocation, 11
    samples = run_loop(solver, LOOPS["snow_lane_change"])
    next(samples)
    first = tr1.DC.copy()
    for _ in samples:
        D, C = tr1.DC[..., :nz], tr1.DC[..., nz:]
        np.testing.assert_allclose(tr1.inverse, np.linalg.inv(C), atol=1e-7)
        np.testing.assert_allclose(tr1.lifted.E, np.linalg.solve(C, D), atol=1e-5)
    assert np.abs(tr1.DC - first).max() > 0.1


def test_exact_lifted_collocation_takes_one_newton_step_an_iteration():
    def errors(lifted):
        problem = CASES["crane"](integrator=Integrator("radau", lifted=lifted))
        solver = make_solver(problem, "rti")
        solver.prepare()
        solver.states[:] = [0, 1, 2, 3]
        return [(solver.prepare(), solver._nlp.end.copy())[1] for _ in range(6)]

    sizes = np.abs(np.subtract(errors(True), errors(False))).max(axis=(1, 2))
    assert sizes[0] > 1e-4
    assert sizes[2] < sizes[1] ** 1.5
    assert sizes[-1] < 1e-9


def test_the_controller_renews_jacobians_that_fall_behind_as_summit_slows_down():
    given = {
        "solver": "tr1_collocation",
        "noise__position": 0.01,
        "noise__yaw": 0.01,
        "delay": 0.068,
    }
    controller = closed_loop(**given).controller
    for seed in range(1, 5):
        summary = closed_loop(controller=controller, seed=seed, **given).run().summary()
        assert (summary["reached"], summary["failures"]) == (True, 0), seed
