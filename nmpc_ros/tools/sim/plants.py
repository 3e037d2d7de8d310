"""The simulated robots. They share neither code nor integrator with the controller's models."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import casadi as ca
import numpy as np
from scipy.integrate import odeint

from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.odometry import Odometry, wrapped
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import Robot
from nmpc_ros.tools.sim.physics.scene import Scene
from nmpc_ros.tools.sim.unstable_plants import PendulumPlant, QuadrotorPlant


class Plant(Protocol):
    def advance(self, command: Sequence[float], duration: float) -> None: ...

    def odometry(self, stamp: float) -> Odometry: ...


class SummitPlant:
    """Correa (2016), (10.5) to (10.10), integrated by LSODA."""

    _MASS, _INERTIA, _FRONT, _REAR = 14.695, 0.5024, 0.1924, 0.1776
    _STALL = 0.04  # m/s; the motors cannot turn the wheels more slowly
    _LOCK = 0.15  # rad

    def __init__(self, start: Odometry, mass_factor: float) -> None:
        self._state, self._mass_factor = [0.0, start.yaw, 0.0, start.x, start.y], mass_factor
        self._speed = 0.0

    def advance(self, command: Sequence[float], duration: float) -> None:
        speed, steering = command
        self._speed = speed if speed >= self._STALL else 0.0
        if self._speed == 0:
            self._state[0] = self._state[2] = 0.0
            return
        inputs = speed, min(max(steering, -self._LOCK), self._LOCK)
        states = odeint(self._rates, self._state, [0, duration], inputs, rtol=1e-8, atol=1e-9)
        self._state = states[-1].tolist()

    def odometry(self, stamp: float) -> Odometry:
        slip, yaw, yaw_rate, x, y = self._state
        velocity = self._speed * math.cos(slip), self._speed * math.sin(slip)
        return Odometry(stamp, x, y, wrapped(yaw), *velocity, yaw_rate)

    def _rates(self, state: Sequence[float], _: float, v: float, delta: float) -> list[float]:
        beta, psi, r = state[0], state[1], state[2]
        lf, lr = self._FRONT, self._REAR
        c = 384 * math.exp(-(delta**2) / 0.00805) * math.cos(delta) / self._mass_factor
        return [
            c * (-2 * beta + r / v * (lr - lf)) / (self._MASS * v * math.cos(beta)) - r,
            r,
            c * (delta * (lr + lf) + beta * (lr - lf) - r / v * (lr**2 + lf**2)) / self._INERTIA,
            v * math.cos(beta + psi),
            v * math.sin(beta + psi),
        ]


class KinematicPlant:
    """A base whose actuators close on their commands exponentially. Its wheels never slip."""

    _STEP = 0.01  # s

    def __init__(
        self, pose: Sequence[float], lag: float, wheelbase: float = 0.0, inputs: int = 2
    ) -> None:
        """With a wheelbase, the second input is a steering angle."""
        self.inputs, self._lag, self._wheelbase = inputs, lag, wheelbase
        self._position, self._yaw = complex(pose[0], pose[1]), pose[2]
        self._actuators = [0.0] * inputs

    def advance(self, command: Sequence[float], duration: float) -> None:
        count = math.ceil(duration / self._STEP - 1e-9)
        step = duration / count
        decay = math.exp(-0.5 * step / self._lag) if self._lag else 0.0
        for _ in range(count):
            self._close_on(command, decay)
            forward, sideways, yaw_rate = self._twist()
            self._position += (
                step
                * complex(forward, sideways)
                * cmath.exp(1j * (self._yaw + step * yaw_rate / 2))
            )
            self._yaw += step * yaw_rate
            self._close_on(command, decay)

    def odometry(self, stamp: float) -> Odometry:
        return Odometry(
            stamp, self._position.real, self._position.imag, wrapped(self._yaw), *self._twist()
        )

    def _close_on(self, command: Sequence[float], decay: float) -> None:
        self._actuators = [
            u + decay * (a - u) for a, u in zip(self._actuators, command, strict=True)
        ]

    def _twist(self) -> tuple[float, float, float]:
        speed, turn = self._actuators[0], self._actuators[-1]
        yaw_rate = speed * math.tan(turn) / self._wheelbase if self._wheelbase else turn
        return speed, self._actuators[1] if self.inputs == 3 else 0.0, yaw_rate


class UsersPlant:
    """A user's base has no plant but its own model, which LSODA integrates."""

    def __init__(self, robot: Robot, pose: Sequence[float]) -> None:
        model, self._pose = robot.model, robot.pose
        self._command = list(robot.rest)
        self._rates = ca.Function("f", [model.states, model.inputs], [model.dynamics])
        self._state = np.zeros(len(model.state_names))
        self._state[self._pose] = pose

    def advance(self, command: Sequence[float], duration: float) -> None:
        self._command = list(command)
        self._state = odeint(self._slope, self._state, [0, duration], rtol=1e-7, atol=1e-9)[-1]

    def odometry(self, stamp: float) -> Odometry:
        (x, y, yaw), (vx, vy, yaw_rate) = (
            v[self._pose].tolist() for v in (self._state, self._slope(self._state))
        )
        velocity = complex(vx, vy) * cmath.exp(-1j * yaw)
        return Odometry(stamp, x, y, wrapped(yaw), velocity.real, velocity.imag, yaw_rate)

    def _slope(self, state: Array, _: float = 0.0) -> Array:
        slope: Array = self._rates(state, self._command).full().ravel()
        return slope


def make_plant(scene: Scene, lag: float, wheelbase: float) -> Plant:
    robot, start, pose = scene.robot, scene.start, scene.start[1:4]
    plants: dict[str, Callable[[], Plant]] = {
        "summit": lambda: SummitPlant(start, scene.mass_factor),
        "quadrotor": lambda: QuadrotorPlant(start, scene.mass_factor),
        "cart_pendulum": lambda: PendulumPlant(start, scene.mass_factor),
        "diff_drive": lambda: KinematicPlant(pose, lag),
        "ackermann": lambda: KinematicPlant(pose, lag, wheelbase),
        "omni": lambda: KinematicPlant(pose, lag, inputs=3),
    }
    return plants[robot]() if robot in plants else UsersPlant(find_robot(robot), pose)
