"""Checks a local path against the robot's body and the stationary obstacles."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.profile import FREE_TURN
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Robot

_INSIDE = 12  # robot sizes; the longest unseen stretch that a rejoin point skips
_OFF_PATH = 1.4  # rad between a car's heading and its path
_MOST_BETWEEN = 200  # poses


class PathChecker:
    def __init__(self, robot: Robot, surroundings: Surroundings) -> None:
        self._robot, self._around = robot, surroundings
        self.may_reverse_unseen = False

    @property
    def tolerated(self) -> float:
        """The margin that a path may lack, because the optimiser makes it up."""
        return 0.5 * self._around.local_map.cells.cell

    def gaps(
        self, local_path: LocalPath, pose: Array, end: float, final_yaw: float
    ) -> tuple[Array, Array]:
        """Arcs from the robot to `end`, and the body's gap at each, its turns included."""
        surroundings, mobility, body = (
            self._around,
            self._robot.mobility,
            self._around.body,
        )
        start, spacing = min(local_path.progress, end), self._around.size / 4
        arcs = np.append(np.arange(start, end, spacing), end)
        poses = local_path.poses(arcs + 1e-6)
        if not (body.is_round or mobility.turning_radius):
            arcs = np.concatenate(([start], arcs, [end]))
            poses = np.concatenate((poses[:1], poses, poses[-1:]))
            poses[0, 2] = pose[2]
            if mobility.holonomic and local_path.length - start < FREE_TURN:
                poses[1:, 2] = pose[2] if math.isnan(final_yaw) else final_yaw
            elif end >= local_path.length - 1e-6 and not math.isnan(final_yaw):
                poses[-1, 2] = final_yaw
            arcs, poses = _filled_in(arcs, poses, body.reach - body.radius, 1.5 * spacing)
        far = surroundings.margin + 2 * self.tolerated
        gaps, unseen_from = surroundings.check_static(poses, far)
        # The sensors may never see behind the robot, so a detour must not reverse into unseen
        # space.
        if (
            unseen_from < len(arcs)
            and arcs[unseen_from] < local_path.detour_end
            and not self.may_reverse_unseen
        ):
            gaps[unseen_from] = (
                -far if local_path.sign_at(arcs[unseen_from]) < 0 else gaps[unseen_from]
            )
        return arcs, gaps

    def is_tight(self, arcs: Array, gaps: Array, pose: Array, limit: float) -> np.ndarray:
        """Which arcs are too near an obstacle. The robot may leave one that it starts too near."""
        now = float(self._around.check_static(pose[None], limit).gaps[0])
        limits = np.where(arcs < arcs[0] + 2 * self._around.size, min(limit, now), limit)
        result: np.ndarray = gaps < limits - self.tolerated
        return result

    def rejoin_arc(
        self, local_path: LocalPath, arcs: Array, gaps: Array, earliest: float, end: float
    ) -> float:
        """The arc where a detour has room to rejoin the path."""
        is_near = gaps < self._around.margin + self.tolerated
        is_roomy = np.convolve(is_near, np.ones(5), "full")[2 : 2 + len(arcs)] == 0
        choices = arcs[is_roomy & (arcs >= earliest)]
        if len(choices) and local_path.detour_end > local_path.progress:
            # The last detour has failed, so what is still unseen may be the inside of something.
            near = choices[choices < choices[0] + _INSIDE * self._around.size]
            is_seen = [
                not self._around.is_unseen(x, y) for x, y, _ in local_path.poses(near).tolist()
            ]
            return float(near[np.argmax(is_seen)])
        return float(choices[0]) if len(choices) else max(min(earliest, end), float(arcs[-1]))

    def margin_deficit(self, goal: Array, yaw: float) -> float:
        """How far the body falls short of its margin at the goal, in its best heading."""
        places = np.tile(goal, (12, 1))
        places[:, 2] = np.arange(12) * math.pi / 6 if math.isnan(yaw) else yaw
        margin = self._around.margin
        return margin - float(
            self._around.check_static(places, 2 * margin + self._around.size).gaps.max()
        )

    def is_off_path(
        self, local_path: LocalPath, pose: Array, final_yaw: float, is_new: bool
    ) -> bool:
        """Whether a car needs a manoeuvre to get on to its path, or to reach the goal's pose."""
        radius, start = (
            self._robot.mobility.turning_radius,
            min(local_path.progress, local_path.length),
        )
        here, ahead = local_path.poses(
            start + np.array([1e-6, min(3 * self._around.size, local_path.remaining)])
        )
        turn = math.acos(max(math.cos(pose[2] - here[2]), math.cos(pose[2] - ahead[2])))
        if is_new and len(local_path.points) == 2:
            final_turn = 0.0 if math.isnan(final_yaw) else math.acos(math.cos(final_yaw - ahead[2]))
            return turn > min(0.12 * local_path.remaining / radius, 0.6) or final_turn > 0.05
        return (
            turn > _OFF_PATH or math.dist(pose[:2], here[:2]) > 3 * self._around.size + 2 * radius
        )


def _filled_in(arcs: Array, poses: Array, reach: float, spacing: float) -> tuple[Array, Array]:
    """Interpolate poses, so that no point of the body moves more than `spacing` between two."""
    moves = poses[1:] - poses[:-1]
    moves[:, 2] -= math.tau * np.rint(moves[:, 2] / math.tau)
    strides = np.hypot(moves[:, 0], moves[:, 1]) + reach * np.abs(moves[:, 2])
    counts = np.minimum(np.maximum(np.ceil(strides / spacing), 1), _MOST_BETWEEN).astype(int)
    steps = np.column_stack((arcs[1:] - arcs[:-1], moves)) / counts[:, None]
    rows = np.concatenate(([[arcs[0], *poses[0]]], steps.repeat(counts, 0))).cumsum(0)
    return np.minimum(rows[:, 0], arcs[-1]), rows[:, 1:]
