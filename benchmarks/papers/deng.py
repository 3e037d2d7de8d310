"""Deng and Ohtsuka, tables 1 and 2 and figure 2: the quadrotor in closed loop."""

from __future__ import annotations

from typing import Any

from benchmarks.papers.measure import closed_loop, projected
from benchmarks.results import Table

_RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "two threads": ("parallel_newton", {"threads": 2}),
    "backward_correction": ("backward_correction", {}),
    "sqp, condensed": ("sqp", {"hessian": "gauss_newton", "qp": "condensed"}),
    "sqp, riccati": ("sqp", {"hessian": "gauss_newton"}),
}


def run() -> list[Table]:
    projection = "min(24, N) cores, projected"
    times = Table(
        "Deng: mean time per update (µs)", ("parallel_newton", *_RIVALS, projection), "µs"
    )
    for horizon in (8, 16, 24, 48, 96):
        shape = {"horizon": horizon}
        alone = closed_loop("quadrotor", "parallel_newton", shape)
        row = {"N": horizon, "parallel_newton": alone.mean_us, "serial %": 100 * (1 - alone.shared)}
        row[projection] = projected(alone.mean_us, alone.shared, min(24, horizon))
        for name, (method, options) in _RIVALS.items():
            row[name] = closed_loop("quadrotor", method, shape, **options).mean_us
        times.rows.append(row)

    methods = "backward_correction", "parallel_newton", "sqp"
    counts = Table("Deng: mean steps per update, N 24", methods, "steps")
    for tolerance in (1e-3, 1e-5, 1e-7, 1e-9):
        row = {"tolerance": tolerance}
        for method in methods:
            hessian = "gauss_newton" if method == "sqp" else "exact"
            cycles = closed_loop("quadrotor", method, {}, tolerance=tolerance, hessian=hessian)
            # SQP's last QP only confirms the point before it.
            row[method] = float(cycles.iterations.mean()) - (method == "sqp")
        counts.rows.append(row)
    return [times, counts]
