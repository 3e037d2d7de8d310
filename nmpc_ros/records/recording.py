"""What happened in a run, and when it is over."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.control.health import Health
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.records.gaps import MapGaps, gap_to_ellipses
from nmpc_ros.records.mosaic import Mosaic
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import HoldingRobot
from nmpc_ros.scenario.load import Scenario
from nmpc_ros.scenario.walker import Walker
from nmpc_ros.world.ellipse import MOST_OBSTACLES, Ellipse, Obstacle
from nmpc_ros.world.map_file import read_map
from nmpc_ros.world.occupancy import Occupancy

_AT_REST = 0.01  # m/s and rad/s
# The controller judges arrival on its estimate, so the truth is given half as much room again.
_TRUE_TOLERANCE = 1.5
_GLANCE = 0.19  # s between looks at the grid and the movers: the picture needs no more
_MOST_SIGHTINGS = 50_000


class Sighting(NamedTuple):
    """Of a mover."""

    track: int
    x: float
    y: float


class Sample(NamedTuple):
    truth: Odometry
    command: Sequence[float]
    clearance: float  # infinite with no obstacle


class Recording:
    """Starts with the first command that moves the robot. Times are on the caller's clock."""

    def __init__(
        self,
        settings: ControllerSettings,
        fixed: Sequence[Ellipse],
        things: Sequence[Ellipse] = (),
        walkers: Sequence[Walker] = (),
        true_map: Occupancy | None = None,
    ) -> None:
        """The last three are the truth, if any is given: then what the laser makes of it is not."""
        self.body, self.goal_tolerance = settings.body, settings.goal_tolerance
        self.things, self.walkers, self.map = things, walkers, true_map
        self._fixed, self._knows_truth = len(fixed), bool(things or walkers or true_map)
        self._map_gaps = MapGaps(true_map) if true_map else None
        self.known, self._merged = Mosaic(), -math.inf
        self.sightings: deque[Sighting] = deque(maxlen=_MOST_SIGHTINGS)
        self._tracks: dict[int, int] = {}  # by the obstacle's id, which may be used again
        self._track_numbers, self._sighted = count(), -math.inf
        robot = find_robot(settings.robot)
        self._rest, self._holds = robot.rest.tolist(), isinstance(robot, HoldingRobot)
        self.samples: list[Sample] = []
        self.health: list[tuple[float, Health]] = []
        self.timing_us: dict[str, dict[str, float]] = {}
        self.route: Array = np.zeros((0, 2))
        self.goals: list[tuple[float, list[float]]] = []  # from when, and x, y and z
        # Fixed obstacles count from the start, whether or not the robot can see them yet.
        self.obstacles = dict(enumerate(fixed))
        self._unseen = set(self.obstacles)
        self._present, self._seen = dict(self.obstacles), 0.0
        self._command: Sequence[float] = []
        self._is_driving = False

    def add_command(self, command: Sequence[float]) -> None:
        if len(command) != len(self._rest):  # another robot's, in the same namespace
            return
        if not self._is_driving and self.samples:
            self.samples[-1] = self.samples[-1]._replace(command=command)
        self._command = command
        self._is_driving = self._is_driving or list(command) != self._rest

    def add_route(self, now: float, points: Array, height: float) -> None:
        self.route, goal = points, [*points[-1].tolist(), height]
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

    def add_health(self, now: float, health: Health) -> None:
        self.health.append((now, health))

    def add_truth(self, truth: Odometry) -> None:
        if not self._is_driving:
            self.samples.clear()
        since_start = truth.stamp - self.samples[0].truth.stamp if self.samples else 0.0
        ellipses = [e.after(truth.stamp - self._seen) for e in self._present.values()]
        ellipses += [e.after(since_start) for e in self.things]
        for walker in self.walkers:
            place = walker.place(since_start)
            ellipses.append(Ellipse(place.real, place.imag, walker.radius, walker.radius))
        clearance = gap_to_ellipses(self.body, truth[1:4], ellipses)
        if self._map_gaps:
            clearance = min(clearance, self._map_gaps.gap(self.body, truth[1:4]))
        self.samples.append(Sample(truth, self._command, clearance))

    @property
    def latest(self) -> Health:
        return self.health[-1][1] if self.health else Health(Mode.STOPPED, "no controller")

    @property
    def elapsed(self) -> float:
        return self.samples[-1].truth.stamp - self.samples[0].truth.stamp if self.samples else 0.0

    @property
    def has_ended(self) -> bool:
        """The run of a robot that holds its goals lasts for its whole duration."""
        if self._holds or not self.samples or self.latest.mode not in (Mode.REACHED, Mode.MISSED):
            return False
        truth, command, _ = self.samples[-1]
        return not any(command) and math.hypot(*truth[4:7]) < _AT_REST

    @property
    def goal_distance(self) -> float | None:
        if not (self.samples and len(self.route)):
            return None
        truth = self.samples[-1].truth
        return math.dist((truth.x, truth.y, truth.z if self._holds else 0.0), self.goals[-1][1])

    def summary(self) -> dict[str, Any]:
        distance = self.goal_distance
        is_near = distance is not None and distance <= _TRUE_TOLERANCE * self.goal_tolerance
        clearance = min((sample.clearance for sample in self.samples), default=math.inf)
        return {
            "reached": (self._holds or self.has_ended)
            and self.latest.mode is Mode.REACHED
            and is_near,
            "time": round(self.elapsed, 3),
            "goal_distance": None if distance is None else round(distance, 4),
            "min_clearance": round(clearance, 4) if clearance < math.inf else None,
            "failures": self.latest.failures,
            "state": self.latest.mode.value,
            "reason": self.latest.reason,
            "timing_us": self.timing_us,
        }

    def progress(self) -> str:
        truth, distance = self.samples[-1].truth, self.goal_distance
        to_go = "" if distance is None else f", {distance:.1f} m to go"
        state = self.latest.headline
        return f"{self.elapsed:4.1f} s  at ({truth.x:.2f}, {truth.y:.2f}){to_go}, {state}"


def empty_recording(scenario: Scenario) -> Recording:
    plant = scenario.simulator
    truth = plant.ellipses, plant.people, read_map(plant.map) if plant.map else None
    return Recording(scenario.controller, scenario.obstacles.fixed, *truth)
