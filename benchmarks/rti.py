"""The RTI step beside acados at its best setting, in alternating laps."""

from __future__ import annotations

import json
import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.drive import Lap, drive
from benchmarks.results import Table
from benchmarks.tasks import SHIPPED, TASKS, Task
from nmpc_ros import make_solver
from nmpc_ros.control.controller import Controller
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.solvers.registry import SOLVERS
from nmpc_ros.tools.sim.closed_loop import ClosedLoop

_ROOT = Path(__file__).parents[1]
_LAPS = 5


class Ours:
    """Timed from Python, around each call."""

    def __init__(self, task: Task, method: str = "rti", **options: Any) -> None:
        if SOLVERS[method].one_step:  # from the bare guess, as the peer starts
            options["start_iterations"] = 0
        self.solver = make_solver(task.problem, method, damping=task.damping, **options)

    def restart(self) -> None:
        self.solver.reset()

    def step(self, state: Array, shift: bool) -> tuple[Array, float, float]:
        solver = self.solver
        start = time.perf_counter()
        solver.prepare(shift)
        middle = time.perf_counter()
        _, command = solver.feedback(state)
        return command, middle - start, time.perf_counter() - middle


def run(names: Sequence[str] = tuple(TASKS)) -> list[Table]:
    plotted = "our median", "acados median", "our p99", "acados p99"
    hot = Table("RTI step, hot (µs)", plotted, "µs")
    paced = Table("RTI step, paced at the control rate (µs)", plotted, "µs")
    simulated = Table("The controller's step in `nmpc simulate quadrotor_tracking` (µs)")
    command = [str(_ROOT / ".venv-acados/bin/python"), "-m", "benchmarks.acados_worker"]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(_ROOT)}, **pipes) as worker:
        for name in names:
            task, peer = TASKS[name](), _ask(worker, task=name)
            ours = Ours(task)
            hot.notes.append(f"{name}: acados {peer['version']} with `{peer['setting']}`.")
            for table, is_paced, count in ((hot, False, _LAPS), (paced, True, 2)):
                laps = [
                    (drive(task, ours, paced=is_paced), Lap(*_ask(worker, paced=is_paced)))
                    for _ in range(count)
                ]
                table.rows.append({"task": name, **compare(laps, "acados", with_feedback=True)})
            if name == SHIPPED:
                simulated.rows.append({"task": name, **_in_simulation(worker)})
    return [table for table in (hot, paced, simulated) if table.rows]


def _in_simulation(worker: Any) -> dict[str, float]:
    """Our step as summary.json has it. The rest of the cycle and the simulator run in between."""
    scenario = load_scenario("quadrotor_tracking")
    controller, laps = Controller(scenario.controller, real_time=False), []
    for _ in range(_LAPS):
        ClosedLoop(scenario, controller).run()
        ours = controller.timing.summary_us()["step"]
        theirs = np.percentile(Lap(*_ask(worker, paced=False)).steps_us, [50, 99])
        laps.append([[ours["median"], theirs[0]], [ours["p99"], theirs[1]]])
    row: dict[str, float] = {}
    for name, (our, their) in zip(("median", "p99"), np.median(laps, axis=0).tolist(), strict=True):
        row |= {f"our {name}": our, f"acados {name}": their, f"{name} ratio": their / our}
    return row


def _ask(worker: Any, **request: object) -> Any:
    print(json.dumps(request), file=worker.stdin, flush=True)
    reply = worker.stdout.readline()
    if not reply:
        raise SystemExit("the acados worker ended: its error is above")
    return json.loads(reply)


def compare(laps: list[tuple[Lap, Lap]], peer: str, with_feedback: bool = False) -> dict[str, Any]:
    """Each pair is our lap and the peer's."""
    sides = list(zip(*laps, strict=True))
    figures = {
        name: [float(np.percentile([lap.steps_us for lap in side], percent)) for side in sides]
        for name, percent in (("median", 50), ("p99", 99), ("max", 100))
    }
    if with_feedback:
        figures["feedback"] = [
            float(np.median([lap.feedback_us for lap in side])) for side in sides
        ]
    row: dict[str, Any] = {}
    for name, (our, their) in figures.items():
        row |= {f"our {name}": our, f"{peer} {name}": their}
        row |= {} if name == "max" else {f"{name} ratio": their / our}
    return row | {"our cost": f"{laps[0][0].cost:.5g}", f"{peer} cost": f"{laps[0][1].cost:.5g}"}
