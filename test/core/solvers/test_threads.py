"""The option `threads` shares the work out, and changes no number."""

import threading
from importlib.util import find_spec

import numpy as np
import pytest
from spies import record_shared_work, split_loops, watched
from support import needs_two_threads

from nmpc_ros import Status, make_solver
from nmpc_ros.core.kernels.graph import nothing_to_do
from nmpc_ros.core.kernels.threads import on_threads
from nmpc_ros.core.solvers.registry import SOLVERS
from nmpc_ros.robots.cases.registry import CASES

pytestmark = needs_two_threads

STAGES = {"run_stage_pass"}
SCANS = STAGES | {"form_values", "combine_values", "compose_maps", "find_inputs"}
SHARED = {
    "parallel_shooting": {"run_each"},
    "parallel_newton": STAGES | {"update_coarsely", "apply_backward", "apply_forward"},
    "time_parallel_ip": SCANS,
    "time_parallel_admm": SCANS,
}


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.thorough
def test_a_solver_shares_its_work_with_the_same_result(method, monkeypatch):
    if method == "cmsc" and not find_spec("cyipopt"):
        pytest.skip("needs cyipopt")
    integrator = "implicit_euler" if method in ("tr1_collocation", "cmsc") else "rk4"
    problem = (
        CASES["linear_pendulum"]() if method == "linear" else CASES["quadrotor"](70, integrator)
    )
    inputs, runs = [], record_shared_work(monkeypatch)
    for threads in (1, 2):
        assert not runs
        solution = make_solver(problem, method, threads=threads).solve()
        assert solution.status is Status.CONVERGED
        inputs.append(solution.inputs)
    assert split_loops(runs) >= SHARED.get(method, STAGES)
    np.testing.assert_array_equal(*inputs)


def test_a_solver_hands_its_threads_to_the_qp_method(monkeypatch):
    runs = record_shared_work(monkeypatch)
    make_solver(CASES["double_integrator"](), "linear", qp="admm", threads=2).solve()
    assert "project" in split_loops(runs)


def test_the_shares_run_side_by_side():
    meeting = threading.Barrier(2)  # one thread alone would wait here in vain
    on_threads(watched(nothing_to_do(), lambda *_: meeting.wait(60)), 2).run(0, 2)
    assert not meeting.broken
