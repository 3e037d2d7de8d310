"""The Jacobian of a long explicit interval, against CasADi's own derivative of the whole of it."""

import casadi as ca
import numpy as np
import pytest

from nmpc_ros import Integrator, Model, Problem, Status
from nmpc_ros.core.integrators.intervals import Intervals
from nmpc_ros.core.integrators.substeps import linearize_by_substeps

TABLE = ca.interpolant("table", "linear", [[-3, 0.1, 3]], [1, -0.5, 2])
COUPLINGS = {
    "linear": lambda x, u: 2 * x - u,
    "bending": lambda x, u: ca.sin(x) * u - x**2,
    "from a table": lambda x, u: TABLE(x) * u,
}


def step_of(rates, x, u, method, step):
    if method == "euler":
        return x + step * rates(x, u)
    k1 = rates(x, u)
    k2 = rates(x + step / 2 * k1, u)
    k3 = rates(x + step / 2 * k2, u)
    return x + step / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + step * k3, u))


@pytest.mark.parametrize(
    ("size", "coupling", "method", "lanes"),
    [
        (1, "bending", "rk4", 1),
        (6, "linear", "rk4", 4),
        (7, "from a table", "rk4", 4),
        (17, "bending", "euler", 4),
        (17, "bending", "rk4", 1),
    ],
)
def test_it_linearises_the_intervals_asked_for_and_no_other(size, coupling, method, lanes):
    def rates(x, u):
        return ca.vertcat(*(COUPLINGS[coupling](x[i - 1], u[i % 2]) for i in range(size)))

    x, u, count, skip = ca.SX.sym("x", size), ca.SX.sym("u", 2), 7, 2
    integrator, steps = Integrator(method, substeps=3), np.linspace(0.1, 0.3, count + 1)
    problem = Problem(Model(x, u, rates(x, u)), horizon=count, step=0.1, integrator=integrator)
    nx, nz = size + skip, size + 2 + skip
    z, end, jacobian = (np.zeros((count, *shape)) for shape in [(nz,), (nx,), (nx, nz)])
    z[:] = np.random.default_rng(size).uniform(-1, 1, z.shape)
    data = Intervals(problem, steps, z, end, jacobian, end.copy(), None, skip, lanes)
    linearize = linearize_by_substeps(data)
    assert [linearize.run(1, 6), linearize.run(2, 4)] == [Status.OK] * 2

    point, step = ca.MX.sym("z", size + 2), ca.MX.sym("step")
    state = point[:size]
    for _ in range(3):
        state = step_of(rates, state, point[size:], method, step / 3)
    reference = ca.Function("reference", [point, step], [state, ca.jacobian(state, point)])
    for k in range(1, 6):
        wanted_end, wanted_jacobian = reference(z[k, skip:], steps[k])
        np.testing.assert_allclose(end[k, skip:], wanted_end.full().ravel(), atol=1e-13)
        np.testing.assert_allclose(jacobian[k, skip:, skip:], wanted_jacobian, atol=1e-13)
    for untouched in (end[[0, 6]], jacobian[[0, 6]], jacobian[:, :skip], jacobian[:, :, :skip]):
        assert not untouched.any()
