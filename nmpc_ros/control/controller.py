"""The control cycle of a robot that follows a global path among obstacles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nmpc_ros.control import kalman
from nmpc_ros.control.cycle import DEAD_RECKONING, Cycle
from nmpc_ros.control.horizon_estimator import make_estimator
from nmpc_ros.control.optimiser import Optimiser
from nmpc_ros.control.robot_supervisor import RobotSupervisor
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import Command, staleness
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.precompile import precompiling
from nmpc_ros.core.qp.common import interior_point
from nmpc_ros.core.solvers.common import run
from nmpc_ros.core.solvers.parallel_shooting import candidates
from nmpc_ros.navigation import dodging, grid_astar, lookout, polyline, profile
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.navigation.local_path import LocalPath
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.navigator import UNSEEN_AHEAD, Navigator
from nmpc_ros.navigation.set_points import SetPoints
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.perception.ellipse import Ellipse, Obstacle
from nmpc_ros.perception.occupancy import Occupancy
from nmpc_ros.perception.view import View
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import GroundRobot, Situation

# A second process compiles these modules' kernels while this one compiles the optimiser's.
_GROUND_MODULES = interior_point, kalman, dodging, lookout, polyline, profile, grid_astar
_FLYING_MODULES, _FIXED_BASE_MODULES = (
    (interior_point, candidates, run, kalman),
    (interior_point, run, kalman),
)
_STILL = 0.01  # m/s
_SHOWN = 2.0  # m, up to which the gap to the grid is reported


class Controller(Cycle):
    _optimiser: Optimiser
    _supervisor: RobotSupervisor
    has_ended: bool  # the global path is finished, so the robot stands until it gets another
    _obstacle_stamp: float
    _newest: float  # the stamp of the newest odometry, even if it was rejected
    _odometry: Odometry  # the last that the estimator accepted
    _checkpointed = (
        f"{Cycle._checkpointed} has_ended _navigator _surroundings _supervisor _newest "
        "_resting_since _steps_since_rest"
    )

    def __init__(self, settings: ControllerSettings, *, real_time: bool = True) -> None:
        self.system = self.robot = robot = find_robot(settings.robot)
        robot.build(settings.horizon, settings.step, settings.integration)
        robot.tune(settings.tuning)
        navigation: Any = Navigator if isinstance(robot, GroundRobot) else SetPoints
        others = _FLYING_MODULES if robot.is_mobile else _FIXED_BASE_MODULES
        with precompiling(*(_GROUND_MODULES if navigation is Navigator else others)):
            self._surroundings = around = Surroundings(
                settings.step, settings.body, settings.margin
            )
            self._optimiser = Optimiser(robot, around, settings, real_time)
            self._supervisor = RobotSupervisor(robot, around, settings)
            self._navigator: Navigator | SetPoints = navigation(robot, around, settings)
            self._estimator = make_estimator(robot, settings)
        super().__init__(settings, real_time)

    def tune(self, settings: ControllerSettings) -> None:
        self._navigator.tune(settings)
        super().tune(settings)
        self._surroundings.tune(settings.body, settings.margin)

    def set_global_path(self, global_path: GlobalPath, *, is_update: bool = False) -> None:
        """While driving, the same path changes nothing, and a similar one counts as an update."""
        self.listener(("route", (global_path, is_update)))
        navigator, is_under_way = self._navigator, not self.has_ended
        if is_under_way and global_path.is_like(navigator.global_path):
            return
        is_update = is_under_way and (is_update or navigator.is_update(global_path))
        navigator.set_global_path(global_path, is_update=is_update)
        self._is_prepared = False
        if self.has_ended or len(global_path.points) == 0:
            self.mode, self.reason, self.has_ended = Mode.IDLE, "no goal", False

    def observe(self, odometry: Odometry) -> None:
        """Odometry that is no newer than the last is ignored."""
        self.listener(("measurement", odometry))
        if odometry.stamp <= self._newest:
            return
        jumps, self._newest = self._estimator.jumps, odometry.stamp
        self._estimator.update(odometry.stamp, self.robot.measure(odometry))
        self._odometry = odometry if odometry.stamp == self._estimator.stamp else self._odometry
        if self._estimator.jumps != jumps:
            self._surroundings.forget_after_jump()
            self._navigator.relocate(self.robot.poses(self._estimator.state))
            self._drop_plans()

    def set_view(self, view: View) -> None:
        if view.stamp < self._obstacle_stamp or not self.robot.is_mobile:
            return
        self.listener(("view", view))
        self._obstacle_stamp, self._obstacle_fault = view.stamp, view.fault
        self._surroundings.take(view)
        self._has_new_view = True

    def reset(self) -> None:
        self.mode, self.reason, self.has_ended = Mode.IDLE, "no goal", False
        self._navigator.set_global_path(self.settings.global_path)
        super().reset()

    def restart(self) -> None:
        self.robot.assume_offset(0.0)
        self._surroundings.clear()
        self._navigator.restart()
        self._obstacle_stamp, self._obstacle_fault, self._has_new_view = -math.inf, "", False
        self._odometry, self._resting_since = Odometry(-math.inf, 0.0, 0.0, 0.0), -math.inf
        self._newest, self._steps_since_rest = -math.inf, 0
        super().restart()

    def command(self, now: float) -> Array:
        sent, start = super().command(now), now + self.settings.delay
        if self._last_command is self.robot.rest:
            self._steps_since_rest, self._resting_since = 0, min(self._resting_since, start)
        else:
            self._steps_since_rest, self._resting_since = self._steps_since_rest + 1, math.inf
        return sent

    def parting_command(self, now: float) -> Array:
        return self.robot.rest

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Call `set_view` first."""
        super().restore(checkpoint)
        self._optimiser.set_local_path(self.local_path)

    def figures(self) -> dict[str, object]:
        return {
            "clearance": round(self.clearance(), 3),
            "offset": round(self.offset, 4),
            "outliers": self.outliers,
        }

    @property
    def local_path(self) -> LocalPath | None:
        """The global path as it is being driven, detours included."""
        return self._navigator.local_path

    @property
    def global_path(self) -> GlobalPath:
        return self._navigator.global_path

    @property
    def is_searching(self) -> bool:
        return self._navigator.is_searching

    @property
    def obstruction(self) -> str:
        """Why the path is blocked, or an empty string."""
        return self._navigator.obstruction

    @property
    def goal_height(self) -> float:
        return self._navigator.goal_height

    @property
    def offset(self) -> float:
        return self._estimator.offset

    @property
    def outliers(self) -> int:
        return self._estimator.outliers

    def clearance(self) -> float:
        """The distance from the robot to the nearest obstacle, at the last odometry."""
        if self._estimator.stamp == -math.inf:
            return math.nan
        pose = self.robot.poses(self._estimator.state[None])
        surroundings = self._surroundings
        gap = float(surroundings.clearance.gaps(pose, self._estimator.stamp).min(initial=math.inf))
        to_grid = float(surroundings.check_grid(pose, _SHOWN).gaps[0])
        return min(gap, to_grid if to_grid < _SHOWN else math.inf)

    def _decide(self, now: float, start: float) -> Command:
        if len(self.global_path.points) == 0 or self.has_ended:
            return self._brake(start, self.mode, self.reason)
        return super()._decide(now, start)

    def _check_inputs(self, now: float, start: float) -> str:
        settings, topic = self.settings, "joint_states" if self.robot.joints else "odom"
        fault = (
            staleness(topic, now - self._estimator.stamp, settings.odometry_timeout)
            or staleness("obstacles", now - self._obstacle_stamp, settings.obstacle_timeout)
            or self._obstacle_fault
        )
        if fault:
            self._navigator.pause(start)
        return fault

    def _drive(self, start: float, state: Array) -> Command:
        navigator = self._navigator
        if self.robot.is_mobile:
            self._surroundings.clear_footprint(self.robot.poses(self._estimator.state))
        if ending := navigator.update(start, state, self._last_command, self._is_at_rest()):
            self.has_ended = True
            return self._brake(start, *ending)
        self._next, stall = (start, state), navigator.stall(start)
        if navigator.wants_rest or (stall and navigator.obstruction):
            return self._brake(start, Mode.STALLED if stall else Mode.DRIVING, stall)
        verdict = self._solve(start, state)
        if isinstance(verdict, str):
            if verdict == UNSEEN_AHEAD:
                navigator.note_unseen(self._supervisor.unseen)
            return self._without_plan(
                start, state, verdict, Mode.STALLED if stall else Mode.STOPPED
            )
        self.mode, self.reason = Mode.STALLED if stall else Mode.DRIVING, stall
        if navigator.is_holding:
            self.mode, self.reason = Mode.REACHED, "at the goal"
        return verdict

    def _is_at_rest(self) -> bool:
        """Judged by odometry. The threshold grows while rest is commanded, to allow for bias."""
        _, _, _, _, forward, sideways, yaw_rate = self._odometry[:7]
        waited = min(self._odometry.stamp - self._resting_since, DEAD_RECKONING)
        return waited >= 0 and math.hypot(forward, sideways, yaw_rate / 2) < _STILL * (
            1 + 2 * waited
        )

    def _is_still_prepared(self) -> bool:
        return self._optimiser.is_prepared_for(self.local_path, self._has_new_view)

    def _look_ahead(self, start: float, state: Array) -> None:
        self._navigator.review(start, self.robot.poses(state), self._last_command)

    def _prepare(self, start: float, state: Array, *, is_routine: bool) -> None:
        self.robot.assume_offset(self._estimator.offset)
        reference = self._navigator.reference(start, state, self._last_command)
        situation = Situation(start, state, self._last_command, self._steps_since_rest)
        self._optimiser.prepare(self.local_path, reference, situation, is_routine=is_routine)
        self._has_new_view = False

    def _dead_reckon(self, start: float) -> Array:
        self.robot.assume_offset(self._estimator.offset)
        return super()._dead_reckon(start)

    def _warm_up(self) -> None:
        """Run two cycles towards an obstacle, so that the first real one has no first-use costs."""
        self.set_global_path(GlobalPath.of([10.0 if self.robot.is_mobile else 0.1, 0.0]))
        grid = Occupancy(np.zeros((200, 200), np.int8), 0.05, -5.0, -5.0)
        for now in (0.0, self._period):
            self.observe(Odometry(now, 0.0, 0.0, 0.0))
            self.set_view(View(now, [Obstacle(0, Ellipse(3.0, 0.0, 0.5, 0.5))], grid))
            self.command(now)
            self.prepare()
