"""A plant with delayed commands and noisy sensors, for a robot or for a user's system."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from nmpc_ros.control.scenario.simulator_settings import SimulatorSettings, SystemSimulatorSettings
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import values
from nmpc_ros.perception.ellipse import Ellipse
from nmpc_ros.perception.map_file import read_map
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.odometry import Odometry, wrapped
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.registry import find_robot, find_system
from nmpc_ros.robots.robot import GroundRobot
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.tools.sim.lidar import Sweep, cast, cast_on_map, cast_on_walker, compile_casts
from nmpc_ros.tools.sim.physics.command_hold import CommandHold
from nmpc_ros.tools.sim.physics.mujoco_plant import MujocoPlant, check_mujoco_world
from nmpc_ros.tools.sim.physics.scene import scene_of
from nmpc_ros.tools.sim.plants import Plant, SystemPlant, make_plant
from nmpc_ros.tools.sim.pose_history import PoseHistory

Truth = TypeVar("Truth")


class Simulation(ABC, Generic[Truth]):
    """The base of both simulators. The world stands still until a command starts the run."""

    def __init__(self, system: ControlledSystem, settings: SimulatorSettings, now: float) -> None:
        self.system, self.settings, self._hold = system, settings, CommandHold(system)
        self._now, self._started_at = now, math.inf
        self._in_flight: deque[tuple[float, list[float]]] = deque()

    def tune(self, settings: SimulatorSettings) -> None:
        self.settings = settings

    def send(self, now: float, command: Sequence[float]) -> None:
        command = self._hold.checked(command)
        if self._started_at == math.inf and self.system.starts_run(command):
            self._started_at = now
        self._in_flight.append((now + self.settings.delay, self._as_actuated(command)))

    def advance(self, time: float) -> Truth:
        """Simulate up to `time`, and return the true state."""
        hold, step = self._hold, self._longest_step()
        while self._now < time:
            now, arrival = self._now, self._in_flight[0][0] if self._in_flight else math.inf
            until = min([time, arrival, *(t for t in (hold.expiry, self._started_at) if t > now)])
            if until > now + 1e-9 and now >= self._started_at:
                until = until if until < now + 1.5 * step else now + step
                truth = None if now < hold.expiry else self._truth(now)
                self._move(hold.acting(now, truth), now, until)
            if until > now:
                self._now = until
                self._after_step(until)
            if until == arrival:
                hold.take(arrival, self._in_flight.popleft()[1], self.settings.command_timeout)
        return self._truth(time)

    @abstractmethod
    def sense(self, truth: Truth) -> Truth:
        """What the sensors report."""

    @abstractmethod
    def _truth(self, stamp: float) -> Truth: ...

    @abstractmethod
    def _move(self, command: list[float], since: float, until: float) -> None: ...

    def _as_actuated(self, command: list[float]) -> list[float]:
        return command

    def _longest_step(self) -> float:
        return math.inf

    def _after_step(self, now: float) -> None:
        """Called whenever time has advanced."""


_HISTORY_STEP = 0.01  # s between stored poses; the sweep and the drift interpolate linearly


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
        ages = np.maximum(times - self._started_at, 0.0)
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

    def _after_step(self, now: float) -> None:
        self._history.extend(self.plant.odometry(now), self.settings.drift)


class SystemSimulator(Simulation[Reading]):
    def __init__(self, system: UserSystem, settings: SimulatorSettings, now: float) -> None:
        super().__init__(system, settings, now)
        self._system, self._first = system, now
        state = np.array(settings.start or system.problem.initial_state)
        if system.quaternion and not state[system.quaternion].any():
            raise InputError("the first state's quaternion is zero: make qw 1")
        self._plant = SystemPlant(system, state)
        self._random = np.random.default_rng(settings.seed)
        self.tune(settings)

    def tune(self, settings: SimulatorSettings) -> None:
        assert isinstance(settings, SystemSimulatorSettings)
        super().tune(settings)
        self._system.tune(settings.tuning)
        self._noise = np.array(values(settings)["noise.states"])

    def sense(self, truth: Reading) -> Reading:
        noisy = truth.values + self._noise * self._random.standard_normal(len(self._noise))
        measured, sensed = self._system.wiring.measured, np.full(len(noisy), math.nan)
        sensed[measured] = noisy[measured]
        return Reading(truth.stamp, sensed)

    def _truth(self, stamp: float) -> Reading:
        return Reading(stamp, self._plant.state)

    def _longest_step(self) -> float:
        """The safe action depends on the state, so it is updated at every step."""
        return self._system.problem.step

    def _move(self, command: list[float], since: float, until: float) -> None:
        self._plant.advance(command, since - self._first, until - self._first)


def make_simulator(
    settings: SimulatorSettings, now: float, engine: str, fixed: Sequence[Ellipse]
) -> Simulator | SystemSimulator:
    system = find_system(settings.robot)
    if not isinstance(system, UserSystem):
        return Simulator(settings, now, engine, fixed)
    if engine != "builtin":
        raise InputError(f"{engine} cannot simulate a Problem: use the built-in simulator")
    return SystemSimulator(system, settings, now)
