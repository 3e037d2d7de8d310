"""The control cycle, which is the same for every controlled system, with or without ROS."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nmpc_ros.control.estimator import Estimator
from nmpc_ros.control.health import Health
from nmpc_ros.control.optimiser import BaseOptimiser, Plan
from nmpc_ros.control.safety import COLLIDES
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import NO_DATA, Command, Supervisor
from nmpc_ros.control.timing import Timing
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.core.ocp.solution import Status
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.robots.controlled_system import ControlledSystem

DEAD_RECKONING = 2.0  # s for which the safe action trusts the model without a measurement

Event = tuple[str, Any]  # an input or output of a controller: its kind and its data


class Cycle(Checkpointed, ABC):
    """In each period, call `command`, send its result unless `is_silent`, then call `prepare`.

    The constructor compiles the kernels, or loads them from the cache, and warms up. Times are
    seconds on any one clock.
    """

    system: ControlledSystem
    mode: Mode
    reason: str
    is_silent = False
    refused: Plan | None = None  # the last cycle's plan, if the supervisor rejected it
    input_fault = ""  # why the last cycle's inputs could not be trusted
    _estimator: Estimator
    _optimiser: BaseOptimiser
    _supervisor: Supervisor
    _next: tuple[float, Array] | None  # the time and state to prepare for
    _dead_reckoning = DEAD_RECKONING
    _checkpointed = (
        "mode reason is_silent failures _last_command _next _is_routine _estimator _optimiser"
    )
    imposed_overrun = -math.inf  # s; a replay sets this to repeat a late cycle

    def __init__(self, settings: ControllerSettings, real_time: bool) -> None:
        """Without `real_time` a solve has no deadline, so that a simulation repeats exactly."""
        self.listener: Callable[[Event], None] = lambda event: None
        self._period = settings.period
        self._deadline = self._period if real_time else math.inf
        self.tune(settings)
        self.reset()
        self._warm_up()
        self.reset()

    def tune(self, settings: ControllerSettings) -> None:
        """Apply the live parameters, except for the goal."""
        self.listener(("tune", settings))
        self.settings = self._supervisor.settings = settings
        self.system.tune(settings.tuning)
        self._estimator.tune()
        self._optimiser.tune(settings)
        self._is_prepared = False

    def reset(self) -> None:
        """Return to the state after construction."""
        self.restart()
        self._optimiser.reset()
        self.failures = 0

    def restart(self) -> None:
        """Forget everything that depends on the clock or on past commands, but keep the goal."""
        self.listener(("restart", None))
        self._estimator.reset()
        self._last_command = self.system.rest
        self._preparing = 0.0  # s that the last `prepare` took
        self._drop_plans()

    @abstractmethod
    def observe(self, measurement: Any) -> None: ...

    def command(self, now: float) -> Array:
        self._due = time.perf_counter() + self._deadline - self._preparing
        start, self._preparing = now + self.settings.delay, 0.0
        self._next, self._is_routine, self._overrun = None, False, 0.0
        self.refused = None
        wanted, sent = self._decide(now, start)
        if not self.is_silent:
            self._estimator.record(start, sent)
        self._last_command, self._is_prepared = wanted, False
        logged = None if self.is_silent else sent.tolist()
        self.listener(("cycle", (now, logged, self.mode.value, self.reason, self._overrun)))
        return sent

    def send_instead(self, command: Array) -> None:
        """For a replay: record that the system received this instead of the last command."""
        if not self.is_silent:
            self._estimator.amend(command)

    def prepare(self) -> None:
        """Do the next cycle's work in advance, from the state that the plan predicts."""
        if self._next is None:
            return
        (start, state), started = self._next, time.perf_counter()
        self._look_ahead(start, state)
        if self._optimiser.has_plan:
            self._prepare(start, state, is_routine=self._is_routine)
            self._is_prepared = True
        self._preparing = time.perf_counter() - started

    @abstractmethod
    def parting_command(self, now: float) -> Array | None:
        """The command to send on shutdown, or None if none is known to be safe."""

    @abstractmethod
    def figures(self) -> dict[str, object]:
        """Values for the diagnostics, in addition to `health`."""

    @property
    def is_searching(self) -> bool:
        """Whether a path search, which takes several cycles, is running."""
        return False

    @property
    def estimate(self) -> Array:
        """The estimated state at the last measurement."""
        return self._estimator.state

    @property
    def plan(self) -> Plan | None:
        """The last plan that passed its check."""
        return self._supervisor.plan

    @property
    def timing(self) -> Timing:
        return self._optimiser.timing

    @property
    def health(self) -> Health:
        preparation, feedback, _ = self.timing.last_us
        return Health(self.mode, self.reason, self.failures, preparation, feedback)

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        self._last_command = self._last_command.copy()  # `rest` must not be written to
        super().restore(checkpoint)
        if np.array_equal(self._last_command, self.system.rest):
            self._last_command = self.system.rest

    def _decide(self, now: float, start: float) -> Command:
        self.input_fault = fault = self._check_inputs(now, start)
        if fault:
            is_waiting = fault.startswith(NO_DATA) and self.mode in (Mode.IDLE, Mode.WAITING)
            return self._brake(start, Mode.WAITING if is_waiting else Mode.STOPPED, fault)
        state = self._estimator.predict(start)
        if not math.isfinite(sum(state.tolist())):
            return self._brake(start, Mode.STOPPED, "the predicted state is not finite")
        return self._drive(start, state)

    @abstractmethod
    def _check_inputs(self, now: float, start: float) -> str:
        """Why the inputs are too old or faulty to drive on, or an empty string."""

    @abstractmethod
    def _drive(self, start: float, state: Array) -> Command:
        """Update the reference, call `_solve`, and set the mode."""

    @abstractmethod
    def _prepare(self, start: float, state: Array, *, is_routine: bool) -> None:
        """Run the preparation phase. `is_routine` means that the last cycle went as planned."""

    @abstractmethod
    def _warm_up(self) -> None:
        """Run dummy cycles, so that the first real one has no first-use costs."""

    def _look_ahead(self, start: float, state: Array) -> None:
        """Work that may wait until the command has gone out."""

    def _is_still_prepared(self) -> bool:
        return self._optimiser.has_plan

    def _solve(self, start: float, state: Array) -> Command | str:
        """The command, or the supervisor's objection."""
        if not (self._is_prepared and self._is_still_prepared()):
            self._prepare(start, state, is_routine=False)
        for status, plan in self._optimiser.attempts(start, state):
            if (over := max(time.perf_counter() - self._due, self.imposed_overrun)) > 0:
                self._overrun = over
                return f"the plan was late: its cycle took {1e3 * (self._period + over):.0f} ms"
            if (verdict := self._supervisor.approve(status, plan)) != COLLIDES:
                break
        self.refused = plan if isinstance(verdict, str) else None
        if not isinstance(verdict, str):
            after = plan.states[1]
            if self._period != self.settings.step:
                after = state + self._period / self.settings.step * (after - state)
            self._next, self._is_routine = (start + self._period, after), True
        # After a timeout the solver keeps its iterate, or it might never converge.
        elif status is not Status.TIME_LIMIT:
            self._optimiser.forget()
        return verdict

    def _without_plan(self, start: float, state: Array, objection: str, mode: Mode) -> Command:
        self.failures += 1
        may_coast = self.mode in (Mode.DRIVING, Mode.COASTING, Mode.REACHED)
        if may_coast and (command := self._supervisor.fallback(start, state)):
            self.mode, self.reason = Mode.COASTING, objection
            return command
        return self._safe_action(start, mode, objection)

    def _brake(self, start: float, mode: Mode, reason: str) -> Command:
        self._optimiser.forget()
        return self._safe_action(start, mode, reason)

    def _safe_action(self, start: float, mode: Mode, reason: str) -> Command:
        self.mode, self.reason = mode, reason
        return self._supervisor.brake(start, self._last_command, self._known_state(start))

    def _known_state(self, start: float) -> Array | None:
        if not start - self._estimator.stamp < self._dead_reckoning + self.settings.delay:
            return None
        state = self._dead_reckon(start)
        return state if np.isfinite(state).all() else None

    def _dead_reckon(self, start: float) -> Array:
        return self._estimator.predict(start)

    def _drop_plans(self) -> None:
        self._optimiser.forget()
        self._supervisor.forget()
        self._is_prepared, self._next = False, None
