"""The control cycle, the same under ROS and without it."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.control import kalman
from nmpc_ros.control.estimator import Estimator
from nmpc_ros.control.health import Health
from nmpc_ros.control.optimiser import Optimiser, Plan
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import Supervisor
from nmpc_ros.control.timing import Timing
from nmpc_ros.kernels.ahead import compiling_ahead
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.navigator import Navigator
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
from nmpc_ros.world.clearance import Clearance
from nmpc_ros.world.ellipse import Ellipse, Obstacle

_RECKONING = 2.0  # s for which the safe action trusts the model without a measurement


class Controller:
    """Each step, call `command`, send its result, and then call `prepare`.

    Times are seconds on any one clock.
    """

    mode: Mode
    has_ended: bool  # the route, so that the robot stands until it gets another
    _obstacle_stamp: float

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
        with compiling_ahead(solve_interior_point, candidates.work, kalman.predict, kalman.update):
            self._clearance = Clearance(settings.step, settings.discs)
            self._navigator: Navigator | SetPoints = navigation(robot, self._clearance, settings)
            self._optimiser = Optimiser(robot, self._clearance, settings, real_time)
            self._estimator = Estimator(robot)
        self._supervisor = Supervisor(robot, self._clearance, settings)
        self._period = settings.period
        self._deadline = self._period if real_time else math.inf
        self.tune(settings)
        self.reset()
        self._warm_up()
        self.reset()

    def tune(self, settings: ControllerSettings) -> None:
        """Take the live parameters, all but the route."""
        self.settings = self._supervisor.settings = self._navigator.settings = settings
        self.robot.tune(settings.tuning)
        self._estimator.tune()
        self._optimiser.tune(settings)
        self._clearance.set_far(2 * (settings.radius + settings.margin) + 0.5)
        self._is_prepared = False

    def set_route(self, route: Route) -> None:
        """The same route again changes nothing while it is being driven."""
        if not self.has_ended and route.is_like(self._navigator.route):
            return
        self._navigator.set_route(route)
        self._is_prepared = False
        if self.has_ended or len(route.points) == 0:
            self.mode, self.reason, self.has_ended = Mode.IDLE, "no goal", False

    def observe(self, odometry: Odometry) -> None:
        jumps = self._estimator.jumps
        self._estimator.update(odometry)
        if self._estimator.jumps != jumps:
            self._navigator.relocate(self.robot.poses(self._estimator.state))
            self._drop_plans()

    def set_obstacles(self, stamp: float, obstacles: Sequence[Obstacle], fault: str = "") -> None:
        """With a `fault`, the obstacles are not to be trusted, and the robot stops."""
        if stamp < self._obstacle_stamp or not self.robot.is_mobile:
            return
        self._obstacle_stamp, self._obstacle_fault = stamp, fault
        self._clearance.set_obstacles(stamp, obstacles)
        self._has_news = True

    def reset(self) -> None:
        """Back to how it was made."""
        self._clearance.set_obstacles(0.0, [])
        self.mode, self.reason, self.has_ended = Mode.IDLE, "no goal", False
        self._navigator.set_route(self.settings.route)
        self.restart()
        self._optimiser.timing, self.failures = Timing(), 0

    def restart(self) -> None:
        """Forget all that depends on the clock or on past commands. The route stays."""
        self.robot.assume_offset(0.0)
        self._estimator.reset()
        self._navigator.restart()
        self._obstacle_stamp, self._obstacle_fault, self._has_news = -math.inf, "", False
        self._last_command, self._steps_since_rest = self.robot.rest, 0
        self._drop_plans()

    def command(self, now: float) -> Array:
        start = now + self.settings.delay
        self._next: tuple[float, Array] | None = None  # the time and state to prepare for
        self._is_routine = False
        command = self._decide(now, start)
        self._estimator.record(start, command)
        self._last_command = command
        self._steps_since_rest = 0 if command is self.robot.rest else self._steps_since_rest + 1
        self._is_prepared = False
        return command

    def prepare(self) -> None:
        """Do the next cycle's work ahead, from where the plan says that the robot will be."""
        if self._next is None:
            return
        start, state = self._next
        self._navigator.review(start, self.robot.poses(state))
        if self._optimiser.has_plan:
            self._prepare(start, state, is_routine=self._is_routine)

    @property
    def plan(self) -> Plan | None:
        """The last plan that passed its check."""
        return self._supervisor.plan

    @property
    def path(self) -> Way | None:
        """The route as it is being driven, detours included."""
        return self._navigator.path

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
        return self._clearance.least(pose, self._estimator.stamp) - self.settings.radius

    def _decide(self, now: float, start: float) -> Array:
        if len(self.route.points) == 0 or self.has_ended:
            return self._brake(start, self.mode, self.reason)
        ages = now - self._estimator.stamp, now - self._obstacle_stamp
        if doubt := self._supervisor.doubt(*ages) or self._obstacle_fault:
            is_waiting = doubt.startswith("nothing") and self.mode in (Mode.IDLE, Mode.WAITING)
            self._navigator.pause(start)
            return self._brake(start, Mode.WAITING if is_waiting else Mode.STOPPED, doubt)
        state = self._estimator.predict(start)
        if not np.isfinite(state).all():
            return self._brake(start, Mode.STOPPED, "the model cannot predict from this odometry")
        navigator, self._next = self._navigator, (start, state)
        if ending := navigator.update(start, state, self._last_command):
            self._next, self.has_ended = None, True
            return self._brake(start, *ending)
        stall = navigator.stall(start)
        if stall and navigator.obstruction:
            return self._brake(start, Mode.STALLED, stall)

        objection = self._solve(start, state)
        if not objection and self.plan is not None:
            self.mode, self.reason = Mode.STALLED if stall else Mode.DRIVING, stall
            if navigator.is_holding:
                self.mode, self.reason = Mode.REACHED, "at the goal"
            after = self.plan.states[1]
            if self._period != self.settings.step:
                after = state + self._period / self.settings.step * (after - state)
            self._next, self._is_routine = (start + self._period, after), True
            first_input: Array = self.plan.inputs[0]
            return first_input
        self.failures += 1
        if self.mode in (Mode.DRIVING, Mode.COASTING, Mode.REACHED):
            command = self._supervisor.stand_in(start)
            if command is not None:
                self.mode, self.reason = Mode.COASTING, objection
                return command
        return self._safe_action(start, Mode.STOPPED, objection)

    def _solve(self, start: float, state: Array) -> str:
        """Returns the supervisor's objection, if it has one."""
        if not self._is_prepared or not self._optimiser.is_prepared_for(self.path, self._has_news):
            self._prepare(start, state, is_routine=False)
        started = time.perf_counter()
        status, plan = self._optimiser.feedback(start, state)
        if (seconds := time.perf_counter() - started) > self._deadline:
            objection = f"the solve was late: it took {1e3 * seconds:.0f} ms"
        else:
            objection = self._supervisor.approve(status, plan)
        # A solver that ran out of time goes on from where it was, or it might never get there.
        if objection and status is not Status.TIME_LIMIT:
            self._optimiser.forget()
        return objection

    def _prepare(self, start: float, state: Array, *, is_routine: bool) -> None:
        self.robot.assume_offset(self._estimator.offset)
        reference = self._navigator.reference(state, self._last_command)
        situation = Situation(start, state, self._last_command, self._steps_since_rest)
        self._optimiser.prepare(self.path, reference, situation, is_routine=is_routine)
        self._is_prepared, self._has_news = True, False

    def _brake(self, start: float, mode: Mode, reason: str) -> Array:
        self._optimiser.forget()
        return self._safe_action(start, mode, reason)

    def _safe_action(self, start: float, mode: Mode, reason: str) -> Array:
        self.mode, self.reason, state = mode, reason, None
        if start - self._estimator.stamp < _RECKONING + self.settings.delay:
            self.robot.assume_offset(self._estimator.offset)
            state = self._estimator.predict(start)
        is_known = state is not None and np.isfinite(state).all()
        return self._supervisor.brake(start, self._last_command, state if is_known else None)

    def _drop_plans(self) -> None:
        self._optimiser.forget()
        self._supervisor.plan, self._is_prepared, self._next = None, False, None

    def _warm_up(self) -> None:
        """Two cycles towards an obstacle, so that the first real one pays no first-use costs."""
        self.set_route(Route.of([10.0 if self.robot.is_mobile else 0.1, 0.0]))
        for now in (0.0, self._period):
            self.observe(Odometry(now, 0.0, 0.0, 0.0))
            self.set_obstacles(now, [Obstacle(0, Ellipse(3.0, 0.0, 0.5, 0.5))])
            self.command(now)
            self.prepare()
