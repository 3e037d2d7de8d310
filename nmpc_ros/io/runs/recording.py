"""What happened in a run of a robot or of a user's system, and when the run is over."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros.control.health import Health
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.control.scenario.simulator_settings import Walker
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.io.runs.clearance import MapClearance, clearance_to_ellipses
from nmpc_ros.io.runs.stitched_grid import StitchedGrid
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.perception.ellipse import MOST_OBSTACLES, Ellipse, Obstacle
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.registry import find_robot, find_system
from nmpc_ros.robots.robot import HoldingRobot
from nmpc_ros.robots.user_system import UserSystem

# The controller judges arrival on its estimate, so the truth is given half as much room again.
TRUE_TOLERANCE = 1.5


class Sample(NamedTuple):
    truth: Any  # with a stamp
    command: Sequence[float]
    clearance: float = math.inf  # infinite with no obstacle


class BaseRecording(ABC):
    """It begins with the command that starts the run. Times are on the caller's clock."""

    unit = ""  # of `goal_distance`
    number_style = "%.9g"  # in trajectory.csv

    def __init__(self, system: ControlledSystem, goal_tolerance: float) -> None:
        self.system, self.goal_tolerance = system, goal_tolerance
        self.samples: list[Sample] = []
        self.health: list[tuple[float, Health]] = []
        self.timing_us: dict[str, dict[str, float]] = {}
        self._command: Sequence[float] = []
        self._is_driving = False

    def begin(self) -> None:
        """Begin now, without waiting for a command."""
        self._is_driving = True

    def add_command(self, command: Sequence[float]) -> None:
        if len(command) != len(self.system.rest):  # another robot's, in the same namespace
            return
        if not self._is_driving and self.samples:
            self.samples[-1] = self.samples[-1]._replace(command=command)
        self._command = command
        self._is_driving = self._is_driving or self.system.starts_run(command)

    def add_health(self, now: float, health: Health) -> None:
        self.health.append((now, health))

    def add_truth(self, truth: Any) -> None:
        if not self._is_driving:
            self.samples.clear()
        self.samples.append(Sample(truth, self._command, self._clearance(truth)))

    @property
    def latest(self) -> Health:
        return self.health[-1][1] if self.health else Health(Mode.STOPPED, "no controller")

    @property
    def elapsed(self) -> float:
        return self.samples[-1].truth.stamp - self.samples[0].truth.stamp if self.samples else 0.0

    @property
    @abstractmethod
    def has_ended(self) -> bool:
        """Whether the run has ended early, before its duration is over."""

    @property
    @abstractmethod
    def goal_distance(self) -> float | None: ...

    @abstractmethod
    def progress(self) -> str: ...

    def summary(self) -> dict[str, Any]:
        distance = self.goal_distance
        clearance = min((sample.clearance for sample in self.samples), default=math.inf)
        return {
            "reached": self.latest.mode is Mode.REACHED and self._has_arrived(distance),
            "time": round(self.elapsed, 3),
            "goal_distance": None if distance is None else round(distance, 4),
            "min_clearance": round(clearance, 4) if clearance < math.inf else None,
            "failures": self.latest.failures,
            "state": self.latest.mode.value,
            "reason": self.latest.reason,
            "timing_us": self.timing_us,
        }

    def _has_arrived(self, distance: float | None) -> bool:
        return distance is not None and distance <= TRUE_TOLERANCE * self.goal_tolerance

    def _clearance(self, truth: Any) -> float:
        return math.inf


_AT_REST = 0.01  # m/s and rad/s
_PLOT_PERIOD = 0.19  # s between samples of the grid and the tracks; enough for the plot
_MOST_DETECTIONS = 50_000


class Detection(NamedTuple):
    """Where a moving obstacle was seen."""

    track: int
    x: float
    y: float


class Recording(BaseRecording):
    unit, number_style = " m", "%.6f"

    def __init__(
        self,
        settings: ControllerSettings,
        fixed: Sequence[Ellipse],
        things: Sequence[Ellipse] = (),
        walkers: Sequence[Walker] = (),
        true_map: Occupancy | None = None,
    ) -> None:
        """Clearance is measured to the last three if any is given, or else to what is detected."""
        self.body = settings.body
        self.things, self.walkers, self.map = things, walkers, true_map
        self._fixed, self._knows_truth = len(fixed), bool(things or walkers or true_map)
        self._map_clearance = MapClearance(true_map) if true_map else None
        self.known, self._stitched_at = StitchedGrid(), -math.inf
        self.detections: deque[Detection] = deque(maxlen=_MOST_DETECTIONS)
        self._tracks: dict[int, int] = {}  # by the obstacle's id, which may be used again
        self._track_numbers, self._detected_at = count(), -math.inf
        robot = find_robot(settings.robot)
        super().__init__(robot, settings.goal_tolerance)
        self._holds = isinstance(robot, HoldingRobot)
        self.global_path: Array = np.zeros((0, 2))
        self.goals: list[tuple[float, list[float]]] = []  # from when, and x, y and z
        # Fixed obstacles count from the start, whether or not the robot can see them yet.
        self.obstacles = dict(enumerate(fixed))
        self._unseen = set(self.obstacles)
        self._present, self._seen_at = dict(self.obstacles), 0.0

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
        if len(self.obstacles) > MOST_OBSTACLES + self._fixed:  # a laser makes ever new ids
            self.obstacles = {number: self.obstacles[number] for number in range(self._fixed)}
        self.obstacles |= seen
        if self._is_driving:
            self._unseen -= seen.keys()
        self._present = {number: self.obstacles[number] for number in self._unseen} | seen
        self._seen_at = now
        if abs(now - self._detected_at) > _PLOT_PERIOD:
            self._detected_at = now
            self._add_detections([o for o in obstacles if o.ellipse.vx or o.ellipse.vy])

    def _add_detections(self, moving: Sequence[Obstacle]) -> None:
        self._tracks = {m.id: self._tracks.get(m.id, next(self._track_numbers)) for m in moving}
        self.detections.extend(Detection(self._tracks[m.id], *m.ellipse[:2]) for m in moving)

    def add_grid(self, now: float, grid: Occupancy) -> None:
        """Add the robot's rolling grid. The caller may reuse its array."""
        if abs(now - self._stitched_at) > _PLOT_PERIOD:
            self._stitched_at = now
            self.known.add(grid)

    def _clearance(self, truth: Odometry) -> float:
        since_start = truth.stamp - self.samples[0].truth.stamp if self.samples else 0.0
        ellipses = [e.after(truth.stamp - self._seen_at) for e in self._present.values()]
        ellipses += [e.after(since_start) for e in self.things]
        for walker in self.walkers:
            place = walker.place(since_start)
            ellipses.append(Ellipse(place.real, place.imag, walker.radius, walker.radius))
        clearance = clearance_to_ellipses(self.body, truth[1:4], ellipses)
        if self._map_clearance:
            clearance = min(clearance, self._map_clearance.clearance(self.body, truth[1:4]))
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

    def _has_arrived(self, distance: float | None) -> bool:
        return (self._holds or self.has_ended) and super()._has_arrived(distance)

    def progress(self) -> str:
        truth, distance = self.samples[-1].truth, self.goal_distance
        to_go = "" if distance is None else f", {distance:.1f} m to go"
        state = self.latest.headline
        return f"{self.elapsed:4.1f} s  at ({truth.x:.2f}, {truth.y:.2f}){to_go}, {state}"


def empty_recording(scenario: Scenario) -> Recording:
    plant = scenario.simulator
    truth = plant.ellipses, plant.people, read_map(plant.map) if plant.map else None
    return Recording(scenario.controller, scenario.obstacles.fixed, *truth)


class SystemRecording(BaseRecording):
    def __init__(self, system: UserSystem, settings: ControllerSettings) -> None:
        super().__init__(system, settings.goal_tolerance)
        self.system: UserSystem = system
        system.tune(settings.tuning)
        self._state: Array = np.full(len(system.model.state_names), math.nan)
        self._has_diverged = False
        self._interval = 0.19 * settings.period  # a fast sensor must not fill the memory

    def add_truth(self, truth: Reading) -> None:
        """NaN marks a state that this topic does not give. All NaN means the plant diverged."""
        is_absent = np.isnan(truth.values)
        self._has_diverged = bool(is_absent.all())
        if self._has_diverged:
            return
        self._state = np.where(is_absent, self._state, truth.values)
        last = self.samples[-1].truth.stamp if self.samples else -math.inf
        if truth.stamp - last >= self._interval:
            super().add_truth(Reading(truth.stamp, self._state))
        elif truth.stamp <= last:
            self.samples[-1] = self.samples[-1]._replace(truth=Reading(last, self._state))

    def add_health(self, now: float, health: Health) -> None:
        if len(health.targets) == len(self.system.goal.targets):  # or it is another system's
            super().add_health(now, health)

    @property
    def latest(self) -> Health:
        if self._has_diverged:
            return super().latest._replace(mode=Mode.STOPPED, reason="the plant has diverged")
        return super().latest

    @property
    def has_ended(self) -> bool:
        return self._has_diverged

    @property
    def goal_distance(self) -> float | None:
        if not self.health:
            return None
        distance = self.system.goal.distance(self._state, self.latest.targets)
        return distance if math.isfinite(distance) else None

    def progress(self) -> str:
        distance = self.goal_distance
        to_go = "" if distance is None else f"{distance:.3g} from the goal, "
        return f"{self.elapsed:4.1f} s  {to_go}{self.latest.headline}"

    def _has_arrived(self, distance: float | None) -> bool:
        """Without a true distance to the goal, trust the controller."""
        return distance is None or super()._has_arrived(distance)


AnyRecording = Recording | SystemRecording


def make_recording(scenario: Scenario) -> AnyRecording:
    system = find_system(scenario.controller.robot)
    if isinstance(system, UserSystem):
        return SystemRecording(system, scenario.controller)
    return empty_recording(scenario)
