"""Decides when the local path needs replanning, and where a detour rejoins it."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.navigation.grid_astar import FOUND, UNFINISHED
from nmpc_ros.navigation.local_path import Detour, LocalPath
from nmpc_ros.navigation.local_planner import LocalPlanner, Request
from nmpc_ros.navigation.lookout import swerves
from nmpc_ros.navigation.path_checker import PathChecker
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Robot

# s; the second limits retries and searches for a shortcut.
_REVIEW_PERIOD, _SEARCH_PERIOD = 0.2, 1.0
# Look-ahead distances and search borders, in units of `Surroundings.size`. A path that was given is
# kept as long as possible and left by little. A path that we planned is replanned early, and may go
# as far round as it must.
_GIVEN_LOOK, _OWN_LOOK, _FURTHEST = 7, 24, 40
_GIVEN_BORDER, _OWN_BORDER = 12, 48
_BEYOND = 3  # sizes of clear path after a blockage, before the detour rejoins
_LEAD = 0.3  # s of the path that are kept, since the robot drives on during the search
_UNDER_WAY = 0.3  # m/s
_MOST_BLACKLISTED = 16
_BETTER = 0.85  # a shortcut must cost less than this fraction, so that the robot does not dither
NO_PATH = "no collision-free path was found"
GOAL_TAKEN = "the goal is inside an obstacle or its margin"


class Motion(NamedTuple):
    pose: Array
    speed: float = 0.0  # along the local path
    is_stuck: bool = False


class _Search(NamedTuple):
    request: Request
    to_go: float  # the path length left where the detour rejoins
    tight_at: float  # the path length left at the blockage; -inf if there is none
    is_needed: bool  # false if it only looks for a shortcut
    fallback: Detour | None = None


class Detours(Checkpointed):
    _checkpointed = (
        "obstruction stop_to_go _blacklist _run_up _next_review _next_search _accepted _is_new"
    )
    _outcome: int  # the search's status
    obstruction: str  # why the path is blocked
    stop_to_go: float  # the robot must stop with this much of the path left

    def __init__(
        self, robot: Robot, surroundings: Surroundings, settings: NavigationSettings
    ) -> None:
        self._robot, self._around, self.settings = robot, surroundings, settings
        needs_hybrid = robot.mobility.turning_radius > 0 or not settings.body.is_round
        self._planner = LocalPlanner(surroundings, settings.period, needs_hybrid)
        self._checker = PathChecker(robot, surroundings)
        self.restart()

    def restart(self, attempt: int = 0) -> None:
        """Call this for a new local path. Each attempt at a goal takes a longer run-up."""
        self._blacklist: deque[tuple[float, float, float]] = deque(maxlen=_MOST_BLACKLISTED)
        self._run_up = 1 + attempt / 2
        self._search: _Search | None = None
        self._next_review = self._next_search = self.stop_to_go = -math.inf
        self._accepted = math.inf  # the least gap along the detour, when it was found
        self.obstruction, self._is_new = "", True

    @property
    def is_busy(self) -> bool:
        return self._search is not None

    @property
    def is_searching(self) -> bool:
        return self._search is not None and self._search.is_needed

    def review(
        self, local_path: LocalPath, now: float, motion: Motion, final_yaw: float
    ) -> LocalPath:
        """Returns this local path or a better one. Call it once in each cycle.

        While the robot is moving, examining, searching and concluding each get their own cycle.
        """
        self._planner.new_cycle()
        self._checker.may_reverse_unseen = self.settings.unseen_speed > 0
        is_urgent, has_worked = self._is_new or motion.is_stuck or motion.speed < _UNDER_WAY, False
        if not self.is_searching and now >= self._next_review:
            self._next_review, has_worked = now + _REVIEW_PERIOD, True
            if search := self._examine(local_path, now, motion, final_yaw):
                self._start(search)
            self._is_new = False
        while self._search and (is_urgent or not has_worked):
            if self._outcome == UNFINISHED:
                if (outcome := self._planner.work()) == UNFINISHED:
                    break
                self._outcome = outcome
            else:
                search, self._search = self._search, None
                local_path = self._conclude(
                    search, self._outcome == FOUND, local_path, now, motion, final_yaw
                )
            has_worked = True
        if self._search and self._search.is_needed:
            self.stop_to_go = self._search.tight_at
        return local_path

    def _start(self, search: _Search) -> None:
        self._search, self._outcome = search, UNFINISHED
        self._planner.start(search.request, self._robot.mobility)

    def _examine(
        self, local_path: LocalPath, now: float, motion: Motion, final_yaw: float
    ) -> _Search | None:
        mobility, size, start = (
            self._robot.mobility,
            self._around.size,
            min(local_path.progress, local_path.length),
        )
        stopping = motion.speed**2 / min(mobility.acceleration, mobility.braking)
        end = (
            local_path.stop_after(local_path.detour_end)
            if local_path.detour_end > start
            else start + local_path.remaining
        )
        arcs, gaps = self._checker.gaps(
            local_path, motion.pose, min(end, start + _FURTHEST * size + stopping), final_yaw
        )
        given, own = (start + look * size + stopping for look in (_GIVEN_LOOK, _OWN_LOOK))
        limit = min(self._around.margin, self._accepted + self._checker.tolerated / 2)
        is_tight = self._checker.is_tight(arcs, gaps, motion.pose, limit)
        tight = arcs[is_tight & (arcs <= max(min(local_path.detour_end, own), given))]
        is_blocked = len(tight) > 0 and (motion.is_stuck or not swerves(mobility, self._around))
        is_off_path = mobility.turning_radius > 0 and self._checker.is_off_path(
            local_path, motion.pose, final_yaw, self._is_new or bool(self.obstruction)
        )
        if not (is_blocked or is_off_path):
            self.obstruction, self.stop_to_go = "", -math.inf
        is_needed = is_blocked or is_off_path or motion.is_stuck
        is_ours = local_path.detour_end >= local_path.length - 1e-6
        may_shorten = (
            is_ours
            and len(local_path.points) > 2
            and local_path.to_go > _BEYOND * size
            and not mobility.turning_radius
        )
        is_newly_blocked = (is_blocked or is_off_path) and not self.obstruction
        if not is_newly_blocked:
            if now < self._next_search or not (is_needed or (may_shorten and not self._search)):
                return None
            self._next_search = now + _SEARCH_PERIOD

        ahead = arcs < start + 2 * size
        if (
            motion.is_stuck
            and gaps[ahead].min() < self._around.margin + self._checker.tolerated / 2
        ):
            x, y, _ = local_path.pose(
                arcs[ahead][gaps[ahead].argmin()] + self._around.body.reach / 2
            )
            self._blacklist.append((x, y, size / 2))
        tight_at = (
            local_path.length - tight[0]
            if is_blocked
            else local_path.to_go
            if is_off_path
            else -math.inf
        )
        earliest = max(local_path.detour_end, start + _BEYOND * size + 3 * mobility.turning_radius)
        earliest = max(earliest, tight[-1] + _BEYOND * size) if is_blocked else earliest
        arc = (
            end
            if earliest >= end
            else self._checker.rejoin_arc(local_path, arcs, gaps, earliest, end)
        )
        target, near_enough = local_path.pose(arc), 0.0
        if arc >= local_path.length - 1e-6:
            target[2], deficit = final_yaw, self._checker.margin_deficit(target, final_yaw)
            if deficit > self.settings.goal_tolerance:
                self.obstruction, self.stop_to_go = GOAL_TAKEN, tight_at
                return None
            near_enough = self.settings.goal_tolerance * (deficit > -self._checker.tolerated)
        request = self._request(
            local_path, motion, target, local_path.length - tight_at, is_off_path
        )
        border = (_OWN_BORDER if is_ours else _GIVEN_BORDER) * size + 3 * mobility.turning_radius
        request = request._replace(near_enough=near_enough, border=border)
        return _Search(request, local_path.length - arc, tight_at, is_needed)

    def _request(
        self,
        local_path: LocalPath,
        motion: Motion,
        target: Array,
        blocked_at: float,
        is_off_path: bool,
    ) -> Request:
        (pose, speed, is_stuck), mobility = motion, self._robot.mobility
        radius, lead, yaw = mobility.turning_radius, pose[None, :2], float(pose[2])
        ahead = min(
            speed * _LEAD,
            local_path.remaining,
            blocked_at - local_path.progress - self._around.size,
        )
        is_on_path = (
            math.dist(pose[:2], local_path.pose(local_path.progress)[:2]) < self._around.size / 2
        )
        keeps_on = is_on_path and not (is_stuck or is_off_path) and (radius or local_path.sign > 0)
        if keeps_on and ahead > self._around.local_map.cells.cell:
            poses = local_path.poses(
                local_path.progress
                + np.linspace(0, ahead, math.ceil(5 * ahead / self._around.size) + 1)
            )
            lead, yaw = poses[:, :2], float(poses[-1, 2])
        is_short = math.dist(pose[:2], target[:2]) < radius
        return Request(
            lead,
            local_path.sign if len(lead) > 1 else 1.0,
            yaw,
            target,
            near_enough=0.0,
            border=0.0,
            turning=0.0 if mobility.holonomic else 1.0 + speed,
            is_hybrid=radius > 0,
            shortest=is_short * radius * self._run_up,
            blacklist=tuple(self._blacklist),
            may_reverse_unseen=self._checker.may_reverse_unseen,
        )

    def _conclude(
        self,
        search: _Search,
        is_found: bool,
        local_path: LocalPath,
        now: float,
        motion: Motion,
        yaw: float,
    ) -> LocalPath:
        """Returns the local path to drive now. It may start another search."""
        request, arc = search.request, local_path.length - search.to_go
        detour = self._planner.detour() if is_found else search.fallback
        if detour is None:
            if search.is_needed and self._around.local_map.drop_remembered():
                self._start(search)  # odometry may have drifted since those were seen
            elif search.tight_at > -math.inf or (request.is_hybrid and search.is_needed):
                self.obstruction, self.stop_to_go = NO_PATH, search.tight_at
                self._next_search = now + _SEARCH_PERIOD
            return local_path
        if np.ptp(detour.points, axis=0).max() < 1e-3:
            return local_path  # the robot is already at the target
        target, size = request.target[:2], self._around.size
        if math.dist(local_path.pose(arc)[:2], target) > size or arc < local_path.progress:
            return local_path  # the global path changed during the search
        if math.dist(detour.points[-1], target) > size:  # the detour ends at the local map's edge
            points, signs = np.vstack([detour.points, target]), np.append(detour.signs, 1)
            detour = detour._replace(points=points, signs=signs)
        if not request.is_hybrid and local_path.sign < 0 and local_path.sign_at(arc) < 0:
            # On a reversing leg the detour is reversed too, if all of it has been seen.
            back = local_path.after(detour._replace(signs=-np.abs(detour.signs)), arc)
            poses = back.poses(np.linspace(0, back.detour_end, 50))
            if self._around.check_grid(poses, 0.0).unseen_from == len(poses):
                detour = detour._replace(signs=-np.abs(detour.signs))
        new = local_path.after(detour, arc)
        new.follow(motion.pose[:2], 4 * size + motion.speed)
        arcs, gaps = self._checker.gaps(
            new, motion.pose, min(new.detour_end, _FURTHEST * size), yaw
        )
        least = float(gaps[arcs > new.progress + 2 * size].min(initial=math.inf))
        # Grid A* knows only the body's width, and not the room that it needs to turn.
        is_exact = request.is_hybrid or self._around.body.is_round
        limit = self._around.margin - self._checker.tolerated / 2
        if not is_exact and self._checker.is_tight(arcs, gaps, motion.pose, limit).any():
            fits = not self._checker.is_tight(
                arcs, gaps, motion.pose, self._checker.tolerated
            ).any()
            if search.is_needed:
                again = request._replace(is_hybrid=True, turning=0.0)
                self._start(search._replace(request=again, fallback=detour if fits else None))
            return local_path
        if not search.is_needed and not self._is_shorter(new, local_path):
            return local_path
        self.obstruction, self.stop_to_go, self._accepted = "", -math.inf, least
        self._next_search = now + _SEARCH_PERIOD
        return new

    def _is_shorter(self, new: LocalPath, old: LocalPath) -> bool:
        spacing, far = self._around.size / 4, _OWN_BORDER * self._around.size

        def cost(local_path: LocalPath) -> float:
            arcs = np.arange(
                local_path.progress, min(local_path.length, local_path.progress + far), spacing
            )
            return (
                self._planner.cost(local_path.poses(arcs)[:, :2])
                + local_path.to_go
                - spacing * len(arcs)
            )

        return cost(new) < _BETTER * cost(old) - self._around.size
