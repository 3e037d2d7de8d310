"""A differential drive with a laser among discs. It shares no code with the package.

Positions are complex numbers, x + iy.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LENGTH, WIDTH = 0.508, 0.43  # m; a Jackal
DELAY, LAG = 0.04, 0.1  # s, from a command to the wheels
_COMMAND_LIFE = 0.5  # s; then the motors stop by themselves
_STEP = 0.01  # s


class Disc(NamedTuple):
    place: complex
    radius: float
    velocity: complex = 0j


def wall(*corners: complex) -> list[Disc]:
    return [
        Disc(complex(place), 0.075)
        for start, end in pairwise(corners)
        for place in np.linspace(start, end, math.ceil(abs(end - start) / 0.1) + 1)
    ]


class World:
    """The discs are at their places at the time `since`."""

    def __init__(self, discs: list[Disc], since: float = 0.0) -> None:
        self._places, radii, self._velocities = np.array(discs, complex).reshape(-1, 3).T
        self._radii, self._since = radii.real, since

    def gap(self, now: float, place: complex, yaw: float) -> float:
        """From the body's rectangle to the nearest disc; negative in a collision."""
        local = self._seen_from(now, place, yaw)
        ahead, aside = np.abs(local.real) - LENGTH / 2, np.abs(local.imag) - WIDTH / 2
        gaps = np.hypot(np.maximum(ahead, 0), np.maximum(aside, 0)) - self._radii
        return float(gaps.min(initial=np.inf))

    def ranges(self, now: float, place: complex, yaw: float, beams: int) -> NDArray[Any]:
        """A full circle of beams from `yaw`. Each disc is tested only against beams that hit it."""
        local, between = self._seen_from(now, place, yaw), math.tau / beams
        half = np.arcsin(self._radii / np.maximum(np.abs(local), self._radii))
        first = np.ceil((np.angle(local) - half) / between).astype(int)
        counts = np.floor((np.angle(local) + half) / between).astype(int) - first + 1
        disc = np.repeat(np.arange(len(local)), counts)
        beam = np.arange(len(disc)) + (first - np.cumsum(counts) + counts)[disc]
        centres = local[disc] * np.exp(-1j * between * beam)
        depths = np.sqrt(np.maximum(self._radii[disc] ** 2 - centres.imag**2, 0))
        ranges = np.full(beams, np.inf)
        np.minimum.at(ranges, beam % beams, np.maximum(centres.real - depths, 0))
        return ranges

    def _seen_from(self, now: float, place: complex, yaw: float) -> Any:
        places = self._places + (now - self._since) * self._velocities
        return (places - place) * cmath.rect(1, -yaw)


class Sample(NamedTuple):
    time: float
    place: complex
    yaw: float
    speed: float
    yaw_rate: float
    gap: float


@dataclass
class Plant:
    """Its odometry is exact, and goes on without a jump when it is carried elsewhere."""

    time: float
    world: World = field(default_factory=lambda: World([]))
    odometry_place: complex = 0j
    odometry_yaw: float = 0.0
    origin: complex = 0j  # of the odometry's frame, in the world
    origin_yaw: float = 0.0
    speed: float = 0.0
    yaw_rate: float = 0.0
    track: list[Sample] = field(default_factory=list)
    _commands: deque[tuple[float, float, float]] = field(default_factory=deque)

    @property
    def place(self) -> complex:
        return self.origin + self.odometry_place * cmath.rect(1, self.origin_yaw)

    @property
    def yaw(self) -> float:
        return math.remainder(self.origin_yaw + self.odometry_yaw, math.tau)

    @property
    def is_at_rest(self) -> bool:
        return max(abs(self.speed), abs(self.yaw_rate)) < 1e-3

    def carry_to(self, place: complex, yaw: float) -> None:
        self.origin_yaw = yaw - self.odometry_yaw
        self.origin = place - self.odometry_place * cmath.rect(1, self.origin_yaw)
        self.track = []

    def command(self, now: float, speed: float, yaw_rate: float) -> None:
        self._commands.append((now + DELAY, speed, yaw_rate))

    def advance(self, now: float) -> None:
        """To the last whole step before `now`."""
        share = -math.expm1(-_STEP / LAG)
        while self.time + _STEP <= now:
            speed, yaw_rate = self._in_force()
            self.speed += share * (speed - self.speed)
            self.yaw_rate += share * (yaw_rate - self.yaw_rate)
            turn = _STEP * self.yaw_rate
            self.odometry_place += cmath.rect(_STEP * self.speed, self.odometry_yaw + turn / 2)
            self.odometry_yaw += turn
            self.time += _STEP
            pose = self.time, self.place, self.yaw
            self.track.append(Sample(*pose, self.speed, self.yaw_rate, self.world.gap(*pose)))

    def _in_force(self) -> tuple[float, float]:
        commands = self._commands
        while len(commands) > 1 and commands[1][0] <= self.time:
            commands.popleft()
        if commands and 0 <= self.time - commands[0][0] <= _COMMAND_LIFE:
            return commands[0][1:]
        return 0.0, 0.0
