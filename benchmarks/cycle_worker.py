"""Drives for the suite `cycle`, with whichever nmpc_ros is first on the path. It reads each call
from its input, and answers with the result and the processor time that it took."""

from __future__ import annotations

import cmath
import pickle
import sys
import time
from importlib import import_module
from typing import Any


def _theirs(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"nmpc_ros.{module}"), member)


class _Release1:
    """Its world and controller, joined as its nodes join them, behind Pilot's methods."""

    def __init__(self, scenario: str, parameters: dict[str, Any]) -> None:
        self._scenario = _theirs("sim.scenario.load_scenario")(scenario, parameters)
        make = _theirs("control.controller.Controller")
        self._controller = make(self._scenario.controller, real_time=False)
        self._scan, self._odometry = map(
            _theirs, ("obstacles.scan.Scan", "robots.odometry.Odometry")
        )

    @property
    def state(self) -> str:
        return str(self._controller.mode.value)

    def reset(self) -> None:
        self._controller.reset()
        self._world = _theirs("obstacles.world.World")(self._scenario.obstacles)

    def odometry(self, *numbers: float) -> None:
        self._latest = self._odometry(*numbers)
        self._controller.observe(self._latest)

    def scan(self, stamp: float, ranges: Any, *, pose: Any, **laser: float) -> None:
        angles = laser["angle_min"], laser["angle_increment"]
        scan = self._scan.of(angles, (laser["range_min"], laser["range_max"]), ranges)
        body = self._latest
        age = stamp - body.stamp
        place = complex(body.x, body.y) + cmath.rect(pose[0] + age * body.forward, body.yaw)
        placed = scan.seen_from(place.real, place.imag, body.yaw + age * body.yaw_rate)
        self._world.add_scan(placed, stamp, stamp)

    def follow(self, points: Any) -> None:
        self._controller.set_global_path(_theirs("navigation.route.Route").of(points))

    def command(self, now: float) -> Any:
        in_sight = self._world.visible(now, (self._latest.x, self._latest.y))
        self._controller.set_obstacles(now, in_sight, self._world.blindness(now, True))
        return self._controller.command(now)

    def prepare(self) -> None:
        self._controller.prepare()


def main() -> None:
    calls, answers = sys.stdin.buffer, sys.stdout.buffer
    pilot = getattr(import_module("nmpc_ros"), "Pilot", _Release1)(*pickle.load(calls))
    while batch := pickle.load(calls):
        results = []
        for name, arguments, keywords in batch:
            started = time.process_time()
            result = getattr(pilot, name)(*arguments, **keywords)
            results.append((name, result, time.process_time() - started))
        pickle.dump((results, pilot.state), answers)
        answers.flush()


if __name__ == "__main__":
    main()
