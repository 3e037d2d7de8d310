"""Turns a global path into a ground robot's reference: progress, detours, arrival and stalls."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.navigation.detours import Detours, Motion
from nmpc_ros.navigation.dodging import Dodging
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.goal_checker import GoalChecker
from nmpc_ros.navigation.joining import join, rejoin
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.lookout import Lookout, Outlook
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.profile import FREE_TURN, Profile
from nmpc_ros.navigation.progress_checker import Limits, ProgressChecker
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.odometry import wrapped
from nmpc_ros.robots.robot import GroundRobot, Reference

Ending = tuple[Mode, str] | None

_SLOW = 0.1  # m/s; below this the robot may simply brake
_WELL_WITHIN = 0.5  # it aims for this fraction of each tolerance
_MOST_APPROACHES = 6
UNSEEN_AHEAD = "the path enters space that no sensor has seen"


class Phase(Enum):
    FOLLOWING = auto()
    LOOKING = auto()  # on the spot, towards space that its sensors have not shown
    TURNING = auto()  # on the spot, to the goal's heading
    SETTLING = auto()  # braking; the arrival is judged at rest


class Navigator(Checkpointed):
    is_holding = False  # a robot on the ground needs no control to stay at its goal
    goal_height = 0.0
    _checkpointed = (
        "global_path local_path _phase _approaches _arc _blind_spot _progress _detours _dodging"
    )

    def __init__(
        self, robot: GroundRobot, surroundings: Surroundings, settings: NavigationSettings
    ) -> None:
        self._robot, self._around = robot, surroundings
        self._detours = Detours(robot, surroundings, settings)
        self._profile = Profile(settings.horizon, settings.step)
        self._lookout = Lookout(surroundings)
        self._dodging = None if robot.mobility.slowest else Dodging(surroundings)
        self.global_path, self._settings = GlobalPath.of([]), settings
        self.set_global_path(self.global_path)

    @property
    def obstruction(self) -> str:
        """Why the path is blocked, or an empty string."""
        return self._detours.obstruction

    @property
    def is_searching(self) -> bool:
        return self._detours.is_busy

    @property
    def wants_rest(self) -> bool:
        return self._phase is Phase.SETTLING

    def tune(self, settings: NavigationSettings) -> None:
        self._settings = self._detours.settings = settings

    def set_global_path(self, global_path: GlobalPath, *, is_update: bool = False) -> None:
        """After an update the progress, the manoeuvre and the stall clock carry on."""
        self.global_path = global_path
        if not is_update:
            self.local_path: LocalPath | None = None
            self._joined_path, self._approaches = global_path, 0
            self.restart()

    def is_update(self, global_path: GlobalPath) -> bool:
        settings = self._settings
        distance = max(self._around.size, settings.goal_tolerance)
        return global_path.is_update_of(
            self.global_path, distance, 3 * min(settings.heading_tolerance, 1.0)
        )

    def restart(self) -> None:
        """After a jump in time or pose. Progress along a path that was given is kept."""
        if len(self.global_path.points) == 1:
            self.local_path = None
        self._phase, self._progress = Phase.FOLLOWING, ProgressChecker()
        self._outlook = Outlook(1.0, np.zeros(1))
        self._blind_spot = math.nan, math.nan  # the unseen point that blocks the robot
        self._arc = 0.0  # the progress at the last update
        self._detours.restart()
        if self._dodging:
            self._dodging.forget()

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        self._joined_path = self.global_path

    def pause(self, now: float) -> None:
        self._progress.pause(now)

    def relocate(self, pose: Array) -> None:
        self.restart()
        if self.local_path is not None:
            self._rejoin(self.local_path, pose)

    def update(self, now: float, state: Array, last_command: Array, is_at_rest: bool) -> Ending:
        """Update the progress and the phase. Returns the outcome once the path has ended."""
        pose, (forward, sideways, yaw_rate) = (
            self._robot.poses(state),
            self._robot.twist(last_command),
        )
        speed, goal = math.hypot(forward, sideways), GoalChecker(self.global_path, self._settings)
        if self.local_path is None:
            self._start_local_path(
                join(self.global_path, pose, self._robot.mobility, self._around.size),
                now,
                pose,
                speed,
            )
        elif self._joined_path is not self.global_path:
            self._rejoin(self.local_path, pose)
        assert self.local_path is not None
        self._follow(self.local_path, pose, speed)
        self._note_progress(self.local_path, now, pose, goal)
        if self._phase is Phase.SETTLING:
            return self._judge(now, pose, goal) if is_at_rest else None
        if self._robot.mobility.slowest:
            self._pass(self.local_path, pose, speed, goal)
        else:
            self._advance(self.local_path, now, pose, max(speed, 0.5 * abs(yaw_rate)), goal)
        return None

    def review(self, now: float, pose: Array, last_command: Array) -> None:
        """Replan if the local path is blocked or the robot is stuck on it."""
        if self.local_path is not None and self._phase is Phase.FOLLOWING:
            speed = abs(self._robot.twist(last_command)[0])
            self._review(
                self.local_path, now, Motion(pose, speed, self._progress.is_motionless(now))
            )

    def note_unseen(self, point: tuple[float, float]) -> None:
        """Note that the supervisor rejected a command because of this unseen point."""
        if self._phase is Phase.FOLLOWING:
            self._blind_spot = point

    def stall(self, now: float) -> str:
        """Why the robot has stalled, or an empty string."""
        if not self._progress.idle_for(now) >= self._settings.stall_time:
            return ""
        unseen = UNSEEN_AHEAD if self._is_blocked_by_unseen else ""
        moved = f"no progress for {self._settings.stall_time:g} s"
        return self.obstruction or unseen or moved

    def reference(self, now: float, state: Array, last_command: Array) -> Reference:
        assert self.local_path is not None
        local_path, mobility, goal = (
            self.local_path,
            self._robot.mobility,
            GoalChecker(self.global_path, self._settings),
        )
        pose, (speed, _, yaw_rate) = self._robot.poses(state), self._robot.twist(last_command)
        self._follow(local_path, pose, abs(speed))
        if self._phase in (Phase.TURNING, Phase.SETTLING):
            point = goal.point if mobility.holonomic else pose[:2]
            reference = self._profile.at(point, pose[2] + goal.turn_from(pose))
        else:
            self._outlook = self._lookout.look(
                local_path, mobility, self._settings, self._detours.stop_to_go
            )
            if self._outlook.clear_for < self._around.size / 2 and not self._is_blocked_by_unseen:
                self._blind_spot = self._outlook.unseen
            if self._phase is Phase.LOOKING:
                reference = self._profile.at(pose[:2], pose[2] + self._turn_to_look(pose))
            else:
                final_yaw, settings = self._free_yaw(local_path, pose, goal), self._settings
                reference = self._profile.along(
                    local_path,
                    mobility,
                    settings,
                    (speed, float(pose[2])),
                    final_yaw,
                    self._outlook,
                )
                if self._dodging:
                    motion, limits = (now, pose, speed, yaw_rate), self._profile.speed_limits
                    reference = self._dodging.reference(
                        reference,
                        local_path,
                        limits,
                        motion,
                        mobility,
                        settings.step,
                        settings.unseen_speed,
                    )
        return reference._replace(may_creep=self._is_seen_behind(pose, local_path.sign))

    @property
    def _is_blocked_by_unseen(self) -> bool:
        return not self._settings.unseen_speed and self._around.is_unseen(*self._blind_spot)

    def _start_local_path(
        self, local_path: LocalPath, now: float, pose: Array, speed: float
    ) -> None:
        self.local_path, self._joined_path, self._arc, self._phase = (
            local_path,
            self.global_path,
            local_path.progress,
            Phase.FOLLOWING,
        )
        self._detours.restart(self._approaches)
        self._progress.begin_turn()
        if local_path.to_go <= self._settings.goal_tolerance and GoalChecker(
            self.global_path, self._settings
        ).holds(pose):
            self._phase = Phase.SETTLING
        else:
            self._review(local_path, now, Motion(pose, speed))

    def _rejoin(self, local_path: LocalPath, pose: Array) -> None:
        mobility, size = self._robot.mobility, self._around.size
        self._change_local_path(
            local_path,
            rejoin(local_path, self._joined_path, self.global_path, pose, mobility, size),
        )
        self._joined_path = self.global_path

    def _review(self, local_path: LocalPath, now: float, motion: Motion) -> None:
        new = self._detours.review(
            local_path, now, motion, GoalChecker(self.global_path, self._settings).yaw
        )
        if new is not local_path:
            self._change_local_path(local_path, new)
        if new is not local_path or self._detours.is_searching:
            self._progress.note_activity(now)

    def _change_local_path(self, old: LocalPath, new: LocalPath) -> None:
        """The progress since the last update still counts."""
        self.local_path, self._arc = new, new.progress - (old.progress - self._arc)

    def _follow(self, local_path: LocalPath, pose: Array, speed: float) -> None:
        local_path.follow(pose, 3 * self._around.size + 0.5 * speed)

    def _note_progress(
        self, local_path: LocalPath, now: float, pose: Array, goal: GoalChecker
    ) -> None:
        mobility, settings = self._robot.mobility, self._settings
        turn = abs(wrapped(local_path.pose(local_path.progress + 1e-6).item(2) - pose.item(2)))
        turn = abs(goal.turn_from(pose)) if self._phase is Phase.TURNING else turn
        fastest = min(
            settings.cruise_speed, mobility.fastest if local_path.sign > 0 else mobility.reverse
        )
        if settings.unseen_speed and self._outlook.clear_for < self._around.size:
            fastest = min(fastest, settings.unseen_speed)
        step, self._arc = (
            (local_path.progress - self._arc, local_path.to_go, turn),
            local_path.progress,
        )
        limits = Limits(fastest, mobility.acceleration, mobility.yaw_rate)
        self._progress.note(now, pose, step, limits, (settings.stall_time, self._around.size))

    def _advance(
        self, local_path: LocalPath, now: float, pose: Array, speed: float, goal: GoalChecker
    ) -> None:
        """Move on to the next leg or phase once this one is done."""
        size, is_motionless = self._around.size, self._progress.is_motionless(now)
        is_near = local_path.remaining <= max(size, self._settings.goal_tolerance)
        can_look = local_path.sign > 0 and not self._robot.mobility.turning_radius
        if self._phase is Phase.LOOKING:
            if is_motionless:
                self._blind_spot = math.nan, math.nan
            if not self._is_blocked_by_unseen:
                self._enter(Phase.FOLLOWING, now)
        elif is_motionless and can_look and self._is_blocked_by_unseen:
            self._enter(Phase.LOOKING, now)
        elif is_near and local_path.is_last_leg:  # not sooner: a lap passes its own goal
            is_at_end = is_motionless or (local_path.remaining < 0.06 * size and speed < _SLOW)
            self._arrive(now, goal.errors(pose), speed < _SLOW, is_at_end)
        elif is_near and (
            is_motionless or (local_path.remaining < 0.12 * size and speed < 2 * _SLOW)
        ):
            local_path.next_leg()
            self._enter(Phase.FOLLOWING, now)

    def _arrive(
        self, now: float, errors: tuple[float, float], is_slow: bool, is_at_end: bool
    ) -> None:
        (distance, turn), is_car = errors, self._robot.mobility.turning_radius > 0
        is_turning = self._phase is Phase.TURNING
        can_do_better = not (self._progress.is_motionless(now) or (is_car and is_at_end))
        if distance > (1.0 if is_at_end or is_turning else _WELL_WITHIN):
            if (is_at_end or is_turning) and not self.obstruction:
                self._phase = Phase.SETTLING  # and then it tries again
        elif turn > _WELL_WITHIN and not (is_car or is_turning):
            self._enter(Phase.TURNING, now)
        elif is_slow and (turn <= _WELL_WITHIN or not can_do_better):
            self._phase = Phase.SETTLING

    def _pass(self, local_path: LocalPath, pose: Array, speed: float, goal: GoalChecker) -> None:
        """Arrival for a robot with a minimum speed, which must be braked as it passes the goal."""
        tolerance = self._settings.goal_tolerance
        is_due = local_path.remaining <= max(speed * self._settings.step, tolerance / 2)
        if not local_path.is_last_leg:
            if local_path.remaining < tolerance:
                local_path.next_leg()
        elif (is_due and goal.errors(pose)[0] <= 1) or local_path.remaining < -tolerance:
            self._phase = Phase.SETTLING

    def _enter(self, phase: Phase, now: float) -> None:
        self._phase = phase
        self._progress.note_activity(now)
        if phase is Phase.TURNING:
            self._progress.begin_turn()

    def _judge(self, now: float, pose: Array, goal: GoalChecker) -> Ending:
        distance, turn = goal.errors(pose)
        can_return = not self._robot.mobility.slowest
        if distance <= 1 and (turn <= 1 or not can_return):
            return Mode.REACHED, "at the goal"
        if not can_return:
            off = distance * self._settings.goal_tolerance
            return Mode.MISSED, f"missed the goal by {off:.2f} m; send it again for another attempt"
        if self._approaches == _MOST_APPROACHES:
            return Mode.MISSED, "could not stop within the goal tolerances"
        self._approaches += 1
        self._progress.pause(now)
        self._start_local_path(LocalPath.straight(pose, goal.point), now, pose, 0.0)
        return None

    def _turn_to_look(self, pose: Array) -> float:
        x, y = self._blind_spot
        return 0.0 if math.isnan(x) else wrapped(math.atan2(y - pose[1], x - pose[0]) - pose[2])

    def _free_yaw(self, local_path: LocalPath, pose: Array, goal: GoalChecker) -> float:
        """The yaw in which a holonomic base slides to its goal; NaN if it must face the path."""
        mobility, yaw = self._robot.mobility, float(pose[2]) + goal.turn_from(pose)
        if (
            not (mobility.holonomic and local_path.is_last_leg)
            or self._outlook.clear_for < FREE_TURN
        ):
            return math.nan
        backwards = -math.cos(local_path.pose(local_path.length)[2] - yaw) * local_path.sign
        can_slide = (
            backwards * min(mobility.fastest, self._settings.cruise_speed) / 4
            <= mobility.reverse + 1e-3
        )
        return yaw if can_slide else math.nan

    def _is_seen_behind(self, pose: Array, sign: float) -> bool:
        back, (x, y, yaw) = -sign * self._around.size / 4, pose.tolist()
        return not self._around.covers_unseen(
            x + back * math.cos(yaw), y + back * math.sin(yaw), yaw
        )
