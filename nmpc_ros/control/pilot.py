"""Driving without ROS: the obstacle node and the controller in one object."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.scenario.load import Scenario, load_scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.kernels.precompile import precompiling
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.perception import detector, grid, map_layer
from nmpc_ros.perception.cloud import as_points
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.perception.scan import Mount, Scan
from nmpc_ros.perception.view import View
from nmpc_ros.perception.world import OLDEST, World
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.robot import GroundRobot

PERCEPTION_MODULES = detector, grid, map_layer  # the modules whose loops take in scans and maps


class Pipeline:
    """Perception and the controller, connected directly instead of through topics."""

    def __init__(self, scenario: Scenario, controller: Controller) -> None:
        self.controller, self.world = controller, World(scenario.obstacles)
        self.now = -math.inf  # the latest time seen in any input

    def observe(self, odometry: Odometry) -> None:
        self.now = max(self.now, odometry.stamp)
        self.world.add_odometry(odometry)
        self.controller.observe(odometry)

    def add_scan(self, source: str, scan: Scan, kind: str = "scan") -> None:
        is_newest = self.now == -math.inf or 0 < scan.end - self.now <= OLDEST
        self.world.add_scan(source, scan, scan.end if is_newest else self.now, kind)

    def update_view(self, now: float) -> View:
        self.now, view = max(self.now, now), self.world.view(now)
        self.controller.set_view(view)
        return view


class Pilot:
    """Pass in sensor data as it arrives. Once per `period`, send what `command` returns and then
    call `prepare`. Times are seconds on any one clock, and units are SI."""

    def __init__(
        self,
        scenario: str | os.PathLike[str] = "robot",
        parameters: Mapping[str, object] | None = None,
        *,
        real_time: bool = False,
    ) -> None:
        """From a scenario's name or file, with `parameters` changed as by `--set`.

        With `real_time`, a plan that takes longer than a period is not used.
        """
        self._scenario = load_scenario(os.fspath(scenario), parameters)
        settings = self._scenario.controller
        if not isinstance(find_system(settings.robot), GroundRobot):
            raise InputError(f"a Pilot drives a robot on the ground, not {settings.robot}")
        with precompiling(*PERCEPTION_MODULES):
            self._controller = Controller(settings, real_time=real_time)
        self.reset()
        # So that the first real scan and map find their code compiled and loaded.
        self.odometry(0.0, 0.0, 0.0, 0.0)
        self.scan(0.0, [math.inf] * 2, angle_min=0, angle_increment=0.1, range_min=0, range_max=1)
        self.map([[0]], resolution=1.0)
        self._pipeline.update_view(0.0)
        self.reset()

    @property
    def period(self) -> float:
        return self._scenario.controller.period

    @property
    def state(self) -> str:
        """As in the diagnostics: idle, waiting, driving, coasting, stopped, stalled, reached or
        missed."""
        return self._controller.mode.value

    @property
    def reason(self) -> str:
        return "; ".join(filter(None, [self._controller.reason, self._warning]))

    def reset(self) -> None:
        """Return to the state after construction."""
        self._controller.reset()
        self._pipeline, self._warning = Pipeline(self._scenario, self._controller), ""

    def odometry(
        self,
        stamp: float,
        x: float,
        y: float,
        yaw: float,
        speed: float = 0.0,
        sideways_speed: float = 0.0,
        yaw_rate: float = 0.0,
    ) -> None:
        """Speeds are in the body frame. A reading with a non-finite value is ignored."""
        numbers = [float(n) for n in (x, y, yaw, speed, sideways_speed, yaw_rate)]
        if math.isfinite(stamp) and math.hypot(*numbers) <= 2e7:
            self._pipeline.observe(Odometry(float(stamp), *numbers))
            self._warning = ""
        else:
            self._warning = "odom holds a value that is not a usable number"

    def scan(
        self,
        stamp: float,
        ranges: ArrayLike,
        *,
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
        time_increment: float = 0.0,
        pose: Sequence[float] = (0.0, 0.0, 0.0),
        upside_down: bool = False,
        source: str = "scan",
    ) -> None:
        """The fields are those of a LaserScan. `pose` is the laser's x, y and yaw on the robot.

        Once a `source` has sent a scan it must keep sending, or the robot stops.
        """
        with self._pipeline.world.reading(source, "scan"):
            mount = Mount(*_numbers("a laser's pose", pose, "x, y and yaw"), upside_down)
            scan = Scan.of_laser(
                stamp,
                ranges,
                (angle_min, angle_increment),
                (range_min, range_max),
                time_increment,
                mount,
                self._scenario.obstacles.scan_zero_is_free,
            )
        self._pipeline.add_scan(source, scan)

    def cloud(
        self,
        stamp: float,
        points: ArrayLike,
        *,
        origin: Sequence[float],
        source: str = "cloud",
    ) -> None:
        """Rows of x, y and z in the body frame, seen by a sensor at `origin` in that frame."""
        heights = self._scenario.obstacles.min_height, self._scenario.obstacles.max_height
        with self._pipeline.world.reading(source, "cloud"):
            sensor = np.array(_numbers("a cloud's origin", origin, "x, y and z"))
            scan = Scan.of_cloud(stamp, as_points(points), sensor, heights)
        self._pipeline.add_scan(source, scan, "cloud")

    def map(
        self,
        cells: ArrayLike,
        *,
        resolution: float,
        origin: Sequence[float] = (0.0, 0.0, 0.0),
        source: str = "map",
    ) -> None:
        """A map or keep-out mask as in an OccupancyGrid, in the odometry frame.

        `cells[y][x]` of 65 and above are obstacles, and `origin` is x, y and yaw. It replaces the
        last map from the same `source`.
        """
        world = self._pipeline.world
        with world.reading(source, "map"):
            place = _numbers("a map's origin", origin, "x, y and yaw")
            world.add_map(source, Occupancy.of(cells, resolution, *place), 0.0)

    def follow(self, points: ArrayLike, yaws: ArrayLike | None = None) -> None:
        """One point is a goal, several are a path, and none stops the robot.

        `yaws` are the poses' headings, as in a Path message. The last is the heading to arrive
        with.
        """
        self._controller.set_global_path(
            GlobalPath.of_poses(points, math.nan if yaws is None else yaws)
        )

    def command(self, now: float) -> Array:
        """The robot's inputs, in the order of its `command` topic."""
        if not math.isfinite(now):
            raise InputError(f"the time must be a number, not {now}")
        self._pipeline.update_view(now)
        return self._controller.command(now).copy()

    def prepare(self) -> None:
        """Do the next cycle's work in advance."""
        self._controller.prepare()


def _numbers(what: str, values: Sequence[float], names: str) -> tuple[float, float, float]:
    try:
        first, second, third = map(float, values)
        if math.isfinite(first + second + third):
            return first, second, third
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be {names}, not {values!r}")
