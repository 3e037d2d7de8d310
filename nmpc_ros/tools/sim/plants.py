"""The simulated plants.

Those of the shipped robots share neither code nor integrator with the controller's models, so a
mistake in a model shows. A user's robot or system has only its own model.
"""

from __future__ import annotations

import cmath
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Protocol

import casadi as ca
import numpy as np
from scipy.integrate import odeint

from nmpc_ros.control.kalman import EARLY
from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.formula import Formula
from nmpc_ros.robots.odometry import Odometry, wrapped
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import Robot
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.tools.sim.physics.scene import Scene

_GRAVITY = 9.81
_EULER_STEPS = 200  # used where LSODA gives up, as it does on dry friction
_NEWTON_STEPS = 50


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
    """A base whose actuators follow their commands with a first-order lag, without slip."""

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
            self._follow(command, decay)
            forward, sideways, yaw_rate = self._twist()
            self._position += (
                step
                * complex(forward, sideways)
                * cmath.exp(1j * (self._yaw + step * yaw_rate / 2))
            )
            self._yaw += step * yaw_rate
            self._follow(command, decay)

    def odometry(self, stamp: float) -> Odometry:
        return Odometry(
            stamp, self._position.real, self._position.imag, wrapped(self._yaw), *self._twist()
        )

    def _follow(self, command: Sequence[float], decay: float) -> None:
        self._actuators = [
            u + decay * (a - u) for a, u in zip(self._actuators, command, strict=True)
        ]

    def _twist(self) -> tuple[float, float, float]:
        speed, turn = self._actuators[0], self._actuators[-1]
        yaw_rate = speed * math.tan(turn) / self._wheelbase if self._wheelbase else turn
        return speed, self._actuators[1] if self.inputs == 3 else 0.0, yaw_rate


class UsersPlant:
    """A user's base: its own model, integrated by LSODA."""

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


class QuadrotorPlant:
    """Deng and Ohtsuka (2018), 5.1. The thrust is for the nominal mass."""

    def __init__(self, start: Odometry, mass_factor: float) -> None:
        self._state = np.array([start.x, start.y, start.z, 0, 0, 0, 0, 0, start.yaw])
        self._mass_factor, self._rates = mass_factor, [0.0] * 3

    def advance(self, command: Sequence[float], duration: float) -> None:
        thrust, *self._rates = command
        lift = (max(thrust, 0.0) / self._mass_factor,)
        states = odeint(self._slope, self._state, [0, duration], lift, rtol=1e-8, atol=1e-9)
        self._state = states[-1]

    def odometry(self, stamp: float) -> Odometry:
        x, y, z, *_, roll, pitch, yaw = self._state.tolist()
        at = Odometry(stamp, x, y, wrapped(yaw), z=z, roll=roll, pitch=pitch)
        forward, sideways, upwards = (self._state[3:6] @ at.axes).tolist()
        rates = dict(zip(("roll_rate", "pitch_rate", "yaw_rate"), self._rates, strict=True))
        return at._replace(forward=forward, sideways=sideways, upwards=upwards, **rates)

    def _slope(self, state: Array, _: float, lift: float) -> list[float]:
        *_, vx, vy, vz, gamma, beta, alpha = state.tolist()
        (wx, wy, wz), up = self._rates, Odometry(0, 0, 0, alpha, roll=gamma, pitch=beta).axes
        about = wx * math.cos(gamma) + wy * math.sin(gamma)
        return [
            *(vx, vy, vz, lift * up[0][2], lift * up[1][2], lift * up[2][2] - _GRAVITY),
            about / math.cos(beta),
            wy * math.cos(gamma) - wx * math.sin(gamma),
            about * math.tan(beta) + wz,
        ]


class PendulumPlant:
    """Lagrange's equations for the cart and the bob, solved for their two accelerations."""

    _CART, _BOB, _LENGTH = 2.4, 0.23, 0.36

    def __init__(self, start: Odometry, mass_factor: float) -> None:
        self._state, self._mass_factor = np.array([start.x, start.pitch, 0.0, 0.0]), mass_factor

    def advance(self, command: Sequence[float], duration: float) -> None:
        force = (command[0] / self._mass_factor,)
        states = odeint(self._slope, self._state, [0, duration], force, rtol=1e-9, atol=1e-9)
        self._state = states[-1]

    def odometry(self, stamp: float) -> Odometry:
        x, angle, speed, rate = self._state.tolist()
        return Odometry(stamp, x, 0.0, 0.0, speed, pitch=angle, pitch_rate=rate)

    def _slope(self, state: Array, _: float, force: float) -> list[float]:
        (_, angle, speed, rate), arm = state.tolist(), self._BOB * self._LENGTH
        mass, coupling, inertia = self._CART + self._BOB, arm * math.cos(angle), arm * self._LENGTH
        push, torque = force + arm * rate**2 * math.sin(angle), arm * _GRAVITY * math.sin(angle)
        determinant = mass * inertia - coupling**2
        return [
            speed,
            rate,
            (inertia * push - coupling * torque) / determinant,
            (mass * torque - coupling * push) / determinant,
        ]


class SystemPlant:
    """A user's system: its own model, integrated by LSODA. `state` is NaN once it diverges."""

    def __init__(self, system: UserSystem, state: Array) -> None:
        self._system, self.state, model = system, state, system.model
        known = [model.states, model.inputs, system.parameter_symbols, system.problem.step_symbol]
        arguments = [*known, model.algebraic]
        self._dynamics = Formula(arguments, model.dynamics)
        self._algebraic = model.algebraic_guess.copy()
        slopes = ca.jacobian(model.equations, model.algebraic)
        self._equations = Formula(arguments, ca.horzcat(model.equations, slopes).T)

    def advance(self, command: list[float], since: float, until: float) -> None:
        """A discrete model moves at whole steps from time zero."""
        state, step = self.state, self._system.problem.step
        given = command, self._system.parameter_values, step
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._system.model.discrete:
                for _ in range(math.floor(until / step + EARLY) - math.floor(since / step + EARLY)):
                    state = self._slope(state, 0.0, *given)
            elif np.isfinite(state).all():
                span = until - since
                states, notes = odeint(
                    self._slope, state, [0, span], given, rtol=1e-8, atol=1e-10, full_output=True
                )
                if "successful" in notes["message"]:
                    state = states[-1]
                else:
                    for _ in range(_EULER_STEPS):
                        state = state + span / _EULER_STEPS * self._slope(state, 0.0, *given)
        self.state = state if np.isfinite(state).all() else np.full(len(state), math.nan)

    def _slope(self, state: Array, _: float, *given: Array | list[float] | float) -> Array:
        if len(self._algebraic) and not self._solve_equations(state, *given):
            return np.full(len(state), math.nan)
        return self._dynamics(state, *given, self._algebraic)

    def _solve_equations(self, *known: Array | list[float] | float) -> bool:
        """Solve for the algebraic states by Newton's method, from the last solution."""
        root = self._algebraic
        for _ in range(_NEWTON_STEPS):
            rows = self._equations(*known, root).reshape(len(root), -1)
            try:
                change = np.linalg.solve(rows[:, 1:], rows[:, 0])
            except np.linalg.LinAlgError:
                return False
            root = root - change
            if (np.abs(change) <= 1e-10 * (1 + np.abs(root))).all():
                self._algebraic = root
                return True
        return False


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
