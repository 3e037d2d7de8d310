"""The cycle of a system, which follows the references of its own problem."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.control.cycle import RECKONING, Cycle
from nmpc_ros.control.estimator import LONGEST_GAP
from nmpc_ros.control.health import Health
from nmpc_ros.control.horizon_estimator import make_estimator
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import Command
from nmpc_ros.control.system.fusion import Fusion
from nmpc_ros.control.system.optimiser import SystemOptimiser
from nmpc_ros.control.system.supervisor import SystemSupervisor
from nmpc_ros.core.arrays import Array
from nmpc_ros.navigation.mode import Mode
from nmpc_ros.navigation.references import References
from nmpc_ros.navigation.settling import Settling
from nmpc_ros.robots.reading import Reading
from nmpc_ros.robots.user_system import UserSystem

_JITTER = 0.1  # of a period; a cycle further off its time takes its trajectory again


class SystemController(Cycle):
    _optimiser: SystemOptimiser
    _supervisor: SystemSupervisor
    _checkpointed = f"{Cycle._checkpointed} references _fusion _settling"
    _orders_told = -1

    def __init__(
        self, system: UserSystem, settings: ControllerSettings, *, real_time: bool = True
    ) -> None:
        self.system: UserSystem = system
        system.tune(settings.tuning)
        self._optimiser = SystemOptimiser(system, settings, real_time)
        self._estimator = make_estimator(system, settings)
        self._supervisor = SystemSupervisor(system, settings)
        self._fusion, self._settling = Fusion(system, self._estimator), Settling(system)
        self.references = References(system)
        super().__init__(settings, real_time)

    def tune(self, settings: ControllerSettings) -> None:
        super().tune(settings)
        self._estimator.longest_gap = max(LONGEST_GAP, 2 * settings.odometry_timeout)
        self._reckoning = max(RECKONING, 2 * settings.odometry_timeout)

    def reset(self) -> None:
        self.references.reset(self.settings.tuning)
        super().reset()

    def restart(self) -> None:
        super().restart()
        self.mode, self.reason, self.is_silent = Mode.WAITING, "", True
        self._fusion.reset()
        self._settling.reset()
        self.references.restart()

    def observe(self, measurement: Reading) -> None:
        self.listener(("measurement", measurement))
        self._fusion.take(measurement, self.settings.odometry_timeout)
        if self.is_silent and self._estimator.stamp > -math.inf:
            # Nothing was sent so far, so the system is taken to have been left safe.
            self._last_command, _ = self._supervisor.brake(
                measurement.stamp, self._last_command, self._estimator.state
            )
            self._estimator.assume_until_now(self._last_command)
            self.is_silent = False

    def command(self, now: float) -> Array:
        if self.references.orders != self._orders_told:
            self._orders_told = self.references.orders
            self.listener(("references", self.references.checkpoint()))
        return super().command(now)

    def parting_command(self, now: float) -> Array | None:
        return self._supervisor.safe_action(self._known_state(now + self.settings.delay))

    @property
    def health(self) -> Health:
        return super().health._replace(targets=tuple(self.references.present.tolist()))

    def figures(self) -> dict[str, object]:
        return {
            "goal_distance": f"{self._settling.distance:.4g}",
            "estimate": _listed(self._estimator.state) if not self.is_silent else "",
            "targets": _listed(self.references.present),
        }

    def _doubt(self, now: float, start: float) -> str:
        doubt = self._fusion.doubt(now, self.settings.odometry_timeout)
        if doubt:
            self._settling.reset()
        return doubt

    def _drive(self, start: float, state: Array) -> Command:
        references = self.references
        if references.is_moving and abs(start - references.aimed_for) > _JITTER * self._period:
            self._is_prepared = False
        verdict = self._solve(start, state)
        if isinstance(verdict, str):
            return self._without_plan(start, state, verdict, Mode.STOPPED)
        references.advance(start - self.settings.delay)
        self._settling.update(
            start, self._estimator.state, references.present, self.settings.goal_tolerance
        )
        is_there = self._settling.is_settled and not references.is_moving
        self.mode, self.reason = (Mode.REACHED, "at the goal") if is_there else (Mode.DRIVING, "")
        return verdict

    def _is_still_prepared(self) -> bool:
        return super()._is_still_prepared() and not self.references.has_news

    def _prepare(self, start: float, state: Array, *, is_routine: bool) -> None:
        self.references.aim(start, start - self.settings.delay)
        self._optimiser.prepare(state, self._last_command, is_routine=is_routine)

    def _warm_up(self) -> None:
        state = self.system.problem.initial_state.copy()
        if (quaternion := self.system.quaternion) and not np.any(state[quaternion]):
            state[quaternion[-1]] = 1.0
        for now in (0.0, self._period):
            self.observe(Reading(now, state))
            self.command(now)
            self.prepare()


def _listed(numbers: Array) -> str:
    return " ".join(f"{number:.9g}" for number in numbers.tolist())
