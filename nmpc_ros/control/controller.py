"""The control cycle, the same under ROS and without it."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.control import kalman
from nmpc_ros.control.estimator import Estimator
from nmpc_ros.control.health import Health
from nmpc_ros.control.optimiser import Optimiser, Plan
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import Command, Supervisor
from nmpc_ros.control.timing import Timing
from nmpc_ros.kernels.ahead import compiling_ahead
from nmpc_ros.navigation import flood
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.navigator import UNSEEN_AHEAD, Navigator
from nmpc_ros.navigation.route import Route
from nmpc_ros.navigation.set_points import SetPoints
from nmpc_ros.navigation.way import Way
from nmpc_ros.ocp.integrator import Integrator
from nmpc_ros.ocp.solution import Status
from nmpc_ros.qp.common.interior_point import solve_interior_point
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.robots.robot import GroundRobot, Situation
from nmpc_ros.solvers.parallel_shooting import candidates
from nmpc_ros.world.ellipse import Ellipse, Obstacle
from nmpc_ros.world.occupancy import Occupancy
from nmpc_ros.world.surroundings import Surroundings
from nmpc_ros.world.view import View

_RECKONING = 2.0  # s for which the safe action trusts the model without a measurement
# The loops that a second process compiles: about half of the work.
_OF_MOBILE_ROBOTS = flood.spread, flood.trace
_OF_ALL = solve_interior_point, candidates.work, kalman.predict, kalman.update
_STILL = 0.01  # m/s
_SHOWN = 2.0  # m, up to which the gap to the grid is reported


class Controller:
    """Each step, call `command`, send its result, and then call `prepare`.

    Times are seconds on any one clock.
    """

    mode: Mode
    has_ended: bool  # the route, so that the robot stands until it gets another
    _obstacle_stamp: float
    _odometry: Odometry  # the last that was believed

    def __init__(self, settings: ControllerSettings, *, real_time: bool = True) -> None:
        """Compiles, or loads from the cache, and warms up.

        Without `real_time` a solve has no deadline, so that a simulation repeats exactly.
        """
        integrator = Integrator(
            settings.integrator, settings.points, settings.substeps, settings.lifted
        )
        self.robot = robot = find_robot(settings.robot)
        robot.build(settings.horizon, settings.step, integrator)
        robot.tune(settings.tuning)
        navigation: Any = Navigator if isinstance(robot, GroundRobot) else SetPoints
        with compiling_ahead(*(_OF_MOBILE_ROBOTS if robot.is_mobile else ()), *_OF_ALL):
            self._surroundings = around = Surroundings(
                settings.step, settings.body, settings.margin
            )
            self._navigator: Navigator | SetPoints = navigation(robot, around, settings)
            self._optimiser = Optimiser(robot, around, settings, real_time)
            self._estimator = Estimator(robot)
        self._supervisor = Supervisor(robot, around, settings)
        self._period = settings.period
        self._deadline = self._period if real_time else math.inf
        self.tune(settings)
        self.reset()
        self._warm_up()
        self.reset()

    def tune(self, settings: ControllerSettings) -> None:
        """Take the live parameters, all but the route."""
        self.settings = self._supervisor.settings = settings
        self._navigator.tune(settings)
        self.robot.tune(settings.tuning)
        self._estimator.tune()
        self._optimiser.tune(settings)
        self._surroundings.tune(settings.body, settings.margin)
        self._is_prepared = False

    def set_route(self, route: Route, *, is_update: bool = False) -> None:
        """While one is being driven, the same again changes nothing, and a like one updates it."""
        navigator, is_under_way = self._navigator, not self.has_ended
        if is_under_way and route.is_like(navigator.route):
            return
        is_update = is_under_way and (is_update or navigator.is_update(route))
        navigator.set_route(route, is_update=is_update)
        self._is_prepared = False
        if self.has_ended or len(route.points) == 0:
            self.mode, self.reason, self.has_ended = Mode.IDLE, "no goal", False

    def observe(self, odometry: Odometry) -> None:
        jumps = self._estimator.jumps
        self._estimator.update(odometry)
        self._odometry = odometry if odometry.stamp == self._estimator.stamp else self._odometry
        if self._estimator.jumps != jumps:
            self._surroundings.forget_the_ground()
            self._navigator.relocate(self.robot.poses(self._estimator.state))
            self._drop_plans()

    def set_view(self, view: View) -> None:
        if view.stamp < self._obstacle_stamp or not self.robot.is_mobile:
            return
        self._obstacle_stamp, self._obstacle_fault = view.stamp, view.fault
        self._surroundings.take(view)
        self._has_news = True

    def reset(self) -> None:
        """Back to how it was made."""
        self.mode, self.reason, self.has_ended = Mode.IDLE, "no goal", False
        self._navigator.set_route(self.settings.route)
        self.restart()
        self._optimiser.reset()
        self.failures = 0

    def restart(self) -> None:
        """Forget all that depends on the clock or on past commands. The route stays."""
        self.robot.assume_offset(0.0)
        self._estimator.reset()
        self._surroundings.clear()
        self._navigator.restart()
        self._obstacle_stamp, self._obstacle_fault, self._has_news = -math.inf, "", False
        self._last_command, self._steps_since_rest = self.robot.rest, 0
        self._odometry, self._resting_since = Odometry(-math.inf, 0.0, 0.0, 0.0), -math.inf
        self._preparing = 0.0  # s that the last `prepare` took
        self._drop_plans()

    def command(self, now: float) -> Array:
        self._due = time.perf_counter() + self._deadline - self._preparing
        start, self._preparing = now + self.settings.delay, 0.0
        self._next: tuple[float, Array] | None = None  # the time and state to prepare for
        self._is_routine = False
        wanted, sent = self._decide(now, start)
        self._estimator.record(start, sent)
        self._last_command = wanted
        if wanted is self.robot.rest:
            self._steps_since_rest, self._resting_since = 0, min(self._resting_since, start)
        else:
            self._steps_since_rest, self._resting_since = self._steps_since_rest + 1, math.inf
        self._is_prepared = False
        return sent

    def prepare(self) -> None:
        """Do the next cycle's work ahead, from where the plan says that the robot will be."""
        if self._next is None:
            return
        (start, state), started = self._next, time.perf_counter()
        self._navigator.review(start, self.robot.poses(state), self._last_command)
        if self._optimiser.has_plan:
            self._prepare(start, state, is_routine=self._is_routine)
        self._preparing = time.perf_counter() - started

    @property
    def plan(self) -> Plan | None:
        """The last plan that passed its check."""
        return self._supervisor.plan

    @property
    def way(self) -> Way | None:
        """The route as it is being driven, detours included."""
        return self._navigator.way

    @property
    def route(self) -> Route:
        return self._navigator.route

    @property
    def goal_height(self) -> float:
        return self._navigator.goal_height

    @property
    def offset(self) -> float:
        return self._estimator.offset

    @property
    def outliers(self) -> int:
        return self._estimator.outliers

    @property
    def timing(self) -> Timing:
        return self._optimiser.timing

    @property
    def health(self) -> Health:
        return Health(self.mode, self.reason, self.failures, *self.timing.last_us[:2])

    def clearance(self) -> float:
        """Between the robot and the nearest obstacle, at the last odometry."""
        if self._estimator.stamp == -math.inf:
            return math.nan
        pose = self.robot.poses(self._estimator.state[None])
        surroundings = self._surroundings
        gap = surroundings.clearance.least(pose, self._estimator.stamp)
        to_grid = float(surroundings.survey(pose, _SHOWN).gaps[0])
        return min(gap, to_grid if to_grid < _SHOWN else math.inf)

    def _decide(self, now: float, start: float) -> Command:
        if len(self.route.points) == 0 or self.has_ended:
            return self._brake(start, self.mode, self.reason)
        ages = now - self._estimator.stamp, now - self._obstacle_stamp
        if doubt := self._supervisor.doubt(*ages) or self._obstacle_fault:
            is_waiting = doubt.startswith("nothing") and self.mode in (Mode.IDLE, Mode.WAITING)
            self._navigator.pause(start)
            return self._brake(start, Mode.WAITING if is_waiting else Mode.STOPPED, doubt)
        state, navigator = self._estimator.predict(start), self._navigator
        if not np.isfinite(state).all():
            return self._brake(start, Mode.STOPPED, "the model cannot predict from this odometry")
        if self.robot.is_mobile:
            self._surroundings.stand_at(self.robot.poses(self._estimator.state))
        if ending := navigator.update(start, state, self._last_command, self._is_at_rest()):
            self.has_ended = True
            return self._brake(start, *ending)
        self._next, stall = (start, state), navigator.stall(start)
        if navigator.wants_rest or (stall and navigator.obstruction):
            return self._brake(start, Mode.STALLED if stall else Mode.DRIVING, stall)
        verdict = self._solve(start, state)
        if isinstance(verdict, str):
            return self._without_plan(start, state, verdict, stall)
        self.mode, self.reason = Mode.STALLED if stall else Mode.DRIVING, stall
        if navigator.is_holding:
            self.mode, self.reason = Mode.REACHED, "at the goal"
        assert self.plan is not None
        after = self.plan.states[1]
        if self._period != self.settings.step:
            after = state + self._period / self.settings.step * (after - state)
        self._next, self._is_routine = (start + self._period, after), True
        return verdict

    def _is_at_rest(self) -> bool:
        """By odometry. The longer it has been told to stand, the more of that is noise or bias."""
        _, _, _, _, forward, sideways, yaw_rate = self._odometry[:7]
        waited = min(self._odometry.stamp - self._resting_since, _RECKONING)
        return waited >= 0 and math.hypot(forward, sideways, yaw_rate / 2) < _STILL * (
            1 + 2 * waited
        )

    def _solve(self, start: float, state: Array) -> Command | str:
        """The command, or the supervisor's objection."""
        if not self._is_prepared or not self._optimiser.is_prepared_for(self.way, self._has_news):
            self._prepare(start, state, is_routine=False)
        status, plan = self._optimiser.feedback(start, state)
        if (over := time.perf_counter() - self._due) > 0:
            return f"the plan was late: its cycle took {1e3 * (self._deadline + over):.0f} ms"
        verdict = self._supervisor.approve(status, plan)
        # A solver that ran out of time goes on from where it was, or it might never get there.
        if isinstance(verdict, str) and status is not Status.TIME_LIMIT:
            self._optimiser.forget()
        return verdict

    def _without_plan(self, start: float, state: Array, objection: str, stall: str) -> Command:
        self.failures += 1
        if objection == UNSEEN_AHEAD:
            self._navigator.note_unseen(self._supervisor.unseen)
        may_coast = self.mode in (Mode.DRIVING, Mode.COASTING, Mode.REACHED)
        if may_coast and (command := self._supervisor.stand_in(start, state)):
            self.mode, self.reason = Mode.COASTING, objection
            return command
        return self._safe_action(start, Mode.STALLED if stall else Mode.STOPPED, objection)

    def _prepare(self, start: float, state: Array, *, is_routine: bool) -> None:
        self.robot.assume_offset(self._estimator.offset)
        reference = self._navigator.reference(start, state, self._last_command)
        situation = Situation(start, state, self._last_command, self._steps_since_rest)
        self._optimiser.prepare(self.way, reference, situation, is_routine=is_routine)
        self._is_prepared, self._has_news = True, False

    def _brake(self, start: float, mode: Mode, reason: str) -> Command:
        self._optimiser.forget()
        return self._safe_action(start, mode, reason)

    def _safe_action(self, start: float, mode: Mode, reason: str) -> Command:
        self.mode, self.reason, state = mode, reason, None
        if start - self._estimator.stamp < _RECKONING + self.settings.delay:
            self.robot.assume_offset(self._estimator.offset)
            state = self._estimator.predict(start)
        is_known = state is not None and np.isfinite(state).all()
        return self._supervisor.brake(start, self._last_command, state if is_known else None)

    def _drop_plans(self) -> None:
        self._optimiser.forget()
        self._supervisor.forget()
        self._is_prepared, self._next = False, None

    def _warm_up(self) -> None:
        """Two cycles towards an obstacle, so that the first real one pays no first-use costs."""
        self.set_route(Route.of([10.0 if self.robot.is_mobile else 0.1, 0.0]))
        grid = Occupancy(np.zeros((200, 200), np.int8), 0.05, -5.0, -5.0)
        for now in (0.0, self._period):
            self.observe(Odometry(now, 0.0, 0.0, 0.0))
            self.set_view(View(now, [Obstacle(0, Ellipse(3.0, 0.0, 0.5, 0.5))], grid))
            self.command(now)
            self.prepare()
