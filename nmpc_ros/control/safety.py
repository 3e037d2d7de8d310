"""The safety rule: after a command, braking must bring the body to rest in space that is known to
be free, and clear of where movers may be by then."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.integrators.stepper import Stepper
from nmpc_ros.navigation.navigator import UNSEEN_AHEAD
from nmpc_ros.robots.robot import GroundRobot, Robot
from nmpc_ros.world.clearance import WALKING
from nmpc_ros.world.surroundings import Surroundings, filled_in

_OF_MARGIN = 0.25  # that is never given up
_GIVE = 3e-3  # m by which a robot that is too near already may come nearer as it leaves
_STILL = 0.07  # m/s
_SWAY = 0.25  # the share of its speed by which a mover may leave its course
_LONGEST = 120.0  # s of braking
TOUCHES, CROSSES = "no plan found that clears the obstacles", "it gives way to something that moves"
DIVERGES = "the model cannot be integrated along the plan"


class Safety:
    def __init__(self, robot: Robot, surroundings: Surroundings) -> None:
        self._robot, self._surroundings = robot, surroundings
        self._stepper = Stepper(robot.problem)
        self.forget()

    def forget(self) -> None:
        self._stepper.forget()
        self.unseen = math.nan, math.nan  # a point of what the last check found unseen
        self._floor = -math.inf  # the least spare gap that is allowed

    def course(self, state: Array, commands: list[Array]) -> Array:
        """The poses, a step apart, under these commands and then `rest` until it stands."""
        robot, horizon, step = self._robot, self._robot.problem.horizon, self._robot.problem.step
        parts, reach = [robot.poses(state)[None]], self._surroundings.body.reach
        for first in range(0, math.ceil(_LONGEST / step), horizon):
            inputs, given = np.tile(robot.rest, (horizon, 1)), commands[first : first + horizon]
            if given:
                inputs[: len(given)] = given
            states = self._stepper.roll_out(state, inputs)
            state, poses = states[-1], robot.poses(states)
            parts.append(poses[1:])
            dx, dy, turn = (poses[-1] - poses[-2]).tolist()
            if (
                len(given) < horizon
                and not math.hypot(dx, dy, reach * turn) > 0.015 * _STILL * step
            ):
                break
        poses = np.vstack(parts)
        left = np.abs(poses - poses[-1]) @ (1.0, 1.0, reach)
        return np.vstack([poses[: max(np.count_nonzero(~(left < 1e-3)), 1)], poses[-1]])

    def objection(self, poses: Array, start: float, settings: ControllerSettings) -> str:
        """Why the robot may not stop through these poses, a step apart from `start`; or nothing."""
        if not np.isfinite(poses).all():
            return DIVERGES
        clearance, body = self._surroundings.clearance, self._surroundings.body
        kept = _OF_MARGIN * settings.margin
        now, least, entering = self._survey(poses, start, clearance.is_standing, kept)
        if least < self._lowered_floor(now) - 1e-5:
            return TOUCHES
        if entering > settings.unseen_speed:
            return UNSEEN_AHEAD
        if clearance.speeds.any():
            strides = np.abs(np.diff(poses, axis=0)) @ (1.0, 1.0, body.reach - body.radius)
            steps = int(np.flatnonzero(strides > _STILL * settings.step).max(initial=-1)) + 1
            if steps and self._meets_mover(poses[: steps + 1], start, kept, settings.step):
                return CROSSES
        return ""

    def collision(self, poses: Array, start: float, settings: ControllerSettings) -> str:
        """The same for a whole plan, which may come as near as it likes without touching."""
        everything = np.ones(len(self._surroundings.clearance.ellipses), bool)
        now, least, entering = self._survey(poses, start, everything, 0.0)
        if least < min(now - _GIVE, 0.0):
            return TOUCHES
        is_checked_later = isinstance(self._robot, GroundRobot)
        return UNSEEN_AHEAD if entering > settings.unseen_speed and not is_checked_later else ""

    def _survey(
        self, poses: Array, start: float, ellipses: np.ndarray, kept: float
    ) -> tuple[float, float, float]:
        """The gap to spare beyond `kept`, now and at its least, to the grid's obstacles and the
        chosen ellipses; and the most speed from where the body enters unseen space."""
        surroundings, body = self._surroundings, self._surroundings.body
        now, least, entering = math.inf, math.inf, 0.0
        if surroundings.chart.grid is not None:
            # A mark stands for a surface that may reach half a cell further.
            cell = surroundings.chart.cells.cell
            dense, places = filled_in(poses, body.reach - body.radius, 0.5 * cell)
            needed = max(kept, 0.5 * cell)
            gaps, unseen_from, self.unseen = surroundings.survey(dense, needed + cell)
            now, least = gaps[0] - needed, gaps.min() - needed
            if unseen_from < len(dense):
                moves = np.diff(poses[max(math.ceil(places[unseen_from]) - 1, 0) :, :2], axis=0)
                entering = np.hypot(*moves.T).max(initial=1e-9) / self._robot.problem.step
        if ellipses.any():
            at_start, along = (
                surroundings.clearance.gaps(some, start)[ellipses].min() - kept
                for some in (poses[:1], poses)
            )
            now, least = min(now, at_start), min(least, along)
        return now, least, entering

    def _lowered_floor(self, spare: float) -> float:
        """A robot that is too near may leave, but never works its way deeper."""
        is_new = spare < self._floor - 3 * _GIVE
        self._floor = min(spare - _GIVE if is_new else max(self._floor, spare - _GIVE), spare, 0.0)
        return self._floor

    def _meets_mover(self, poses: Array, start: float, kept: float, step: float) -> bool:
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
