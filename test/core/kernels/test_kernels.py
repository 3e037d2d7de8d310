import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from scipy import sparse
from support import environment

from nmpc_ros import InputError
from nmpc_ros.core.arrays import Indices, Matrix
from nmpc_ros.core.kernels.graph import Graph, pattern_of
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.products import add_dense_product, set_sparse_product
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.core.kernels.symbolic import (
    ldl,
    solve_lower,
    solve_lower_transposed,
    solve_near_identity,
)


@pytest.mark.parametrize("lanes", [1, 4])
def test_every_operation_agrees_with_casadi(lanes):
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    unary = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp erf log1p expm1 fabs sign"
    binary = "atan2 hypot fmod remainder fmin fmax copysign lt le eq ne logic_and logic_or"
    expression = ca.vertcat(
        *[getattr(ca, name)(a) for name in [*unary.split(), "floor", "ceil", "logic_not"]],
        *[getattr(ca, name)(a, b) for name in binary.split()],
        *[a + b, a - b, a * b, a / b, -a, a**2, 2 * a, 1 / b, b**a, b**1.7],
        *[ca.sqrt(b), ca.log(b), ca.acosh(b + 1), ca.if_else(a > 0, b, a), ca.SX(np.pi)],
    )
    points = np.random.default_rng(0).uniform([-0.9, 0.1], [0.9, 2], (20, 2))
    points[:2] = [0, 1], [0.5, 0.5]
    results = np.zeros((20, expression.numel()))
    graph = Graph("operations")
    graph.define(ca.vertcat(a, b), points)
    graph.write(results, expression)
    graph.compile(lanes=lanes).run(0, 20)
    expected = ca.Function("f", [ca.vertcat(a, b)], [expression])(points.T).full().T
    np.testing.assert_allclose(results, expected, rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("size", [1e-8, 1, 1e3, 1e6])
def test_sine_and_cosine_are_right_to_the_last_digits(size):
    angles, results = size * np.random.default_rng(0).uniform(-4, 4, 999), np.zeros((999, 2))
    graph = Graph("trigonometry")
    graph.write(results, ca.vertcat(ca.sin(graph.read(angles)), ca.cos(graph.read(angles))))
    graph.compile(lanes=4).run(0, 999)
    np.testing.assert_allclose(results[:, 0], np.sin(angles), rtol=1e-15, atol=1e-20)
    np.testing.assert_allclose(results[:, 1], np.cos(angles), rtol=0, atol=5e-16)


@pytest.mark.parametrize("last", range(1, 9))
def test_lanes_work_once_on_each_stage_asked_for_and_on_no_other(last):
    data, graph = np.arange(9.0), Graph("increment")
    graph.write(data, graph.read(data) + 100)
    graph.compile(lanes=4).run(1, last)
    assert data.tolist() == [k + 100 * (1 <= k < last) for k in range(9)]


class _Products(Struct):
    dense: Matrix
    lower: Matrix
    sparse: Matrix
    left: Matrix
    transposed: Matrix
    starts: Indices
    columns: Indices
    right: Matrix


def _multiply(data: _Products) -> int:
    add_dense_product(data.dense, data.transposed, data.right, False)
    add_dense_product(data.lower, data.transposed, data.right, True)
    set_sparse_product(data.sparse, data.left, data.starts, data.columns, data.right)
    return 0


def test_products_of_every_shape_agree_with_numpy():
    random = np.random.default_rng(0)
    for across in range(1, 70):
        rows, depth = random.integers(1, 40, 2)
        left = sparse.csr_matrix(random.normal(size=(rows, depth)) * (random.random(depth) < 0.5))
        data = _Products(
            **{name: np.ones((rows, across)) for name in ("dense", "lower", "sparse")},
            left=left.toarray(),
            transposed=left.toarray().T.copy(),
            starts=left.indptr.astype(np.int64),
            columns=left.indices.astype(np.int64),
            right=random.normal(size=(depth, across)),
        )
        bind(_multiply, data).run()
        expected = 1 + left @ data.right
        for found in (
            data.dense,
            1 + data.sparse,
            np.where(np.tri(rows, across), data.lower, expected),
        ):
            np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_routine_refuses_what_is_no_stage():
    with pytest.raises(TypeError):
        Graph("nothing").compile().run("one")


def test_an_operation_that_cannot_be_compiled_is_named():
    data, graph = np.zeros(1), Graph("unknown")
    graph.write(data, ca.erfinv(graph.read(data)))
    with pytest.raises(InputError, match="ERFINV"):
        graph.compile()


def test_reads_see_the_numbers_from_before_the_stage():
    data, graph = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]), Graph("swap")
    graph.write(data, graph.read(data)[::-1])
    graph.compile().run(1, 2)
    assert data.tolist() == [[1, 2], [4, 3], [5, 6]]


def test_a_backward_graph_carries_results_from_stage_to_stage():
    data, graph = np.ones(5), Graph("suffix_sum")
    graph.write(data, graph.read(data) + graph.read(data[1:]))
    graph.compile(backwards=True).run(0, 4)
    assert data.tolist() == [5, 4, 3, 2, 1]


def test_a_pattern_keeps_the_shared_constants():
    x = ca.SX.sym("x")
    pattern = pattern_of(ca.blockcat([[1, x], [0, 2]]), ca.diag(ca.SX([1, 3])))
    np.testing.assert_array_equal(pattern, [[1, np.nan], [0, np.nan]])


def test_symbolic_solves_agree_with_numpy():
    random = np.random.default_rng(1)
    root, right = random.normal(size=(2, 6, 6))
    positive = root @ root.T + np.eye(6)
    lower, reciprocals = ldl(ca.SX(positive))
    solved = solve_lower_transposed(lower, ca.diag(reciprocals) @ solve_lower(lower, ca.SX(right)))
    np.testing.assert_allclose(ca.evalf(solved), np.linalg.solve(positive, right), atol=1e-12)
    sparse = np.eye(6) + 0.3 * root * (random.random((6, 6)) < 0.3)
    solved = solve_near_identity(ca.sparsify(ca.SX(sparse)), ca.SX(right))
    np.testing.assert_allclose(ca.evalf(solved), np.linalg.solve(sparse, right), atol=1e-12)


# One graph and one numba loop, through the cache of a fresh process.
USE_CACHE = """
import logging, numpy as np
from nmpc_ros import Model, Problem, symbols
from nmpc_ros.core.integrators.stepper import Stepper
logging.basicConfig(level=logging.INFO)
x, u = symbols("x u")
stepper = Stepper(Problem(Model(x, u, u), horizon=2, step=0.5))
print(stepper.roll_out(np.ones(1), np.ones((2, 1)))[-1, 0])
"""


def start(cache):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", USE_CACHE], env=environment(NMPC_CACHE_DIR=cache), **pipes
    )


def log_of(process):
    output, log = process.communicate(timeout=120)
    assert output.strip() == "2.0", log
    return log


def test_two_processes_share_the_cache_and_damage_is_repaired(tmp_path):
    logs = [log_of(process) for process in [start(tmp_path), start(tmp_path)]]
    assert "compiling" in "".join(logs)
    code = [path for path in tmp_path.rglob("*") if path.suffix == ".o"]
    written = [path.stat().st_mtime_ns for path in code]
    assert any(path.with_name("symbol").exists() for path in code)  # a loop is among them
    assert "compiling" not in log_of(start(tmp_path))
    assert [path.stat().st_mtime_ns for path in code] == written

    for path in code:
        content = path.read_bytes()
        path.write_bytes(content[:200] + bytes(len(content) - 200))
    assert "compiling" in log_of(start(tmp_path))


def test_a_cache_that_cannot_be_written_is_reported_and_survived(tmp_path):
    (tmp_path / "file").touch()
    assert "Set NMPC_CACHE_DIR" in log_of(start(tmp_path / "file" / "cache"))
