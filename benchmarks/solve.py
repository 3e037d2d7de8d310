"""Cold solves to 1e-6 beside Fatrop and IPOPT, in turn, all from the same guess."""

from __future__ import annotations

import casadi as ca
import numpy as np

from benchmarks.attempt import Attempt, cold_solve
from benchmarks.nlp_peer import nlp_peer
from benchmarks.results import Table
from nmpc_ros import make_solver
from nmpc_ros.robots.cases.registry import CASES

_CASES = "quadrotor", "cart_pendulum", "satellite", "summit_tracking"
_TOLERANCE, _ROUNDS = 1e-6, 25


def run() -> list[Table]:
    table = Table("Solve to 1e-6 (µs)", ("sqp", "Fatrop", "IPOPT"), "µs")
    table.notes.append(f"Fatrop and IPOPT (with MUMPS) are those of CasADi {ca.__version__}.")
    for case in _CASES:
        rounds = _rounds(case)
        for name, attempt in zip(table.plotted, rounds[-1], strict=True):
            if attempt.plan is None:
                raise SystemExit(f"{name} ended with {attempt.status} on {case}")
        times = np.array([[attempt.microseconds for attempt in turn] for turn in rounds[1:]])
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


def _rounds(case: str) -> list[list[Attempt]]:
    problem = CASES[case]()
    ours = make_solver(problem, "sqp", tolerance=_TOLERANCE)
    guess = ours.states.copy(), ours.inputs.copy()
    with (
        nlp_peer(problem, "fatrop", _TOLERANCE) as fatrop,
        nlp_peer(problem, "ipopt", _TOLERANCE) as ipopt,
    ):
        return [
            [cold_solve(ours, *guess), fatrop.solve(*guess), ipopt.solve(*guess)]
            for _ in range(_ROUNDS)
        ]
