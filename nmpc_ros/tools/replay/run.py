"""Runs the cycles of a replay, and writes its folder."""

from __future__ import annotations

import csv
import json
import math
import re
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.factory import make_controller
from nmpc_ros.control.system.controller import SystemController
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.runs.recording import AnyRecording, Recording, SystemRecording
from nmpc_ros.io.runs.run_folder import save_run
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.reading import Reading
from nmpc_ros.tools.replay.animation import STOP_MODES, Animation
from nmpc_ros.tools.replay.source import RecordedCycle, Source

FORMAT = 1


class _ReplayRecording(Recording):
    """A bag holds no ground truth, so the clearance is to the obstacles that were detected."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller.settings, ())
        self._controller = controller

    def _clearance(self, truth: Odometry) -> float:
        gap = self._controller.clearance()
        return math.inf if math.isnan(gap) else gap


class Replay:
    def __init__(self, source: Source) -> None:
        self._source, settings = source, source.scenario.controller
        self.controller = controller = make_controller(settings, real_time=False)
        self._recording: AnyRecording = (
            SystemRecording(controller.system, settings)
            if isinstance(controller, SystemController)
            else _ReplayRecording(controller)
        )
        self._recording.begin()
        self._measurement: Any = None
        self._stops: list[dict[str, Any]] = []
        self._last_stop = ""
        controller.listener = self._on_event
        self._first, self._cycles, self._difference = math.nan, 0, -math.inf

    def run(self, folder: Path, since: float, until: float) -> dict[str, Any]:
        """The animation begins at `since`. Both times count from the first cycle."""
        inputs = self.controller.system.model.input_names
        animation = Animation(folder / "replay.gif", self.controller)
        with (
            (folder / "cycles.csv").open("w", newline="", encoding="utf-8") as file,
            closing(animation),
        ):
            table = csv.writer(file)
            columns = (f"recorded_{name}" for name in inputs)
            table.writerow(["t", "state", "reason", *inputs, *columns, "recorded_state"])
            for recorded in self._source.cycles(self.controller):
                self._first = recorded.now if math.isnan(self._first) else self._first
                if (time := round(recorded.now - self._first, 4)) > until:
                    break
                command, health = self._cycle(recorded, time), self.controller.health
                sent = [""] * len(inputs) if recorded.sent is None else recorded.sent.tolist()
                row = time, health.mode.value, health.reason, *command.tolist(), *sent
                table.writerow([*row, recorded.headline])
                animation.add(time, recorded, command, is_shown=time >= since)
                self.controller.prepare()
        if not self._recording.samples:
            raise InputError("the bag has no cycle with a measurement to replay")
        self._recording.timing_us = self.controller.timing.summary_us()
        summary = save_run(folder, self._source.scenario, self._recording) | {
            "cycles": self._cycles,
            "warm_up": self._source.warm_up,
            "command_difference": None if self._difference < 0 else self._difference,
            "stops": self._stops,
            "notes": self._source.notes,
            "format": FORMAT,
        }
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        return summary

    def _on_event(self, event: tuple[str, Any]) -> None:
        if event[0] == "measurement":
            self._measurement = event[1]

    def _cycle(self, recorded: RecordedCycle, time: float) -> Array:
        controller, recording, now = self.controller, self._recording, recorded.now
        controller.imposed_overrun = recorded.overrun
        command = controller.command(now)
        if recorded.applied is not None:
            controller.send_instead(recorded.applied)
        if recorded.sent is not None and time >= self._source.warm_up:
            self._difference = max(self._difference, float(np.abs(command - recorded.sent).max()))
        self._cycles += 1
        self._note_stop(time)
        recording.add_command(command.tolist())
        recording.add_health(now, controller.health)
        if isinstance(recording, Recording) and isinstance(controller, Controller):
            self._add_world(recording, controller, recorded)
            if self._measurement:
                recording.add_truth(self._measurement._replace(stamp=now))
        elif self._measurement:
            recording.add_truth(Reading(now, controller.estimate.copy()))
        return command

    def _note_stop(self, time: float) -> None:
        health = self.controller.health
        stop = re.sub(r"[\d.]+", "", health.headline) if health.mode in STOP_MODES else ""
        if stop and stop != self._last_stop:
            self._stops.append({"t": time, "state": health.mode.value, "reason": health.reason})
        self._last_stop = stop

    def _add_world(
        self, recording: Recording, controller: Controller, recorded: RecordedCycle
    ) -> None:
        if recorded.view is not None:
            recording.add_obstacles(recorded.now, recorded.view.obstacles)
            if recorded.view.grid is not None:
                recording.add_grid(recorded.now, recorded.view.grid)
        if len(controller.global_path.points):
            recording.add_global_path(
                recorded.now, controller.global_path.points, controller.goal_height
            )
