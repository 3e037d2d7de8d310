"""A simulated robot, with its noisy odometry and its laser."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.robots.odometry import Odometry, wrapped
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import GroundRobot
from nmpc_ros.tools.sim.lidar import Sweep, cast, cast_on_map, cast_on_walker, compile_casts
from nmpc_ros.tools.sim.physics.mujoco_plant import MujocoPlant, check_mujoco_world
from nmpc_ros.tools.sim.physics.scene import scene_of
from nmpc_ros.tools.sim.plants import Plant, make_plant
from nmpc_ros.tools.sim.pose_history import PoseHistory
from nmpc_ros.tools.sim.simulation import Simulation

_HISTORY_STEP = 0.01  # s; between its poses, a sweep and the drift take the motion to be straight


class Simulator(Simulation[Odometry]):
    def __init__(
        self,
        settings: SimulatorSettings,
        now: float,
        engine: str = "builtin",
        fixed: Sequence[Ellipse] = (),
    ) -> None:
        scene = scene_of(settings, fixed)
        if engine == "mujoco":
            check_mujoco_world(settings)
        self._map = read_map(settings.map) if settings.map else None
        if settings.laser.beams:
            compile_casts()
        self.plant: Plant = (
            MujocoPlant(scene)
            if engine == "mujoco"
            else make_plant(scene, settings.lag, settings.wheelbase)
        )
        self._robot = find_robot(settings.robot)
        super().__init__(self._robot, settings, now)
        self._random = np.random.default_rng(settings.seed)
        self._history = PoseHistory(self.plant.odometry(now))

    def sense(self, truth: Odometry) -> Odometry:
        """What the robot's odometry reports. Like wheel odometry, it does not see SUMMIT's slip."""
        noise, truth = self.settings.noise, self._history.drifted(truth, self.settings.drift)
        x, y, yaw, yaw_rate = self._random.standard_normal(4).tolist()
        if not isinstance(self._robot, GroundRobot):
            z, roll, pitch = self._random.standard_normal(3).tolist()
            truth = truth._replace(
                z=truth.z + noise.position * z,
                roll=truth.roll + noise.yaw * roll,
                pitch=truth.pitch + noise.yaw * pitch,
            )
        return truth._replace(
            x=truth.x + noise.position * x,
            y=truth.y + noise.position * y,
            yaw=wrapped(truth.yaw + noise.yaw * yaw),
            sideways=0.0 if self.settings.robot == "summit" else truth.sideways,
            yaw_rate=truth.yaw_rate + noise.yaw_rate * yaw_rate,
        )

    def scan(self, truth: Odometry, pose: Sequence[float] = (0.0, 0.0, 0.0)) -> Sweep:
        """The scan that ends at the latest truth, by a laser at `pose` on the body."""
        settings, laser = self.settings, self.settings.laser
        beams = np.arange(laser.beams, dtype=np.float64)
        stamp = (
            max(truth.stamp - 1 / laser.rate, self._history.since) if laser.sweeps else truth.stamp
        )
        time_increment = (truth.stamp - stamp) / laser.beams
        times = stamp + time_increment * beams
        x, y, yaw = self._history.poses(times) if laser.sweeps else truth[1:4]
        origins = x + 1j * y + complex(*pose[:2]) * np.exp(1j * yaw)
        first, increment = laser.angles
        rays = origins.real, origins.imag, yaw + pose[2] + first + increment * beams
        ages = np.maximum(times - self._begun, 0.0)
        ranges = cast(*rays, settings.ellipses, ages)
        for walker in settings.people:
            ranges = np.minimum(ranges, cast_on_walker(*rays, walker, ages))
        if self._map:
            ranges = np.minimum(ranges, cast_on_map(*rays, self._map, laser.reach))
        ranges += settings.noise.range * self._random.standard_normal(laser.beams)
        return Sweep(np.where(ranges > laser.reach, math.inf, ranges), stamp, time_increment)

    def _truth(self, stamp: float) -> Odometry:
        return self.plant.odometry(stamp)

    def _move(self, command: list[float], since: float, until: float) -> None:
        self.plant.advance(command, until - since)

    def _as_actuated(self, command: list[float]) -> list[float]:
        if self.settings.steering_offset and self._robot.offset_input is not None:
            command[self._robot.offset_input] += self.settings.steering_offset
        return command

    def _longest_step(self) -> float:
        return _HISTORY_STEP if self.settings.drift or self.settings.laser.sweeps else math.inf

    def _note(self, now: float) -> None:
        self._history.extend(self.plant.odometry(now), self.settings.drift)
