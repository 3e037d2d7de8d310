"""The solvers by name."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

from nmpc_ros.core.errors import choose, unknown
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.solvers.cmsc.solver import Cmsc
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.core.solvers.linear import Linear
from nmpc_ros.core.solvers.newton.solver import BackwardCorrection, ParallelNewton
from nmpc_ros.core.solvers.parallel_shooting.solver import ParallelShooting
from nmpc_ros.core.solvers.rti import Rti
from nmpc_ros.core.solvers.sqp.solver import Sqp
from nmpc_ros.core.solvers.time_parallel.admm import TimeParallelAdmm
from nmpc_ros.core.solvers.time_parallel.log_barrier import TimeParallelIp
from nmpc_ros.core.solvers.tr1 import Tr1, Tr1Collocation

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver
    for solver in (
        *(Rti, Sqp, Tr1, Tr1Collocation, BackwardCorrection, ParallelNewton, ParallelShooting),
        *(TimeParallelIp, TimeParallelAdmm, Cmsc, Linear),
    )
}


def make_solver(problem: Problem, method: str = "sqp", **options: Any) -> Solver:
    """Compile `method` for `problem`, or load it from the cache. Options: docs/python.md."""
    solver = choose("solver", method, SOLVERS)
    known = [field.name for field in fields(solver.defaults)]
    for name in options:
        if name not in known:
            raise unknown(f"option of {method}", name, known)
    return solver(problem, replace(solver.defaults, **options))
