"""Iacob et al., figures 1 and 2: scans against sequential passes as the horizon grows."""

from __future__ import annotations

from benchmarks.papers.measure import cold_solve
from benchmarks.results import Table
from nmpc_ros.robots.cases.registry import CASES


def run() -> list[Table]:
    tables = []
    for case in ("torque_pendulum", "cart_pole"):
        for method in ("time_parallel_ip", "time_parallel_admm"):
            table = Table(
                f"Iacob: {case}, {method} (ms)", ("sequential", "scan", "scan, two threads"), "ms"
            )
            for horizon in (20, 100, 400, 1000):
                problem = CASES[case](horizon)
                scan, shared = cold_solve(problem, method)
                table.rows.append(
                    {
                        "N": horizon,
                        "iterations": scan.iterations,
                        "sequential": cold_solve(problem, method, passes="sequential")[0].time_us
                        / 1e3,
                        "scan": scan.time_us / 1e3,
                        "scan, two threads": cold_solve(problem, method, threads=2)[0].time_us
                        / 1e3,
                        "parallel %": 100 * shared,
                    }
                )
            tables.append(table)
    return tables
