"""Hespanhol and Quirynen, figure 1 and tables I and II: block-TR1 against exact Jacobians."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.papers.measure import closed_loop
from benchmarks.results import Table
from nmpc_ros import Integrator

_GAUSS = Integrator("gauss", 4, lifted=True)


def run() -> list[Table]:
    plotted = "exact preparation", "TR1 preparation"
    chain = Table("Hespanhol: chain, lifted Gauss 4 (µs)", plotted, "µs")
    for masses in range(2, 9):
        chain.rows.append(
            {"masses": masses, "states": 6 * masses - 3} | _compare("chain", _GAUSS, masses=masses)
        )
    others = Table("Hespanhol: other integrators and the snow (µs)", plotted, "µs")
    others.rows = [
        {"case": "chain of 6, rk4 ×10"}
        | _compare("chain", Integrator("rk4", substeps=10), masses=6),
        {"case": "snow, rk4 ×30"} | _compare("snow_lane_change", Integrator("rk4", substeps=30)),
        {"case": "snow, Gauss 4"} | _compare("snow_lane_change", _GAUSS),
    ]
    return [chain, others]


def _compare(case: str, integrator: Integrator, **shape: Any) -> dict[str, Any]:
    """The preparation is the linearisation and the QP's factorisation."""
    shape["integrator"], duration = integrator, 5.0 if case == "chain" else None
    method = "tr1_collocation" if integrator.implicit else "tr1"
    exact, tr1 = (closed_loop(case, name, shape, duration) for name in ("rti", method))
    row: dict[str, Any] = {}
    for name, cycles in (("exact", exact), ("TR1", tr1)):
        row[f"{name} preparation"] = float(np.median(cycles.preparation_us))
        row[f"{name} feedback"] = float(np.median(cycles.feedback_us))
    ratio = exact.shared * exact.mean_us / (tr1.shared * tr1.mean_us)
    difference = float(np.abs(exact.states - tr1.states).max())
    return row | {
        "linearisation ratio": ratio,
        "largest state difference": difference,
        "failures": exact.failures + tr1.failures,
    }
