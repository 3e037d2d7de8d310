import casadi as ca
import numpy as np
import pytest
from ipopt_reference import solve_with_ipopt

from nmpc_ros import InputError, Model, Problem, Status, make_solver, symbols
from nmpc_ros.core.kernels import graph as graph_module
from nmpc_ros.core.kernels.clone import clone
from nmpc_ros.core.kernels.graph import Graph
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.ocp.degree import is_linear, is_quadratic
from nmpc_ros.core.ocp.model import column

pytestmark = pytest.mark.skipif(not hasattr(ca.SX, "is_call"), reason="needs CasADi 3.7")

TABLES = {
    "linear": ("linear", [7], 1),
    "one cell": ("linear", [2], 1),
    "bilinear": ("linear", [4, 3], 2),
    "trilinear": ("linear", [3, 2, 4], 1),
    "cubic": ("bspline", [9], 3),
    "long cubic": ("bspline", [3000], 1),
    "bicubic": ("bspline", [6, 7], 2),
    "mixed degrees": ("bspline", [5, 8, 4], 1, {"degree": [1, 5, 3]}),
    "smooth linear": ("bspline", [6], 1, {"algorithm": "smooth_linear"}),
}
every_table = pytest.mark.parametrize("name", TABLES)
every_width = pytest.mark.parametrize("lanes", [1, 4])


def make_table(kind, sizes, outputs, options=None, seed=0):
    random = np.random.default_rng(seed)
    grid = [np.cumsum(random.uniform(0.5, 1.5, size)) - 2 for size in sizes]
    values = random.normal(size=outputs * np.prod(sizes))
    return ca.interpolant("table", kind, grid, values, options or {}), grid


def points_round(grid):
    random = np.random.default_rng(1)
    return np.column_stack([random.uniform(axis[0] - 1, axis[-1] + 1, 101) for axis in grid])


def compiled(x, expression, points, lanes=1):
    results, graph = np.zeros((len(points), expression.numel())), Graph("table")
    graph.define(x, points)
    graph.write(results, ca.vec(expression))
    graph.compile(lanes=lanes).run(0, len(points))
    return results


def evaluated(x, expression, points):
    function = ca.Function("reference", [x], [ca.vec(expression)])
    return np.array([function(point).full().ravel() for point in points])


def with_derivatives(x, value):
    return ca.veccat(value, ca.jacobian(value, x), ca.hessian(ca.sumsqr(value), x)[0])


@every_table
@every_width
def test_values_and_derivatives_are_casadis_inside_and_outside(name, lanes):
    table, grid = make_table(*TABLES[name])
    x, points = ca.SX.sym("x", len(grid)), points_round(grid)
    ours = compiled(x, with_derivatives(x, column(table(x), "it")), points, lanes)
    expected = evaluated(x, with_derivatives(x, table(x)), points)
    if "linear" in TABLES[name] and len(grid) > 1:  # CasADi leaves out the mixed derivatives
        gradient = ca.gradient(ca.sumsqr(table(x)), x)
        for i, step in enumerate(1e-6 * np.eye(len(grid))):
            up, down = (evaluated(x, gradient, points + sign * step) for sign in (1, -1))
            expected[:, i - len(grid) ** 2 :: len(grid)] = (up - down) / 2e-6
    np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-7)


@every_table
def test_values_on_the_grid_are_casadis_and_casadi_can_still_evaluate_them(name):
    table, grid = make_table(*TABLES[name])
    x = ca.SX.sym("x", len(grid))
    knots = np.column_stack([axis[[0, 1, len(axis) // 2, -2, -1]] for axis in grid])
    points, rewritten = np.vstack([knots, points_round(grid)]), column(table(x), "it")
    expected = evaluated(x, table(x), points)
    np.testing.assert_allclose(compiled(x, rewritten, points), expected, atol=1e-11)
    np.testing.assert_allclose(evaluated(x, rewritten, points), expected, atol=1e-11)


@every_table
def test_a_user_may_differentiate_and_nest_tables(name):
    table, grid = make_table(*TABLES[name])
    x, points = ca.SX.sym("x", len(grid)), points_round(grid)
    inner = table(x + 0.1 * table(x)[0])
    given = ca.veccat(ca.jacobian(inner, x), ca.gradient(inner[0], x))
    ours = compiled(x, column(given, "it"), points)
    np.testing.assert_allclose(ours, evaluated(x, given, points), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", ["linear", "bilinear", "long cubic", "bicubic"])
@every_width
def test_wild_arguments_read_nothing_outside_the_table(name, lanes):
    table, grid = make_table(*TABLES[name])
    x = ca.SX.sym("x", len(grid))
    points = np.ones((7, len(grid)))
    points[:, -1] = np.nan, np.inf, -np.inf, 1e300, -1e300, 1e19, 1
    value = column(table(x), "it")
    ours = compiled(x, value, points, lanes)
    assert np.isnan(ours[0]).all()
    np.testing.assert_allclose(ours[3:], evaluated(x, table(x), points[3:]), rtol=1e-9)
    if "bspline" in TABLES[name]:
        assert not compiled(x, with_derivatives(x, value), points, lanes)[1:-1].any()


@pytest.mark.parametrize("name", ["linear", "bicubic"])
def test_tables_of_one_name_and_shape_are_told_apart(name):
    (first, grid), (second, _) = (make_table(*TABLES[name], seed=seed) for seed in (0, 1))
    x, points = ca.SX.sym("x", len(grid)), points_round(grid)
    for value in (first(x), second(x), first(x) - second(x)):
        ours = compiled(x, value, points)
        np.testing.assert_allclose(ours, evaluated(x, value, points), atol=1e-11)


def test_the_code_hardly_grows_with_the_table(monkeypatch):
    sizes = []

    def measure(name, key, make_ir):
        sizes.append(make_ir(name).count("\n"))
        return 0

    monkeypatch.setattr(graph_module, "link", measure)
    for knots in (50, 5000):
        graph = Graph("table")
        table, _ = make_table("bspline", [knots], 1)
        graph.write(np.zeros(1), table(graph.read(np.zeros(1))))
        graph.compile()
    assert sizes[1] < 1.5 * sizes[0]


class Holder(Struct):
    work: Routine


def test_a_clone_has_the_tables():
    table, grid = make_table(*TABLES["bicubic"])
    points, results, graph = points_round(grid), np.zeros((101, 2)), Graph("table")
    graph.write(results, table(graph.read(points)))
    copy = clone(Holder(work=graph.compile()), [results])
    copy.work.run(0, 101)
    np.testing.assert_allclose(results, table(points.T).full().T, atol=1e-11)


def test_other_functions_are_inlined():
    table, grid = make_table(*TABLES["cubic"])
    x, m, kept = ca.SX.sym("x", 2), ca.MX.sym("m", 2), {"never_inline": True}
    inner = ca.Function("inner", [x], [ca.diag(ca.sin(x)), x[0] * table(x[1])], kept)
    matrix, vector = inner(m)
    spline = ca.bspline(vector[0], ca.DM([1, 3, 2]), [[-9, -9, 0, 9, 9]], [1], 1, {})
    outer = ca.Function("outer", [m], [ca.vertcat(matrix @ m, spline), vector], kept)
    given, points = ca.vertcat(*outer(2 * x)), points_round(grid * 2)
    ours = compiled(x, with_derivatives(x, column(given, "it")), points)
    expected = evaluated(x, with_derivatives(x, given), points)
    np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-8)


def test_a_function_that_cannot_be_compiled_is_named():
    (x, u), m, grid = symbols("x u"), ca.MX.sym("m"), [np.arange(5.0)]
    search = ca.low(ca.MX(ca.DM(grid[0])), m)
    calls = {
        "root": ca.rootfinder("root", "newton", {"x": x, "p": u, "g": x**3 - u})(x, u),
        "open_line": ca.interpolant("open_line", "linear", grid)(x, ca.repmat(u, 5)),
        "open_curve": ca.interpolant("open_curve", "bspline", grid)(x, ca.repmat(u, 5)),
        "search": ca.Function("search", [m], [search], {"never_inline": True})(x),
    }
    for name, call in calls.items():
        with pytest.raises(InputError, match=f"the function {name} cannot be compiled"):
            Model(x, u, call)


def on_a_track(integrator="rk4"):
    """A car in path coordinates, with tables in its dynamics, its cost and its limits."""
    s, n, heading, v, turn = symbols("s n heading v turn")
    places = np.linspace(-5, 40, 2000)
    bend = ca.interpolant("bend", "bspline", [places], 0.4 * np.sin(places))
    width = ca.interpolant("width", "bspline", [places], 0.2 + 0.1 * np.cos(2 * places))
    speeds, turns = np.linspace(-1, 5, 7), np.linspace(-3, 3, 8)
    power = np.add.outer(turns**2, 0.1 * speeds**2) + 0.1 * np.outer(turns, speeds)
    effort = ca.interpolant("effort", "bspline", [speeds, turns], power.ravel())
    progress = v * ca.cos(heading) / (1 - bend(s) * n)
    rates = [progress, v * ca.sin(heading), turn - bend(s) * progress]
    problem = Problem(
        Model([s, n, heading], [v, turn], rates), horizon=20, step=0.15, integrator=integrator,
        input_guess=[1, 0],
    )  # fmt: skip
    problem.add_least_squares([v, heading], [1, 0.1], [2, 0])
    problem.add_cost(effort(ca.vertcat(v, turn)))
    problem.add_constraint([n - width(s), -n - width(s)], upper=0)
    return problem


@pytest.mark.parametrize(
    ("method", "integrator"), [("sqp", "rk4"), ("sqp", "radau"), ("parallel_shooting", "rk4")]
)
@pytest.mark.thorough
def test_a_solve_with_splines_matches_ipopt(method, integrator):
    problem = on_a_track(integrator)
    cost, states, _ = solve_with_ipopt(problem)
    solution = make_solver(problem, method).solve()
    assert solution.status == Status.CONVERGED
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(solution.states, states, atol=1e-4)


def test_a_piecewise_linear_model_is_not_taken_for_a_linear_one():
    x, u = symbols("x u")
    model = Model(x, u, u + make_table(*TABLES["linear"])[0](x))
    problem = Problem(model, horizon=3, step=0.1)
    problem.add_least_squares([x, u])
    with pytest.raises(InputError, match="nonlinear model"):
        make_solver(problem, "linear")
    linear = Problem(model.linearized([0.3], [0]), horizon=3, step=0.1)
    linear.add_least_squares([x, u])
    assert make_solver(linear, "linear").solve().status.succeeded


def test_a_table_of_a_parameter_keeps_an_expression_linear_or_quadratic():
    (x, p), (table, _) = symbols("x p"), make_table(*TABLES["linear"])
    expressions = [table(p) * x, [table(p) * x**2, x], table(x), ca.jacobian(table(x), x) * x]
    verdicts = [
        [fits(column(e, "it"), x) for fits in (is_linear, is_quadratic)] for e in expressions
    ]
    assert verdicts == [[True, True], [False, True], [False, False], [False, False]]
