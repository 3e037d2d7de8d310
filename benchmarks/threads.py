"""Two threads against one, and `threads: auto` on an idle and on a busy computer."""

from __future__ import annotations

import subprocess
import sys
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.drive import drive
from benchmarks.results import Table
from benchmarks.rti import Ours
from benchmarks.tasks import TASKS, Task, from_case
from nmpc_ros import Integrator, make_solver
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.solvers.common.solver import Solver
from nmpc_ros.robots.cases.chain import CALM, chain
from nmpc_ros.robots.cases.stirred_tank import stirred_tank


def run() -> list[Table]:
    return [_two_threads(), _auto()]


def _two_threads() -> Table:
    table = Table("Two threads on heavy stage work (ms)", ("one", "two"), "ms")

    def add(work: str, one: float, two: float) -> None:
        table.rows.append({"work": work, "one": one / 1e3, "two": two / 1e3, "ratio": one / two})

    for name, integrator in (
        ("rk4 ×10", Integrator("rk4", substeps=10)),
        ("Gauss 4", Integrator("gauss", 4)),
    ):
        task = from_case(chain(integrator=integrator, masses=6), replace(CALM, duration=4))
        pair = [Ours(task, threads=count) for count in (1, 2)]
        one, two = _steps(task, pair, 5)
        add(f"chain of 33 states, {name}, stage work", *_stage_work(pair))
        add(f"chain of 33 states, {name}, RTI step", float(np.median(one)), float(np.median(two)))
    solvers, rounds = [make_solver(stirred_tank(), "cmsc", threads=n) for n in (1, 2)], []
    for _ in range(3):
        for solver in solvers:
            solver.reset()
        rounds.append(
            [(s.details["evaluation_us"], s.time_us) for s in (v.solve() for v in solvers)]
        )
    evaluation, total = np.median(rounds, axis=0).T.tolist()
    add("cmsc on the stirred tank, stage work", *evaluation)
    add("cmsc on the stirred tank, with IPOPT", *total)
    return table


def _stage_work(pair: list[Ours]) -> list[float]:
    """The linearisation alone."""

    def median(solver: Solver) -> float:
        work = partial(solver._nlp.linearize.run, 0, len(solver.states))
        return 1e6 * float(np.median(timeit.repeat(work, number=1, repeat=9)))

    result: list[float] = np.median(
        [[median(o.solver) for o in pair] for _ in range(5)], 0
    ).tolist()
    return result


def _auto() -> Table:
    table = Table("threads: auto, RTI step at p99 (µs)", ("one thread", "auto"), "µs")
    for name in ("quadrotor N 24", "SUMMIT", "chain, 33 states"):
        task = TASKS[name]()
        for load in ("idle", "busy", "busy after configure"):
            with _one_core_busy(load == "busy"):
                solvers = [Ours(task), Ours(task, threads="auto")]
            with _one_core_busy(load != "idle"):
                steps = _steps(task, solvers, max(1500 // task.cycles, 4))
            one, auto = (float(np.percentile(times, 99)) for times in steps)
            row = {"task": f"{name}, {load}", "threads": solvers[1].solver.threads}
            table.rows.append(row | {"one thread": one, "auto": auto, "auto over one": auto / one})
    return table


def _steps(task: Task, solvers: list[Ours], laps: int) -> list[Array]:
    rounds = [[drive(task, solver).steps_us for solver in solvers] for _ in range(laps)]
    return [np.concatenate(times) for times in zip(*rounds, strict=True)]


@contextmanager
def _one_core_busy(is_busy: bool) -> Iterator[None]:
    program = "print(flush=True)\n" + "while True: pass" * is_busy
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as load:
        try:
            assert load.stdout is not None
            load.stdout.readline()
            yield
        finally:
            load.kill()
