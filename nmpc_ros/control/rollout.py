"""The poses through which the robot would brake to rest, checked against the local map."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.core.arrays import Array, Indices, Matrix
from nmpc_ros.core.integrators.stepper import Stepper
from nmpc_ros.core.kernels.loops import bind
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.navigation.collision_checker import CollisionChecker, begin_check, check_pose
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Robot

_LONGEST = 120.0  # s of braking
_AT_REST = 1e-3  # m from where it ends, and m/s
_MOST_BETWEEN = 200  # poses in one step


class _Rollout(Struct):
    checker: CollisionChecker
    states: Matrix  # over one horizon
    pose: Indices  # the indices of x, y and yaw in a state
    poses: Matrix  # a step apart
    count: int
    step: float
    spacing: float  # the furthest that a point of the body moves between two checked poses
    first_gap: float
    least_gap: float
    entering: float  # the highest speed after the body enters unseen space


class Rollout:
    def __init__(self, robot: Robot, surroundings: Surroundings) -> None:
        problem, self._rest = robot.problem, robot.rest
        self._stepper, self._inputs = Stepper(problem), np.tile(robot.rest, (problem.horizon, 1))
        self._starts = range(0, math.ceil(_LONGEST / problem.step), problem.horizon)
        self._rollout = _Rollout(
            checker=surroundings.checker,
            states=np.zeros((problem.horizon + 1, len(problem.initial_state))),
            pose=robot.pose[:3].astype(np.int64),
            poses=np.zeros((len(self._starts) * problem.horizon + 2, 3)),
            step=problem.step,
        )
        self._extend, self._check = bind(_extend, self._rollout), bind(_check, self._rollout)

    @property
    def poses(self) -> Array:
        """A view, valid until the next rollout."""
        return self._rollout.poses[: self._rollout.count]

    def forget(self) -> None:
        self._stepper.forget()

    def set_poses(self, poses: Array) -> None:
        self._rollout.poses[: len(poses)], self._rollout.count = poses, len(poses)

    def roll_out(self, state: Array, commands: Array) -> None:
        """Simulate these commands, and then the robot's `rest` command until it stands."""
        rollout, inputs = self._rollout, self._inputs
        rollout.count = 1
        for first in self._starts:
            given = commands[first : first + len(inputs)]
            inputs[: len(given)], inputs[len(given) :] = given, self._rest
            rollout.states[:] = states = self._stepper.roll_out(state, inputs)
            state = states[-1]
            if self._extend.run(len(given), len(inputs)):
                return

    def check(self, far: float, spacing: float) -> tuple[float, float, float]:
        """Returns the first and the least gap to the grid's obstacles, and the highest speed after
        the body enters unseen space. The checker then holds a point of that space."""
        rollout = self._rollout
        begin_check(rollout.checker, far, with_ellipses=False)
        rollout.spacing = spacing
        self._check.run()
        return rollout.first_gap, rollout.least_gap, rollout.entering


def _extend(rollout: _Rollout, commanded: int, horizon: int) -> int:
    """Append the states' poses. If the robot has stopped, trim the poses at rest and return 1."""
    poses, first, reach = rollout.poses, rollout.count - 1, rollout.checker.footprint.reach
    for k in range(horizon + 1):
        for axis in range(3):
            poses[first + k, axis] = rollout.states[k, rollout.pose[axis]]
    rollout.count = first + horizon + 1
    end, before = poses[first + horizon], poses[first + horizon - 1]
    square = (end[0] - before[0]) ** 2 + (end[1] - before[1]) ** 2
    if (
        commanded == horizon
        or square + (reach * (end[2] - before[2])) ** 2 > (_AT_REST * rollout.step) ** 2
    ):
        return 0
    moving = 1
    for k in range(rollout.count):
        left = abs(poses[k, 0] - end[0]) + abs(poses[k, 1] - end[1])
        if not left + reach * abs(poses[k, 2] - end[2]) < _AT_REST:
            moving = k + 1
    for axis in range(3):
        poses[moving, axis] = end[axis]
    rollout.count = moving + 1
    return 1


def _check(rollout: _Rollout) -> int:
    checker, (x, y, yaw) = rollout.checker, rollout.poses[0]
    has_entered = check_pose(checker, x, y, yaw)
    rollout.first_gap = rollout.least_gap = checker.gap
    longest = 1e-9
    for k in range(1, rollout.count):
        (x, y, yaw), after = rollout.poses[k - 1], rollout.poses[k]
        dx, dy, turn = after[0] - x, after[1] - y, after[2] - yaw
        move = math.sqrt(dx * dx + dy * dy)
        stride = move + (checker.footprint.reach - checker.footprint.radius) * abs(turn)
        parts = max(math.ceil(min(stride / rollout.spacing, _MOST_BETWEEN)), 1)
        for part in range(1, parts + 1):
            share = part / parts
            has_entered |= check_pose(checker, x + share * dx, y + share * dy, yaw + share * turn)
            rollout.least_gap = min(rollout.least_gap, checker.gap)
        longest = max(longest, move) if has_entered else longest
    rollout.entering = longest / rollout.step if has_entered else 0.0
    return 0
