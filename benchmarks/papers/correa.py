"""Correa: the QP methods by horizon (chapter 6), and CMSC on threads (tables 9.2 to 9.7)."""

from __future__ import annotations

from benchmarks.papers.measure import closed_loop, cold_solve
from benchmarks.results import Table
from nmpc_ros.core.qp.methods import QP_METHODS
from nmpc_ros.robots.cases.registry import CASES


def run() -> list[Table]:
    cases = "double_integrator", "linear_pendulum", "car_tracking", "single_track"
    return [*map(_qp_methods, cases), _optimal_control(), _crane()]


def _qp_methods(case: str) -> Table:
    table = Table(f"Correa: {case}, mean step (µs)", tuple(QP_METHODS), "µs")
    for horizon in (4, 20, 40, 60):
        runs = {
            qp: closed_loop(case, "linear", {"horizon": horizon}, 3.0, qp=qp) for qp in QP_METHODS
        }
        row = {"N": horizon} | {qp: cycles.mean_us for qp, cycles in runs.items()}
        table.rows.append(row | {"failures": sum(cycles.failures for cycles in runs.values())})
    return table


def _optimal_control() -> Table:
    table = Table("Correa: cmsc (ms)", ("evaluation", "evaluation, two threads", "total"), "ms")
    for case in ("stirred_tank", "satellite", "satellite_rest"):
        for horizon in (20, 40, 60, 100):
            problem = CASES[case](horizon)
            alone, shared = (cold_solve(problem, "cmsc", threads=n)[0] for n in (1, 2))
            table.rows.append(
                {
                    "case": f"{case} {horizon}",
                    "cost": f"{alone.cost:.5g}",
                    "iterations": alone.iterations,
                    "evaluation": alone.details["evaluation_us"] / 1e3,
                    "evaluation, two threads": shared.details["evaluation_us"] / 1e3,
                    "total": alone.time_us / 1e3,
                    "total, two threads": shared.time_us / 1e3,
                }
            )
    return table


def _crane() -> Table:
    table = Table("Correa: cmsc on the crane, mean step (ms)", ("one thread", "two threads"), "ms")
    for horizon in (12, 20, 40, 60, 80, 100):
        alone, shared = (
            closed_loop("crane", "cmsc", {"horizon": horizon}, 5.0, threads=n) for n in (1, 2)
        )
        times = {"one thread": alone.mean_us / 1e3, "two threads": shared.mean_us / 1e3}
        details = {"parallel %": 100 * alone.shared, "failures": alone.failures}
        table.rows.append(
            {"N": horizon, "iterations": float(alone.iterations.mean()), **times, **details}
        )
    return table
