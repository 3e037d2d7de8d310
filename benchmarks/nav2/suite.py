"""nmpc_ros and MPPI under the same Nav2, on the same plant and courses, in real time."""

from __future__ import annotations

import math
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.loopback import keep_on_loopback
from benchmarks.nav2 import courses
from benchmarks.nav2.courses import GOAL, HEADING, MAP_CORNERS, START, Course
from benchmarks.nav2.judging import Figures, ending, judge
from benchmarks.nav2.parameters import for_racing
from benchmarks.nav2.plant import World
from benchmarks.nav2.rig import Rig, running
from benchmarks.nav2.stack import OURS, THEIRS
from benchmarks.results import Table
from benchmarks.usage import megabytes, processor_seconds

_CONTROLLERS = {"MPPI": THEIRS, "MPPI_open_loop": THEIRS, "nmpc_ros": OURS}
_FIELD_OF_VIEW = 1.5 * math.pi
_TIME_LIMIT = 30.0  # s; the Challenge allows 100, which is too slow in real time
_FEWEST_CROSSINGS = 5
_DISTURBING = 0.15  # s without odometry
_DOMAIN = "48"


class _Run(NamedTuple):
    course: Course
    figures: Figures
    wall_seconds: float
    processor_seconds: float
    megabytes: float
    was_disturbed: bool


def run(worlds: dict[int, Path], out: Path) -> list[Table]:
    keep_on_loopback(_DOMAIN)
    chosen = [courses.barn(number, file) for number, file in worlds.items()]
    chosen += map(courses.crossing, range(max(_FEWEST_CROSSINGS, len(worlds) // 5)))
    runs = {name: _drive_all(name, chosen, out / f"nav2_{name}") for name in _CONTROLLERS}
    each = Table("Each run", is_printed=False)
    each.rows = [
        {"controller": name, "scene": r.course.scene, "number": r.course.number}
        | r.figures._asdict()
        for name in runs
        for r in runs[name]
    ]
    return [*(_summary(scene, runs) for scene in dict.fromkeys(c.scene for c in chosen)), each]


def _drive_all(controller: str, chosen: list[Course], folder: Path) -> list[_Run]:
    folder.mkdir(exist_ok=True)
    runs, blank = [], (*MAP_CORNERS, list[Any]())
    parameters = for_racing(open_loop=controller.endswith("open_loop"))
    with running(_CONTROLLERS[controller], parameters, folder, _FIELD_OF_VIEW, blank) as rig:
        for course in chosen:
            runs.append(_drive(rig, course))
            outcome, seconds, *_ = runs[-1].figures
            name = f"{controller}, {course.scene} {course.number}"
            print(f"{name}: {outcome}, {seconds:.1f} s", file=sys.stderr, flush=True)
    return runs


def _drive(rig: Rig, course: Course) -> _Run:
    rig.begin(course.discs, START, HEADING)
    processes, plant = rig.stack.controller_processes(), rig.plant
    began, used = time.time(), processor_seconds(processes)
    plant.world = World(course.discs, began)
    rig.robot.longest_silence = 0.0
    order = rig.navigate(GOAL, HEADING)
    while not (any(map(ending, plant.track)) or order.is_over()):
        if time.time() > began + _TIME_LIMIT:
            break
        rig.pause(0.2)
    figures = judge(plant.track, order.outcome if order.is_over() else "out of time")
    seconds, used = time.time() - began, processor_seconds(processes) - used
    was_disturbed = rig.robot.longest_silence > _DISTURBING
    order.cancel()
    rig.until(order.is_over)
    return _Run(course, figures, seconds, used, megabytes(processes), was_disturbed)


def _summary(scene: str, all_runs: dict[str, list[_Run]]) -> Table:
    table = Table(f"Under Nav2 at 2 m/s: {scene}")
    runs = {name: [r for r in each if r.course.scene == scene] for name, each in all_runs.items()}
    by_course = zip(*runs.values(), strict=True)
    shared = [all(r.figures.outcome == "arrived" for r in each) for each in by_course]
    for name, own in runs.items():
        outcomes = [r.figures.outcome for r in own]
        compared = [r.figures for r, is_shared in zip(own, shared, strict=True) if is_shared]
        arrivals = [r.figures for r in own if r.figures.outcome == "arrived"]
        share = sum(r.processor_seconds for r in own) / sum(r.wall_seconds for r in own)
        table.rows.append(
            {
                "controller": name,
                "runs": len(own),
                "arrivals": len(arrivals),
                "collisions": outcomes.count("collided") + outcomes.count("hit standing"),
                "mean time (s)": _mean([f.seconds for f in compared]),
                "of all its arrivals (s)": _mean([f.seconds for f in arrivals]),
                "jerk (m/s³)": _mean([f.jerk for f in arrivals]),
                "yaw acceleration (rad/s²)": _mean([f.yaw_acceleration for f in arrivals]),
                "share of a core (%)": 100 * share,
                "memory (MB)": max(r.megabytes for r in own),
            }
        )
        if missed := [r for r in own if r.figures.outcome != "arrived"]:
            listed = ", ".join(f"{r.course.number} ({r.figures.outcome})" for r in missed)
            table.notes.append(f"Missed, {name}: {listed}.")
        if disturbed := sum(r.was_disturbed for r in own):
            table.notes.append(f"A busy computer held the plant up in {disturbed} runs of {name}.")
    table.notes.append(f"The mean time is of the {sum(shared)} runs in which all arrived.")
    return table


def _mean(values: list[float]) -> float | None:
    return float(np.mean(values)) if values else None
