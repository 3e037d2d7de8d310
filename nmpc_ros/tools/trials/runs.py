"""Generates and drives one run of a trial, on any worker."""

from __future__ import annotations

import math
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.io.runs.recording import Recording
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.robots.robot import GroundRobot
from nmpc_ros.tools.sim.closed_loop import ClosedLoop
from nmpc_ros.tools.trials.job_bundle import JobBundle, code_digest
from nmpc_ros.tools.trials.worlds import MapTasks, TaskRequirements, cluttered_world

_LAG_ERROR = 0.2  # the largest relative error of the lag, when the delay is misstated too
_thread_cache, _compiling = threading.local(), threading.Lock()


class Run(NamedTuple):
    number: int
    changes: tuple[tuple[str, float], ...] = ()  # of live parameters; the task stays the same
    is_fresh: bool = False  # a validation run, with seeds that the search never uses


class Outcome(NamedTuple):
    reached: bool
    time: float
    clearance: float | None
    jerk: float  # m/s³, the root mean square of the commands
    ending: str

    @property
    def collided(self) -> bool:
        return (self.clearance or 0.0) < 0

    @property
    def failed(self) -> bool:
        return self.collided or not self.reached


class Series:
    """The runs of a job bundle, whose files are unpacked into `folder`."""

    def __init__(self, bundle: JobBundle, folder: Path) -> None:
        self.bundle, self._base = bundle, bundle.unpack(folder)
        self._required, path = TaskRequirements.of(self._base.controller), self._base.simulator.map
        self._map_tasks = MapTasks(read_map(path), self._required) if path else None

    def scenario(self, run: Run) -> Scenario:
        bundle, base, plant = self.bundle, self._base, self._base.simulator
        random = np.random.default_rng([bundle.seed, run.number, run.is_fresh])
        if self._map_tasks:
            task = {
                "things": plant.things,
                "walkers": plant.walkers,
                **self._map_tasks.sample(random),
            }
            task["ellipses"] = base.obstacles.ellipses
        else:
            task = dict.fromkeys(("things", "walkers", "ellipses"), ())
            task |= cluttered_world(random, self._required, laser=bundle.by_laser)
        truth = {name: task[name] for name in ("start", "things", "walkers")}
        truth["seed"], (delay_error, lag_error) = (
            int(random.integers(10**9)),
            random.uniform(-1, 1, 2).tolist(),
        )
        truth["delay"] = min(abs(plant.delay + delay_error * bundle.misstated), 2.0)
        if bundle.misstated and "lag" not in plant.varied:
            truth["lag"] = min(plant.lag * (1 + lag_error * _LAG_ERROR), 2.0)
        changes = {"goal": task["goal"], "waypoints": (), **dict(run.changes)}
        return replace(
            base,
            controller=updated(base.controller, changes),
            obstacles=updated(base.obstacles, {"ellipses": task["ellipses"]}),
            simulator=updated(plant, truth),
            recorder=updated(base.recorder, {"duration": task["duration"]}),
        )

    def drive(self, run: Run) -> Outcome:
        loop = ClosedLoop(self.scenario(run), self._controller)
        try:
            summary = loop.run().summary()
            ending = loop.recording.latest.headline
        except (
            Exception
        ) as error:  # a crash is a failed run, which is saved so that it can be repeated
            summary, ending = loop.recording.summary() | {"reached": False}, f"error: {error!r}"
        jerk = _jerk(loop.recording, loop.controller)
        return Outcome(summary["reached"], summary["time"], summary["min_clearance"], jerk, ending)

    @cached_property
    def _controller(self) -> Controller:
        with _compiling:
            return Controller(self._base.controller, real_time=False)


def drive(bundle: JobBundle, run: Run) -> Outcome:
    """Runs on a worker. Each thread keeps the controller of the last job bundle."""
    if bundle.code != code_digest():
        raise InputError("a worker has another version of nmpc_ros: install this one there")
    cache: dict[str, Any] = vars(_thread_cache)
    if cache.get("digest") != bundle.digest:
        folder = tempfile.TemporaryDirectory(prefix="nmpc_ros-")
        cache |= {"series": Series(bundle, Path(folder.name)), "folder": folder}
        cache["digest"] = bundle.digest
    outcome: Outcome = cache["series"].drive(run)
    return outcome


def changes_of(parameters: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    return tuple(sorted(parameters.items()))


def _jerk(recording: Recording, controller: Controller) -> float:
    """The RMS jerk of the commands. A yaw rate counts as the speed of the body's side."""
    robot, period, samples = controller.robot, controller.settings.period, recording.samples
    assert isinstance(robot, GroundRobot)
    stamps = np.array([sample.truth.stamp for sample in samples])
    cycles = stamps.searchsorted(np.arange(stamps[0] + period / 2, stamps[-1], period))
    commands = [samples[index].command or robot.rest for index in cycles]
    if len(commands) < 3:
        return 0.0
    twists = np.array([robot.twist(np.array(command)) for command in commands])
    jerks = np.diff(twists * (1, 1, controller.settings.body.half_width), 2, axis=0) / period**2
    return round(math.sqrt((jerks**2).sum(axis=1).mean()), 4)
