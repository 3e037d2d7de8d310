"""From a route to a reference: progress, detours, arrival and stalls."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.navigation.detours import Detours
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.profile import Profile
from nmpc_ros.navigation.route import Route
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.way import Way
from nmpc_ros.robots.odometry import wrapped
from nmpc_ros.robots.robot import GroundRobot, Reference
from nmpc_ros.world.clearance import Clearance

Ending = tuple[Mode, str] | None

_SLOW = 0.1  # m/s and rad/s
_WELL_WITHIN = 0.5  # of a tolerance, where there is the choice
_MOVED = 0.2  # m
_HESITATION = 1.0  # s without moving, after which it looks for another way
_REVIEW_PERIOD, _SEARCH_PERIOD = 0.2, 1.0  # s; the second follows a search in vain
_MOST_APPROACHES = 6


class Navigator:
    is_holding = False  # a robot on the ground needs no control to stay at its goal
    goal_height = 0.0

    def __init__(
        self, robot: GroundRobot, clearance: Clearance, settings: NavigationSettings
    ) -> None:
        self._robot, self.settings = robot, settings
        self._detours = Detours(robot, clearance)
        self._profile = Profile(settings.horizon, settings.step)
        self.set_route(Route.of([]))

    def set_route(self, route: Route) -> None:
        self.route = route
        self._approaches = 0
        self.path: Way | None = None
        self.restart()

    def restart(self) -> None:
        """After a jump in time or pose. Progress along a path that was given is kept."""
        if len(self.route.points) == 1:
            self.path = None
        self.obstruction = ""  # why there is no way on
        self._is_turning = False  # to the final heading
        self._next_review = self._moved_at = self._stirred_at = -math.inf
        self._anchor = self._rest_pose = np.full(3, math.inf)

    def pause(self, now: float) -> None:
        """Standing for want of data is no stall."""
        self._moved_at = self._stirred_at = now

    def relocate(self, pose: Array) -> None:
        self.restart()
        if self.path is not None:
            self.path.locate(pose)

    def update(self, now: float, state: Array, last_command: Array) -> Ending:
        """Follow the robot. Returns how the route has ended, once it has."""
        pose, twist = self._robot.poses(state), self._robot.twist(last_command)
        if self.path is None:
            self.path = Way.along(self.route, pose, self._robot.mobility)
            if len(self.path.points) == 2 and self._is_there(pose, 1.0):
                return Mode.REACHED, "at the goal"
            self._detour(now, pose, is_new=True)
        self._watch(now, pose)
        path, speed = self.path, math.hypot(*twist[:2])
        path.follow(pose[:2])
        if self._robot.mobility.slowest:
            return self._pass(path, pose, speed)
        has_stopped = now - self._stirred_at > _HESITATION and path.remaining < 2 * _MOVED
        if path.is_last_leg:
            is_slow = max(speed, 0.5 * abs(twist[2])) < _SLOW
            return self._arrive(
                now, pose, is_slow, (path.remaining < 0.02 and is_slow) or has_stopped
            )
        if (path.remaining < 0.04 and speed < 2 * _SLOW) or has_stopped:
            path.next_leg()
            self._moved_at = self._stirred_at = now
        return None

    def review(self, now: float, pose: Array) -> None:
        """Look for another way if this one is blocked, or the robot is getting nowhere on it."""
        if self.path is not None and now >= self._next_review and not self._is_turning:
            self._detour(now, pose, is_stuck=now - self._stirred_at > _HESITATION)

    def stall(self, now: float) -> str:
        """Why the robot is getting nowhere; or nothing."""
        if now - self._moved_at < self.settings.stall_time:
            return ""
        return self.obstruction or f"it has not moved on for {self.settings.stall_time:g} s"

    def reference(self, state: Array, last_command: Array) -> Reference:
        assert self.path is not None
        pose, speed = self._robot.poses(state), self._robot.twist(last_command)[0]
        mobility, yaw, final_yaw = self._robot.mobility, float(pose[2]), float(self.route.yaws[-1])
        if self._is_turning:
            point = self.route.points[-1] if mobility.holonomic else pose[:2]
            return self._profile.at(point, yaw + wrapped(final_yaw - yaw))
        self.path.follow(pose[:2])
        settings, final_yaw = self.settings, yaw if math.isnan(final_yaw) else final_yaw
        return self._profile.along(
            self.path, mobility, settings.cruise_speed, settings.approach, (speed, yaw), final_yaw
        )

    def _watch(self, now: float, pose: Array) -> None:
        if math.dist(pose[:2], self._anchor[:2]) > _MOVED:
            self._anchor, self._moved_at = pose, now
        if math.dist(pose, self._rest_pose) > 0.3 * _MOVED:
            self._rest_pose, self._stirred_at = pose, now
            if self._is_turning:
                self._moved_at = now

    def _errors(self, pose: Array) -> tuple[float, float]:
        """In position and heading, as shares of their tolerances."""
        turn = float(self.route.yaws[-1] - pose[2])
        distance = math.dist(pose[:2], self.route.points[-1]) / self.settings.goal_tolerance
        return distance, 0.0 if math.isnan(turn) else abs(
            wrapped(turn)
        ) / self.settings.heading_tolerance

    def _is_there(self, pose: Array, share: float) -> bool:
        return max(self._errors(pose)) <= share

    def _pass(self, path: Way, pose: Array, speed: float) -> Ending:
        """For a robot that the supervisor must stop as it passes the goal."""
        distance, tolerance = math.dist(pose[:2], path.points[-1]), self.settings.goal_tolerance
        if not path.is_last_leg:
            if path.remaining < tolerance:
                path.next_leg()
        elif distance <= tolerance and path.remaining <= max(
            speed * self.settings.step, tolerance / 2
        ):
            return Mode.REACHED, "at the goal"
        elif path.remaining < -tolerance:
            return Mode.MISSED, f"passed the goal, {distance:.2f} m away; send it again to go round"
        return None

    def _arrive(self, now: float, pose: Array, is_slow: bool, is_at_end: bool) -> Ending:
        assert self.path is not None
        distance, turn = self._errors(pose)
        if self.path.remaining > max(2 * _MOVED, self.settings.goal_tolerance):
            return None  # a lap passes its own goal
        is_settled = now - self._stirred_at > _HESITATION
        is_placed = distance <= (1.0 if is_at_end or self._is_turning else _WELL_WITHIN)
        is_car = self._robot.mobility.turning_radius > 0
        if (
            is_placed
            and is_slow
            and turn <= (1.0 if is_settled or (is_car and is_at_end) else _WELL_WITHIN)
        ):
            return Mode.REACHED, "at the goal"
        if is_placed and not is_car:
            self._is_turning = turn > _WELL_WITHIN or self._is_turning
        elif (is_at_end or self._is_turning) and now >= self._next_review and not self.obstruction:
            if self._approaches == _MOST_APPROACHES:
                return Mode.MISSED, "cannot settle within the goal's tolerances"
            self._approaches += 1
            self.path, self._is_turning = Way.straight(pose, self.route.points[-1]), False
            self._detour(now, pose, is_new=True)
            self._stirred_at = now
        return None

    def _detour(
        self, now: float, pose: Array, is_new: bool = False, is_stuck: bool = False
    ) -> None:
        assert self.path is not None
        before, final_yaw = self.path, float(self.route.yaws[-1])
        if self.settings.heading_tolerance >= math.pi:
            final_yaw = math.nan
        self.path, self.obstruction = self._detours.best_path(
            before, pose, final_yaw, self.settings, is_new=is_new, is_stuck=is_stuck
        )
        if self.path is not before:
            self._stirred_at = now
        self._next_review = now + (
            _SEARCH_PERIOD if self.obstruction or is_stuck else _REVIEW_PERIOD
        )
