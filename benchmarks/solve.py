"""Cold solves to 1e-6 beside Fatrop and IPOPT, in turn, all from the same guess."""

from __future__ import annotations

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import casadi as ca
import numpy as np

from benchmarks.nlp_peer import NlpPeer, PeerSolve
from benchmarks.results import Table
from nmpc_ros import Status, make_solver
from nmpc_ros.cases.registry import CASES
from nmpc_ros.solvers.common.solver import Solver

_CASES = "quadrotor", "cart_pendulum", "satellite", "summit_tracking"
_TOLERANCE, _ROUNDS = 1e-6, 25


def run() -> list[Table]:
    table = Table("Solve to 1e-6 (µs)", ("sqp", "Fatrop", "IPOPT"), "µs")
    table.notes.append(f"Fatrop and IPOPT (with MUMPS) are those of CasADi {ca.__version__}.")
    for case in _CASES:
        problem = CASES[case]()
        ours = make_solver(problem, "sqp", tolerance=_TOLERANCE)
        with _scratch_folder() as folder:
            peers = [NlpPeer(problem, name, _TOLERANCE, folder) for name in ("fatrop", "ipopt")]
            rounds = [[_solve(ours), *(peer.solve() for peer in peers)] for _ in range(_ROUNDS)]
            del peers
        times = np.array(rounds)[1:, :, 0]
        medians = dict(zip(table.plotted, np.median(times, axis=0).tolist(), strict=True))
        table.rows.append(
            {"case": case, **medians}
            | {f"{name} ratio": medians[name] / medians["sqp"] for name in table.plotted[1:]}
            | {
                "maxima": " / ".join(f"{most:,.0f}" for most in times.max(axis=0)),
                "iterations": " / ".join(str(solve.iterations) for solve in rounds[-1]),
                "costs": " / ".join(f"{solve.cost:.6g}" for solve in rounds[-1]),
            }
        )
    return [table]


def _solve(solver: Solver) -> PeerSolve:
    solver.reset()
    started = time.perf_counter()
    solution = solver.solve()
    seconds = time.perf_counter() - started
    if solution.status is not Status.CONVERGED:
        raise SystemExit(f"sqp ended with {solution.status}")
    return PeerSolve(1e6 * seconds, solution.cost, solution.iterations)


@contextlib.contextmanager
def _scratch_folder() -> Iterator[Path]:
    """CasADi writes its generated code into the working folder."""
    before = Path.cwd()
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as folder:
        os.chdir(folder)
        try:
            yield Path(folder)
        finally:
            os.chdir(before)
