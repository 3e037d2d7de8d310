"""Verheijen et al., figures 3 and 6: iterations of parallel shooting against those of SQP."""

from __future__ import annotations

from typing import Any

from benchmarks.papers.measure import closed_loop
from benchmarks.results import Table

_SOLVERS: dict[str, tuple[str, dict[str, Any]]] = {
    "sqp": ("sqp", {"hessian": "gauss_newton"}),
    "4 candidates": ("parallel_shooting", {"candidates": 4}),
    "32 candidates": ("parallel_shooting", {"candidates": 32}),
    "sqp, exact Hessian": ("sqp", {}),
}


def run() -> list[Table]:
    totals = Table("Verheijen: iterations over a closed loop")
    course = Table("Verheijen: iterations in the swing-up", tuple(_SOLVERS), "iterations")
    course.is_printed = False
    for case in ("cart_pendulum", "water_network"):
        runs = {
            name: closed_loop(case, m, {}, **options) for name, (m, options) in _SOLVERS.items()
        }
        for name, cycles in runs.items():
            counts = {"total": int(cycles.iterations.sum()), "most": int(cycles.iterations.max())}
            details = {
                "failures": cycles.failures,
                "mean µs": cycles.mean_us,
                "parallel %": 100 * cycles.shared,
            }
            totals.rows.append({"case": case, "solver": name, **counts, **details})
        for k in range(0, 40 if case == "cart_pendulum" else 0, 3):
            course.rows.append(
                {"sample": k + 1} | {n: int(c.iterations[k]) for n, c in runs.items()}
            )
    return [totals, course]
