"""What happened in a robot's run: its world, its goals and its clearance."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.scenario.walker import Walker
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.gaps import MapGaps, gap_to_ellipses
from nmpc_ros.io.runs.record import Record
from nmpc_ros.io.runs.stitched_grid import StitchedGrid
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.perception.ellipse import MOST_OBSTACLES, Ellipse, Obstacle
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import HoldingRobot

_AT_REST = 0.01  # m/s and rad/s
_GLANCE = 0.19  # s between looks at the grid and the movers: the picture needs no more
_MOST_SIGHTINGS = 50_000


class Sighting(NamedTuple):
    """Of a mover."""

    track: int
    x: float
    y: float


class Recording(Record):
    unit, number_style = " m", "%.6f"

    def __init__(
        self,
        settings: ControllerSettings,
        fixed: Sequence[Ellipse],
        things: Sequence[Ellipse] = (),
        walkers: Sequence[Walker] = (),
        true_map: Occupancy | None = None,
    ) -> None:
        """The last three are the truth, if any is given: then what the laser makes of it is not."""
        self.body = settings.body
        self.things, self.walkers, self.map = things, walkers, true_map
        self._fixed, self._knows_truth = len(fixed), bool(things or walkers or true_map)
        self._map_gaps = MapGaps(true_map) if true_map else None
        self.known, self._merged = StitchedGrid(), -math.inf
        self.sightings: deque[Sighting] = deque(maxlen=_MOST_SIGHTINGS)
        self._tracks: dict[int, int] = {}  # by the obstacle's id, which may be used again
        self._track_numbers, self._sighted = count(), -math.inf
        robot = find_robot(settings.robot)
        super().__init__(robot, settings.goal_tolerance)
        self._holds = isinstance(robot, HoldingRobot)
        self.global_path: Array = np.zeros((0, 2))
        self.goals: list[tuple[float, list[float]]] = []  # from when, and x, y and z
        # Fixed obstacles count from the start, whether or not the robot can see them yet.
        self.obstacles = dict(enumerate(fixed))
        self._unseen = set(self.obstacles)
        self._present, self._seen = dict(self.obstacles), 0.0

    def add_global_path(self, now: float, points: Array, height: float) -> None:
        self.global_path, goal = points, [*points[-1].tolist(), height]
        if not self.goals or self.goals[-1][1] != goal:
            self.goals.append((now, goal))

    def add_obstacles(self, now: float, obstacles: Sequence[Obstacle]) -> None:
        seen = {
            obstacle.id: obstacle.ellipse
            for obstacle in obstacles
            if not self._knows_truth or obstacle.id < self._fixed
        }
        if len(self.obstacles) > MOST_OBSTACLES + self._fixed:  # a laser makes new ones without end
            self.obstacles = {number: self.obstacles[number] for number in range(self._fixed)}
        self.obstacles |= seen
        if self._is_driving:
            self._unseen -= seen.keys()
        self._present = {number: self.obstacles[number] for number in self._unseen} | seen
        self._seen = now
        if abs(now - self._sighted) > _GLANCE:
            self._sighted = now
            self._sight([o for o in obstacles if o.ellipse.vx or o.ellipse.vy])

    def _sight(self, movers: Sequence[Obstacle]) -> None:
        self._tracks = {m.id: self._tracks.get(m.id, next(self._track_numbers)) for m in movers}
        self.sightings.extend(Sighting(self._tracks[m.id], *m.ellipse[:2]) for m in movers)

    def add_grid(self, now: float, grid: Occupancy) -> None:
        """The robot's rolling grid, whose array the caller may use again."""
        if abs(now - self._merged) > _GLANCE:
            self._merged = now
            self.known.add(grid)

    def _clearance(self, truth: Odometry) -> float:
        since_start = truth.stamp - self.samples[0].truth.stamp if self.samples else 0.0
        ellipses = [e.after(truth.stamp - self._seen) for e in self._present.values()]
        ellipses += [e.after(since_start) for e in self.things]
        for walker in self.walkers:
            place = walker.place(since_start)
            ellipses.append(Ellipse(place.real, place.imag, walker.radius, walker.radius))
        clearance = gap_to_ellipses(self.body, truth[1:4], ellipses)
        if self._map_gaps:
            clearance = min(clearance, self._map_gaps.gap(self.body, truth[1:4]))
        return clearance

    @property
    def has_ended(self) -> bool:
        """The run of a robot that holds its goals lasts for its whole duration."""
        if self._holds or not self.samples or self.latest.mode not in (Mode.REACHED, Mode.MISSED):
            return False
        truth, command, _ = self.samples[-1]
        return not any(command) and math.hypot(*truth[4:7]) < _AT_REST

    @property
    def goal_distance(self) -> float | None:
        if not (self.samples and len(self.global_path)):
            return None
        truth = self.samples[-1].truth
        return math.dist((truth.x, truth.y, truth.z if self._holds else 0.0), self.goals[-1][1])

    def _is_truly_there(self, distance: float | None) -> bool:
        return (self._holds or self.has_ended) and super()._is_truly_there(distance)

    def progress(self) -> str:
        truth, distance = self.samples[-1].truth, self.goal_distance
        to_go = "" if distance is None else f", {distance:.1f} m to go"
        state = self.latest.headline
        return f"{self.elapsed:4.1f} s  at ({truth.x:.2f}, {truth.y:.2f}){to_go}, {state}"


def empty_recording(scenario: Scenario) -> Recording:
    plant = scenario.simulator
    truth = plant.ellipses, plant.people, read_map(plant.map) if plant.map else None
    return Recording(scenario.controller, scenario.obstacles.fixed, *truth)
