"""A Jackal through the BARN Challenge's worlds, by laser alone."""

from __future__ import annotations

import math
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.barn_worlds import GOAL, START, BarnWorld, read_world
from benchmarks.results import Table
from nmpc_ros import Pilot
from nmpc_ros.control.scenario.simulator_settings import simulator_defaults
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.tools.sim.simulator import Simulator

_TICKS = 100  # Hz, of the collision check
_ODOMETRY_RATE, _CONTROL_RATE = 50, 20  # Hz
_LASER_POSE = 0.055, 0.0, 0.0
# The Challenge's rules: its clock starts once the robot has moved, and stops near the goal.
_MOVED, _ARRIVED, _TIME_LIMIT = 0.1, 1.0, 100.0

_PLAIN: dict[str, Any] = {
    "start": START,
    "delay": 0.04,
    "lag": 0.1,
    "noise.range": 0.003,
    "laser.beams": 720,
    "laser.field": 1.5 * math.pi,
    "laser.reach": 30,
    "laser.rate": 20,
}
_ROUGH = _PLAIN | {"delay": 0.08, "lag": 0.15, "drift": 0.02, "laser.rate": 10}
_ROUGH |= {"laser.sweeps": True, "noise.range": 0.01, "noise.position": 0.005, "noise.yaw": 0.005}
_RIGS = {"plain": _PLAIN, "rough": _ROUGH}
# The controller gets these parameters for both robots, so the rough one's are misstated.
_PILOT = {
    "robot": "diff_drive",
    "footprint": [-0.127, 0, 0.127, 0],
    "radius": 0.25,
    "margin": 0.05,
    "delay": _PLAIN["delay"],
    "lag": _PLAIN["lag"],
    "cruise_speed": 2.0,
    "limits.speed": 2.0,
    "limits.yaw_rate": 1.57,
    "threads": 1,
}


class _Run(NamedTuple):
    outcome: str  # arrived, collided, or the pilot's state when time ran out
    seconds: float
    score: float
    cycles_ms: list[float]
    scans_ms: list[float]


@cache
def _pilot() -> Pilot:
    return Pilot("robot", _PILOT)


def _plant(rig: str, world: BarnWorld, seed: int) -> Simulator:
    things = [(x, y, radius, radius, 0, 0, 0) for x, y, radius in world.cylinders.tolist()]
    changes = _RIGS[rig] | {"things": things, "seed": seed}
    return Simulator(updated(simulator_defaults({"robot": "diff_drive"}), changes), 0.0)


def drive(rig: str, number: int, file: Path) -> _Run:
    pilot, world = _pilot(), read_world(file)
    plant, started = _plant(rig, world, number), 0.0
    laser = plant.settings.laser
    cycles_ms: list[float] = []
    scans_ms: list[float] = []
    pilot.reset()
    for tick in count():
        now = tick / _TICKS
        truth = plant.advance(now)
        if not started and math.dist(truth[1:3], START[:2]) >= _MOVED:
            started = now
        seconds = now - started
        if world.gap(*truth[1:4]) < 0:
            return _Run("collided", seconds, 0.0, cycles_ms, scans_ms)
        if math.dist(truth[1:3], GOAL) <= _ARRIVED:
            return _Run("arrived", seconds, world.score(seconds), cycles_ms, scans_ms)
        if seconds >= _TIME_LIMIT:
            break
        if tick % (_TICKS // _ODOMETRY_RATE) == 0:
            pilot.odometry(*plant.sense(truth)[:7])
        if tick % round(_TICKS / laser.rate) == 0:
            sweep = plant.scan(truth, _LASER_POSE)
            before = time.process_time()
            pilot.scan(
                sweep.stamp,
                sweep.ranges,
                angle_min=laser.angles[0],
                angle_increment=laser.angles[1],
                range_min=0.05,
                range_max=laser.reach,
                time_increment=sweep.time_increment,
                pose=_LASER_POSE,
            )
            scans_ms.append(1e3 * (time.process_time() - before))
        if tick == 0:
            pilot.follow([GOAL])
        if tick % (_TICKS // _CONTROL_RATE) == 0:
            before = time.process_time()
            command = [float(value) for value in pilot.command(now)]
            pilot.prepare()
            cycles_ms.append(1e3 * (time.process_time() - before))
            plant.send(now, command)
    return _Run(pilot.state, seconds, 0.0, cycles_ms, scans_ms)


def run(worlds: dict[int, Path]) -> list[Table]:
    table = Table("BARN at 2 m/s, by laser alone")
    with ProcessPoolExecutor(2) as pool:
        for rig in _RIGS:
            runs = list(pool.map(partial(drive, rig), worlds, worlds.values()))
            times = [run.seconds for run in runs if run.outcome == "arrived"]
            cycles = np.concatenate([run.cycles_ms for run in runs])
            table.rows.append(
                {
                    "robot": rig,
                    "worlds": len(runs),
                    "arrivals": len(times),
                    "collisions": sum(run.outcome == "collided" for run in runs),
                    "score": float(np.mean([run.score for run in runs])),
                    "mean time (s)": float(np.mean(times)) if times else None,
                    "cycle, median (ms)": float(np.median(cycles)),
                    "cycle, p99 (ms)": float(np.percentile(cycles, 99)),
                }
            )
            outcomes = zip(worlds, (run.outcome for run in runs), strict=True)
            if missed := [f"{n} ({outcome})" for n, outcome in outcomes if outcome != "arrived"]:
                table.notes.append(f"Missed, {rig}: {', '.join(missed)}.")
    return [table]
