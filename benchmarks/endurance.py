"""The process's memory over a million cycles, with a laser and ever new goals."""

from __future__ import annotations

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from multiprocessing import get_context

from benchmarks.results import Table
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.tools.sim.closed_loop import ClosedLoop
from nmpc_ros.tools.trials.worlds import cluttered_world

_CYCLES, _MARKS = 1_000_000, (10_000, 100_000, 500_000, 1_000_000)


def _drive() -> list[dict[str, float]]:
    world = cluttered_world(0, laser=True) | {
        "noise.range": 0.01,
        "laser.beams": 120,
        "laser.rate": 5,
        "simulator.rate": 20,
    }
    scenario = load_scenario("robot", {"robot": "diff_drive", **world})
    loop, rows, arrivals = ClosedLoop(scenario), [], 0
    controller, ends = loop.controller, cycle([world["start"][:2], world["goal"][:2]])
    loop.duration = 1e9
    for done in range(20, _CYCLES + 1, 20):
        if controller.has_ended:
            controller.set_global_path(GlobalPath.of(next(ends)))
            arrivals += 1
        record = loop.recording  # its growth is not the controller's, so it is cleared
        del record.samples[:-1], record.health[:], record.goals[:-1]
        loop.run(until=done * scenario.controller.step)
        if done in _MARKS:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
            rows.append({"cycles": done, "goals reached": arrivals, "peak resident MB": megabytes})
    return rows


def run() -> list[Table]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return [Table("Endurance", rows=pool.submit(_drive).result())]
