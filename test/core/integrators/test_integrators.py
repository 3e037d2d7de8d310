import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nmpc_ros import Integrator, Model, Problem, Status, symbols
from nmpc_ros.core.integrators.build import build_integration
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.integrators.looped import looped
from nmpc_ros.core.integrators.stepper import Stepper
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.summit_model import summit_model
from nmpc_ros.tools.sim.plants import SummitPlant

POINT = np.array([0.7, -0.4, 0.2, 0.5])
ORDERS = {
    Integrator("euler"): 1,
    Integrator("implicit_euler"): 1,
    Integrator("rk4", substeps=2): 4,
    Integrator("radau", 2, substeps=2): 3,
    Integrator("radau", 3): 5,
    Integrator("gauss", 2): 4,
}
every_integrator = pytest.mark.parametrize("integrator", ORDERS, ids=str)
both_routes = pytest.mark.parametrize("build", [build_integration, looped])


def rates(a, b, c, u, functions=np):
    return [b + c * u, -functions.sin(a) - b * u**2, a * b - c]


def integrate(build, integrator, skip=0):
    *states, u = symbols("a b c u")
    model = Model(states, u, rates(*states, u, ca))
    problem = Problem(model, horizon=1, step=0.3, integrator=integrator)
    nx, nz = 3 + skip, 4 + skip
    arrays = [np.zeros((1, *shape)) for shape in [(nz,), (nx,), (nx, nz), (nx,), (nz, nz)]]
    data = Intervals(problem, problem.steps, *arrays, skip)
    data.own(data.z)[:] = POINT
    return data, build(data)


@both_routes
@every_integrator
def test_the_error_falls_at_the_methods_order(build, integrator):
    data, integration = integrate(build, integrator)
    errors = []
    for step in (0.2, 0.1):
        data.steps[:] = step
        assert integration.simulate.run(0, 1) == Status.OK
        exact = solve_ivp(
            lambda t, x: rates(*x, POINT[3]), (0, step), POINT[:3], "DOP853", rtol=1e-13, atol=1e-14
        )
        errors.append(np.linalg.norm(data.end[0] - exact.y[:, -1]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(ORDERS[integrator] + 1, abs=0.35)


@both_routes
@every_integrator
def test_first_and_second_derivatives_match_finite_differences(build, integrator):
    data, integration = integrate(build, integrator, skip=1)
    data.own(data.adjoint)[:] = adjoint = np.array([0.3, -1.1, 0.8])

    def linearized(point):
        data.own(data.z)[:] = point
        assert integration.linearize.run(0, 1) == Status.OK
        return data.own(data.end)[0].copy(), data.own(data.jacobian)[0].copy()

    pairs = [(linearized(POINT + step), linearized(POINT - step)) for step in 1e-4 * np.eye(4)]
    _, jacobian = linearized(POINT)
    integration.curvature.run(0, 1)
    first = np.array([(up[0] - down[0]) / 2e-4 for up, down in pairs]).T
    second = np.array([adjoint @ (up[1] - down[1]) / 2e-4 for up, down in pairs])
    np.testing.assert_allclose(jacobian, first, atol=1e-7)
    np.testing.assert_allclose(data.own(data.curvature)[0], second, atol=1e-6)
    assert not data.jacobian[0, 0].any()


@both_routes
def test_a_failed_newton_iteration_is_reported_and_forgotten(build):
    data, integration = integrate(build, Integrator("radau"))
    data.z[0, 0] = np.nan
    assert integration.simulate.run(0, 1) == Status.INTEGRATOR_FAILED
    data.z[0] = POINT
    assert integration.simulate.run(0, 1) == Status.OK


@pytest.mark.parametrize("speed", [0.0, 0.1, 1.5])
def test_radau_follows_the_stiff_summit_plant(speed):
    stepper = Stepper(Problem(summit_model(), horizon=20, step=0.1, integrator="radau"))
    command, plant = [speed, 0.08], SummitPlant(Odometry(0, 0, 0, 0), 1.0)
    plant.advance(command, 2.0)
    truth = plant.odometry(0)
    expected = [truth.yaw, truth.yaw_rate, truth.x, truth.y]
    rolled = stepper.roll_out(np.zeros(5), np.tile(command, (20, 1)))[-1]
    np.testing.assert_allclose(rolled[1:], expected, atol=1e-4)
