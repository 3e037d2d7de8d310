"""The solver in the control cycle: fill in the problem's data, choose a side to pass on, solve."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nmpc_ros.control.avoidance import Avoidance
from nmpc_ros.control.collision_constraints import CollisionConstraints
from nmpc_ros.control.safety import KEPT_OF_MARGIN
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.sides import Sides
from nmpc_ros.control.timing import Timing
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpoint, Checkpointed
from nmpc_ros.core.integrators.stepper import Stepper
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.core.solvers.registry import SOLVERS, make_solver
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import Reference, Robot, Situation

# The robot supplies the first guess and the supervisor handles failures. Gauss-Newton suffices,
# since a potential field is only a small part of a tracking cost.
_ONE_STEP_OPTIONS = {"start_iterations": 0, "hessian": "gauss_newton"}
_MOST_CORRECTIONS = 3  # extra solver steps in one cycle
_AS_PROMISED = 0.01  # m or rad between the model's poses and the step's linear prediction


class Plan(NamedTuple):
    start: float  # when its first input begins to act
    states: Array  # simulated from the inputs, not the solver's linear prediction
    inputs: Array


class BaseOptimiser(Checkpointed, ABC):
    """A checkpoint holds the plan but not the solver's multipliers, which a replay warms up."""

    _checkpointed = "_solver._adaptation"

    def __init__(
        self, problem: Problem, settings: ControllerSettings, real_time: bool, **options: object
    ) -> None:
        self._solver = make_solver(
            problem,
            settings.solver,
            qp=settings.qp,
            threads="auto" if settings.threads == "auto" else int(settings.threads),
            max_iterations=500,
            time_limit=0.5 * settings.period if real_time else math.inf,
            **options,
        )
        self._shifts = settings.period == settings.step
        self.has_plan, self.timing = False, Timing()
        self._preparing = 0.0  # seconds spent since the last feedback
        self.tune(settings)

    def tune(self, settings: ControllerSettings) -> None:
        self._settings = settings
        if self._solver.one_step:
            self._solver.damping = settings.damping

    def forget(self) -> None:
        self.has_plan = False

    def reset(self) -> None:
        self.has_plan, self.timing, self._preparing = False, Timing(), 0.0

    @abstractmethod
    def attempts(self, start: float, state: Array) -> Iterator[tuple[Status, Plan]]:
        """The plan from the feedback phase and then, computed on demand, any corrections of it."""

    def _feedback(self, state: Array) -> Status:
        started = time.perf_counter()
        status, _ = self._solver.feedback(state)
        self.timing.add(self._preparing, time.perf_counter() - started)
        self._preparing = 0.0
        return status

    def checkpoint(self) -> Checkpoint:
        plan = self._solver.states.copy(), self._solver.inputs.copy()
        return super().checkpoint() | {"plan": plan if self.has_plan else None}

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        states, inputs = checkpoint["plan"] or ((), ())
        self.has_plan = np.shape(states) == self._solver.states.shape
        if self.has_plan:
            self._solver.reset(states, inputs)
        super().restore(checkpoint)


class Optimiser(BaseOptimiser):
    _checkpointed = f"{BaseOptimiser._checkpointed} _sides"

    def __init__(
        self,
        robot: Robot,
        surroundings: Surroundings,
        settings: ControllerSettings,
        real_time: bool,
    ) -> None:
        self._robot, self._clearance = robot, surroundings.clearance
        avoidance = Avoidance(robot, self._clearance, settings) if robot.is_mobile else None
        self._rollout, self._wanted = poses = np.zeros((2, settings.horizon + 1, 3))
        self._collisions = (
            CollisionConstraints(robot, surroundings, *poses) if robot.is_mobile else None
        )
        options = _ONE_STEP_OPTIONS if SOLVERS[settings.solver].one_step else {}
        super().__init__(robot.problem, settings, real_time, tolerance=1e-3, **options)
        self._sides = Sides(robot, avoidance, self._solver) if avoidance else None
        self._avoidance, self._stepper = avoidance, Stepper(robot.problem)
        self._local_path: object = None

    def reset(self) -> None:
        """Also forget warm starts that only affect the last digits, so that a run repeats."""
        super().reset()
        self._stepper.forget()
        if self._avoidance:
            self._avoidance.forget()

    def set_local_path(self, local_path: object) -> None:
        """Declare that the restored plan was made for this path."""
        self._local_path = local_path

    def is_prepared_for(self, local_path: object, has_new_view: bool) -> bool:
        """Whether the prepared step still holds, with the obstacles as they are now."""
        if local_path is not self._local_path or not self.has_plan:
            return False
        if not (has_new_view and (self._modes or self._clearance.obstacles)):
            return True
        modes = {obstacle.avoidance for obstacle in self._clearance.obstacles}
        return modes == self._modes and self._keeps_clear(self._solver.states, self._start, 0.5)

    def prepare(
        self, local_path: object, reference: Reference, situation: Situation, *, is_routine: bool
    ) -> None:
        """Run the preparation phase. `is_routine` means that the last cycle went as planned."""
        robot, solver, settings = self._robot, self._solver, self._settings
        (start, state, last_command, _), shift = situation, is_routine and self._shifts
        # With only the grid's obstacles, the old plan converges to a new reference by itself.
        is_new = not self.has_plan or (
            local_path is not self._local_path and bool(self._clearance.obstacles)
        )
        self._local_path, self._start = local_path, start
        self._modes = {obstacle.avoidance for obstacle in self._clearance.obstacles}
        robot.aim(reference, situation)
        if self._avoidance and self._collisions:
            rollout, wanted = self._fill_poses(reference, shift)
            if self._modes or not self._avoidance.is_empty:
                stride = robot.mobility.fastest * settings.step
                self._avoidance.place(rollout, wanted, start, stride, settings)
            self._collisions.place(settings)

        started = time.perf_counter()
        solver.previous_input = last_command
        if not self.has_plan:
            solver.reset(state, np.clip(last_command, *robot.problem.input_limits()))
        if shift:
            solver.prepare(shift=True)
        better = None
        if self._sides:
            better = self._sides.better_plan(
                solver, reference, state, settings.damping, urgent=is_new
            )
        if better is not None:
            solver.reset(better.states, better.inputs)
        if better is not None or not shift:
            solver.prepare()
        self.has_plan = True
        self._preparing += time.perf_counter() - started

    def attempts(self, start: float, state: Array) -> Iterator[tuple[Status, Plan]]:
        """In a hard swerve the linearised step may clear an obstacle that the model hits."""
        solver, status = self._solver, self._feedback(state)
        yield status, (plan := self._rolled_out(start, state))
        for _ in range(_MOST_CORRECTIONS if solver.one_step else 0):
            strays = self._robot.poses(plan.states) - self._robot.poses(solver.states)
            if np.abs(strays).max() < _AS_PROMISED:
                return
            started = time.perf_counter()
            status, _ = solver.feedback(state)
            self.timing.prolong(time.perf_counter() - started)
            if not status.succeeded:
                return
            plan = self._rolled_out(start, state)
            # A tighter plan would only be rejected later, and braking now leaves more room.
            if self._keeps_clear(plan.states, start, KEPT_OF_MARGIN):
                yield status, plan

    def _keeps_clear(self, states: Array, start: float, of_margin: float) -> bool:
        gaps = self._clearance.gaps(self._robot.poses(states), start)
        return bool(gaps.min(initial=math.inf) >= of_margin * self._settings.margin)

    def _rolled_out(self, start: float, state: Array) -> Plan:
        inputs = self._solver.inputs.copy()
        # The QP meets its bounds to a tolerance; an actuator gets them exactly.
        lower, upper = self._robot.first_limits
        np.minimum(np.maximum(first := inputs[0], lower), upper, out=first)
        return Plan(start, self._stepper.roll_out(state, inputs), inputs)

    def _fill_poses(self, reference: Reference, shift: bool) -> tuple[Array, Array]:
        """The poses of the last plan (or of the reference, if there is none) and the reference."""
        rollout, wanted = self._rollout, self._wanted
        wanted[:, :2], wanted[:, 2] = reference.points, reference.headings
        poses = self._robot.poses(self._solver.states[int(shift) :]) if self.has_plan else wanted
        rollout[: len(poses)], rollout[-1] = poses, poses[-1]
        return rollout[: len(poses)], wanted
