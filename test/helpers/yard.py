"""A test world for a Pilot. Its plant, lasers and collisions share no code with the package."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from nmpc_ros import Pilot

TICK = 0.01  # s


@dataclass
class Vehicle:
    """What is true of the robot. Its body is `corners`, or else discs at `centres`."""

    robot: str = "diff_drive"
    radius: float = 0.25
    centres: tuple = (0j,)
    corners: tuple = ()
    lag: float = 0.08
    delay: float = 0.03
    grip: float = 8.0  # m/s², whatever it is told
    ignores: tuple = (0.0, 0.0)  # a lesser speed, and yaw rate
    stuck_from: float = math.inf
    odometry_every: int = 2  # ticks
    odometry_late: int = 0
    drift: float = 0.0
    noise: float = 0.0

    def pilot(self, **changes):
        """Told the truth. Write a dotted name with two underscores."""
        told = {"robot": self.robot, "lag": self.lag, "delay": self.delay, "threads": 1}
        flat = [part for p in self.corners or self.centres for part in (p.real, p.imag)]
        told |= {"polygon": flat} if self.corners else {"footprint": flat, "radius": self.radius}
        told |= {"steering_lag": self.lag} if self.robot == "ackermann" else {}
        return Pilot("robot", told | {n.replace("__", "."): v for n, v in changes.items()})

    def outline(self):
        if not self.corners:
            return np.array(self.centres, complex), self.radius
        edges = pairwise((*self.corners, self.corners[0]))
        return np.concatenate([np.linspace(a, b, int(abs(b - a) / 0.01) + 2) for a, b in edges]), 0


def box(length, width, ahead=0.0):
    return tuple(
        complex(ahead + x * length / 2, y * width / 2)
        for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))
    )


def car(**changes):
    return Vehicle("ackermann", centres=(0.05 + 0j, 0.35 + 0j), **changes)


@dataclass
class Laser:
    beams: int = 240
    field: float = math.tau
    reach: float = 8.0
    every: int = 10  # ticks
    mount: tuple = (0.0, 0.0, 0.0)
    upside_down: bool = False
    sweeps: bool = False
    nothing: float = math.inf  # its range for no return
    noise: float = 0.008
    specks: int = 0
    dies_at: float = math.inf
    source: str = "scan"


@dataclass
class Yard:
    walls: list = field(default_factory=list)  # pairs of ends, as complex numbers
    posts: list = field(default_factory=list)  # place, radius, and perhaps a velocity

    def _discs(self, now):
        rows = np.array([(*post, 0)[:3] for post in self.posts], complex).reshape(-1, 3)
        return rows[:, 0] + now * rows[:, 2], rows[:, 1].real

    def ranges(self, now, origin, angles):
        rays, (centres, radii) = np.exp(1j * angles)[:, None], self._discs(now)
        starts, ends = np.array(self.walls, complex).reshape(-1, 2).T
        local, a, b = ((p - origin) / rays for p in (centres, starts, ends))
        with np.errstate(all="ignore"):
            to_discs = local.real - np.sqrt(radii**2 - local.imag**2)
            to_walls = (a.real * b.imag - b.real * a.imag) / (b.imag - a.imag)
        hits = np.hstack([to_discs, np.where(a.imag * b.imag <= 0, to_walls, np.inf)])
        return np.where(hits > 0, hits, np.inf).min(axis=1, initial=np.inf)

    def gap(self, now, points):
        centres, radii = self._discs(now)
        starts, ends = np.array(self.walls, complex).reshape(-1, 2).T
        along = ((points[:, None] - starts) / (ends - starts)).real.clip(0, 1)
        to_walls = np.abs(points[:, None] - starts - along * (ends - starts)) - 0.006
        to_discs = np.abs(points[:, None] - centres) - radii
        return min(to_walls.min(initial=np.inf), to_discs.min(initial=np.inf))


def fence(*corners):
    return list(pairwise(corners))


@dataclass
class Trip:
    """One entry for each of the pilot's cycles."""

    times: np.ndarray
    places: np.ndarray
    yaws: np.ndarray
    speeds: np.ndarray
    yaw_rates: np.ndarray
    commands: np.ndarray
    gaps: np.ndarray
    states: np.ndarray
    reasons: np.ndarray

    @property
    def has_arrived(self):
        return self.states[-1] == "reached" and self.gaps.min() > 0

    @property
    def length(self):
        return np.abs(np.diff(self.places)).sum()

    def misses(self, *points):
        return max(np.abs(self.places - point).min() for point in points)

    def __repr__(self):
        return (
            f"{self.states[-1]} ({self.reasons[-1]}) at {self.places[-1]:.2f} after "
            f"{self.times[-1]:.1f} s and {self.length:.1f} m, least gap {self.gaps.min():.3f} m"
        )


def rows(points):
    points = np.atleast_1d(np.array(points, complex))
    return np.column_stack([points.real, points.imag])


def drive(
    pilot, vehicle, seconds, goal=None, yard=None, lasers=(), *, start=(0j, 0.0), each=None, seed=0
):
    """To `goal`: a point or a path, or a pair of that and yaws. `each(now, place, yaw)` runs before
    every cycle. It ends at the first contact, or when the path has ended."""
    yard, random, (outline, radius) = yard or Yard(), np.random.default_rng(seed), vehicle.outline()
    true, believed, motion, log = list(start), list(start), np.zeros(3), []
    orders = deque([np.zeros(3)] * (round(vehicle.delay / TICK) + 1))
    past, readings, order = deque(maxlen=100), deque(), np.zeros(3)
    if goal is not None:
        points, yaws = goal if isinstance(goal, tuple) else (goal, None)
        pilot.follow(rows(points), yaws)
    for tick in range(round(seconds / TICK) + 1):
        now, (speed, sideways, turn) = tick * TICK, motion
        yaw_rate = speed * math.tan(turn) / 0.4 if vehicle.robot == "ackermann" else turn
        past.append((now, *true))
        if tick % vehicle.odometry_every == 0:
            pose = random.normal([believed[0].real, believed[0].imag, believed[1]], vehicle.noise)
            readings.append((tick + vehicle.odometry_late, now, *pose, speed, sideways, yaw_rate))
        if readings and readings[0][0] == tick:
            pilot.odometry(*readings.popleft()[1:])
        for laser in lasers:
            if tick % laser.every == 0 and now < laser.dies_at:
                _scan(pilot, laser, yard, list(past), random)
        if tick % 5 == 0:
            if each:
                each(now, *true)
            command = pilot.command(now)
            pilot.prepare()
            gap = yard.gap(now, true[0] + outline * np.exp(1j * true[1])) - radius
            log.append((now, *true, speed, yaw_rate, command, gap, pilot.state, pilot.reason))
            if gap < 0 or pilot.state in ("reached", "missed"):
                break
            order = np.array(command if len(command) == 3 else [command[0], 0, command[1]])
            order *= (np.abs(order) >= np.repeat(vehicle.ignores, (2, 1))) & (
                now < vehicle.stuck_from
            )
        orders.append(order)
        orders.popleft()
        change = (orders[0] - motion) * (1 - math.exp(-TICK / vehicle.lag))
        change[:2] = change[:2].clip(-vehicle.grip * TICK, vehicle.grip * TICK)
        motion = motion + change
        for pose, step in ((true, TICK), (believed, TICK * (1 + vehicle.drift))):
            pose[0] += (
                step * complex(speed, sideways) * np.exp(1j * (pose[1] + step * yaw_rate / 2))
            )
            pose[1] += step * yaw_rate
    return Trip(*map(np.array, zip(*log, strict=True)))


def _scan(pilot, laser, yard, past, random):
    step, poses = laser.field / laser.beams, past[-laser.every :] if laser.sweeps else past[-1:]
    angles = (step * np.arange(laser.beams) - laser.field / 2) * (-1 if laser.upside_down else 1)
    parts = [
        yard.ranges(
            now, place + complex(*laser.mount[:2]) * np.exp(1j * yaw), some + yaw + laser.mount[2]
        )
        for (now, place, yaw), some in zip(poses, np.array_split(angles, len(poses)), strict=True)
    ]
    ranges = random.normal(0, laser.noise, laser.beams) + np.concatenate(parts)
    ranges[ranges >= laser.reach] = laser.nothing
    ranges[random.choice(laser.beams, laser.specks)] = random.uniform(0.15, 1.0, laser.specks)
    pilot.scan(
        poses[0][0],
        ranges,
        angle_min=-laser.field / 2,
        angle_increment=step,
        range_min=0.03,
        range_max=laser.reach,
        time_increment=(len(poses) - 1) * TICK / (laser.beams - 1),
        pose=laser.mount,
        upside_down=laser.upside_down,
        source=laser.source,
    )
