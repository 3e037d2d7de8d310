"""The safety rule: after any command, braking must bring the robot to rest in space that is known
to be free, and clear of where moving obstacles may be by then."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from nmpc_ros.control.rollout import Rollout
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.navigation.clearance import WALKING
from nmpc_ros.navigation.navigator import UNSEEN_AHEAD
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import GroundRobot, Robot

KEPT_OF_MARGIN = 0.25  # the fraction of the margin that is never given up
_LEEWAY = 3e-3  # m by which a robot that is already too near may come nearer as it leaves
_STILL = 0.07  # m/s
_SWAY = 0.25  # the fraction of its speed by which an obstacle may deviate from its prediction
COLLIDES = "no plan found that clears the obstacles"
YIELDING = "yielding to an obstacle that moves nearby"
DIVERGES = "the model cannot be integrated along the plan"


class Safety(Checkpointed):
    _checkpointed = "_anchor"

    def __init__(self, robot: Robot, surroundings: Surroundings) -> None:
        self._robot, self._surroundings = robot, surroundings
        self._rollout = Rollout(robot, surroundings)
        self.forget()

    def forget(self) -> None:
        self._rollout.forget()
        self.unseen = math.nan, math.nan  # a point in the unseen space that the last check met
        self._anchor: Array | None = None  # the last pose with enough clearance, or the best since

    def objection(
        self, state: Array, commands: Array, start: float, settings: ControllerSettings
    ) -> str:
        """Why this braking sequence, which begins at `start`, is unsafe; or an empty string."""
        self._rollout.roll_out(state, commands)
        poses = self._rollout.poses
        if not math.isfinite(sum(poses[-1].tolist())):
            return DIVERGES
        clearance, body = self._surroundings.clearance, self._surroundings.body
        kept = KEPT_OF_MARGIN * settings.margin
        now, least, entering = self._check(start, kept, with_moving=False)
        if least < self._floor(now, start, kept) - 1e-5:
            return COLLIDES
        if entering > settings.unseen_speed:
            return UNSEEN_AHEAD
        if clearance.has_moving:
            strides = np.abs(np.diff(poses, axis=0)) @ (1.0, 1.0, body.reach - body.radius)
            steps = int(np.flatnonzero(strides > _STILL * settings.step).max(initial=-1)) + 1
            if steps and self._meets_moving(poses[: steps + 1], start, kept, settings.step):
                return YIELDING
        return ""

    def collision(self, poses: Array, start: float, settings: ControllerSettings) -> str:
        """Like `objection`, for a whole plan. The plan needs no margin, but must not touch."""
        self._rollout.set_poses(poses)
        now, least, entering = self._check(start, 0.0, with_moving=True)
        if least < min(now - _LEEWAY, 0.0):
            return COLLIDES
        is_checked_later = isinstance(self._robot, GroundRobot)
        return UNSEEN_AHEAD if entering > settings.unseen_speed and not is_checked_later else ""

    def _check(self, start: float, kept: float, *, with_moving: bool) -> tuple[float, float, float]:
        """Returns the rollout's first and least gap beyond `kept`, and its highest speed after it
        enters unseen space."""
        surroundings, clearance = self._surroundings, self._surroundings.clearance
        now, least, entering = math.inf, math.inf, 0.0
        if surroundings.local_map.grid is not None:
            # The surface in an occupied cell may reach half a cell further than its stored point.
            cell = surroundings.local_map.cells.cell
            needed = max(kept, 0.5 * cell)
            now, least, entering = self._rollout.check(needed + cell, 0.5 * cell)
            now, least = now - needed, least - needed
            self.unseen = surroundings.checker.unseen_x, surroundings.checker.unseen_y
        if len(clearance.ellipses if with_moving else clearance.standing_ellipses):
            poses, chosen = (
                self._rollout.poses,
                slice(None) if with_moving else clearance.is_standing,
            )
            at_start, along = (
                min(clearance.gaps(some, start)[chosen].tolist()) - kept
                for some in (poses[:1], poses)
            )
            now, least = min(now, at_start), min(least, along)
        return now, least, entering

    def _floor(self, spare: float, start: float, kept: float) -> float:
        """The least gap allowed. A robot that is too near may leave, but not creep deeper.

        The reference is a stored pose and not a stored gap, since noise would ratchet a gap down.
        """
        best = spare
        if spare < 0 and self._anchor is not None:
            poses, unseen = self._rollout.poses.copy(), self.unseen
            self._rollout.set_poses(self._anchor[None])
            best, self.unseen = self._check(start, kept, with_moving=False)[0], unseen
            self._rollout.set_poses(poses)
        if best <= spare:
            best, self._anchor = spare, self._rollout.poses[0].copy()
        return min(best - _LEEWAY, spare, 0.0)

    def _meets_moving(self, poses: Array, start: float, kept: float, step: float) -> bool:
        clearance = self._surroundings.clearance
        is_moving, sways = (
            clearance.speeds > 0,
            _SWAY * np.maximum(clearance.speeds, WALKING) * step,
        )
        if not (is_moving & (clearance.gaps(poses, start) < kept + sways * (len(poses) - 1))).any():
            return False
        ends = np.unique(np.linspace(0, len(poses) - 1, 6).round().astype(int)).tolist()
        return any(
            (
                is_moving & (clearance.gaps(poses[a : b + 1], start + a * step) < kept + sways * b)
            ).any()
            for a, b in pairwise(ends)
        )
