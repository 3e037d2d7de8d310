"""When the path needs the guide, and where the detour should join it again."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.navigation.guide import Body, Guide
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.way import Way
from nmpc_ros.robots.robot import Robot
from nmpc_ros.world.clearance import Clearance

_SPACING = 0.08  # m between the poses that are tested
# m ahead. A path that was given is kept for as long as possible; our own is changed early.
_GIVEN_LOOK, _OWN_LOOK, _FURTHEST = 2.5, 8.0, 14.0
_BEYOND = 1.0  # m of clear path after a blockage, before the detour joins
_TOLERATED = 0.06  # m of a path's lack of clearance that the optimiser makes up itself
_ASTRAY = 1.4  # rad between a car and its path


class Detours:
    def __init__(self, robot: Robot, clearance: Clearance) -> None:
        self._robot, self._clearance = robot, clearance
        self._guide = Guide(is_car=robot.mobility.turning_radius > 0)

    def best_path(
        self,
        path: Way,
        pose: Array,
        final_yaw: float,
        settings: NavigationSettings,
        *,
        is_new: bool,
        is_stuck: bool,
    ) -> tuple[Way, str]:
        """This path or a better one, and what obstructs it if there is no better."""
        mobility, length, need = (
            self._robot.mobility,
            float(path.arcs[-1]),
            settings.radius + settings.margin,
        )
        is_car, start = mobility.turning_radius > 0, min(path.progress, length)
        stop = max(path.guided_until, start + path.remaining)
        arcs = np.append(
            np.arange(start, min(stop, start + _FURTHEST), _SPACING), min(stop, start + _FURTHEST)
        )
        poses = path.poses(arcs)
        gaps = self._clearance.standing(poses)
        now = float(self._clearance.standing(pose[None])[0])
        # It may leave an obstacle that it starts too near.
        blocked = gaps < np.where(arcs < start + 2 * need, min(need, now), need) - _TOLERATED
        in_sight = arcs < max(min(path.guided_until, start + _OWN_LOOK), start + _GIVEN_LOOK)
        # A robot that cannot stop swerves by its routes alone, for as long as it gets on.
        is_blocked = bool((blocked & in_sight).any()) and (is_stuck or not mobility.slowest)
        if not (
            is_blocked
            or is_stuck
            or (is_car and self._is_astray(path, pose, poses, final_yaw, is_new))
        ):
            return path, ""

        earliest = max(path.guided_until, start + _BEYOND + 3 * mobility.turning_radius)
        if is_blocked:
            earliest = max(earliest, arcs[blocked & in_sight][-1] + _BEYOND)
        is_roomy = np.convolve(gaps < need + _TOLERATED, np.ones(5), "full")[2 : 2 + len(arcs)] == 0
        choices = np.flatnonzero(is_roomy & (arcs >= min(earliest, start + _FURTHEST - 3)))
        is_own_end = earliest >= stop and arcs[-1] == stop
        index = choices[0] if len(choices) and not is_own_end else -1
        target, is_goal = poses[index].copy(), arcs[index] >= length
        if is_goal:
            target[2] = final_yaw
            places = np.tile(target, (12, 1))
            places[:, 2] = (
                np.nan_to_num(places[:, 2]) + np.isnan(final_yaw) * np.arange(12) * math.pi / 6
            )
            if self._clearance.standing(places).max() < need - settings.goal_tolerance:
                return path, "the goal is inside an obstacle or its margin"
        elif arcs[index] < path.guided_until:
            target[2] = math.atan2(*(path.points[-1] - target[:2])[::-1])
        is_short = is_goal and math.dist(pose[:2], target[:2]) < mobility.turning_radius
        body = Body(self._clearance.discs, need, now)
        way = self._guide.find(
            pose,
            target,
            self._clearance.standing_ellipses,
            body,
            mobility,
            is_short * mobility.turning_radius,
        )
        if way is None:
            return path, "there is no way through" if is_blocked or is_car else ""
        detour = path.after(way.points, way.signs, arcs[index])
        detour.guided_until += max(path.guided_until - arcs[index], 0.0)
        return detour, ""

    def _is_astray(
        self, path: Way, pose: Array, poses: Array, final_yaw: float, is_new: bool
    ) -> bool:
        """Whether a car needs a manoeuvre to get on to its path, or to meet a goal."""
        radius, ahead = self._robot.mobility.turning_radius, poses[min(len(poses) - 1, 12)]
        turn = math.acos(max(math.cos(pose[2] - poses[0, 2]), math.cos(pose[2] - ahead[2])))
        if is_new and len(path.points) == 2:
            final_turn = 0.0 if math.isnan(final_yaw) else math.acos(math.cos(final_yaw - ahead[2]))
            return turn > min(0.12 * path.remaining / radius, 0.6) or final_turn > 0.05
        is_far = math.dist(pose[:2], poses[0, :2]) > 1 + 2 * radius
        return turn > _ASTRAY or is_far
