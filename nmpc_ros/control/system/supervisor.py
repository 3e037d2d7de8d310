"""A system's supervisor: commands keep to the limits, and the safe action is the user's."""

from __future__ import annotations

from nmpc_ros.control.optimiser import Plan
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import GRACE, Command, Supervisor
from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.user_system import UserSystem


class SystemSupervisor(Supervisor):
    def __init__(self, system: UserSystem, settings: ControllerSettings) -> None:
        self._system = system
        super().__init__(system, settings, max(GRACE, 1.5 * settings.period))

    def forget(self) -> None:
        super().forget()
        self._last_safe: Array | None = None

    def safe_action(self, state: Array | None) -> Array | None:
        """Where it needs a state that is not known, the last one stays. At first there is none."""
        if (action := self._system.safe_action(state)) is not None:
            self._last_safe = action
        return None if self._last_safe is None else self._system.within_limits(self._last_safe)

    def brake(self, start: float, last_command: Array, state: Array | None) -> Command:
        action = self.safe_action(state)
        action = self._system.rest if action is None else action
        return Command(action, action)

    def _check(self, plan: Plan) -> Command:
        self.safe_action(plan.states[0])  # for when the state is lost at once
        # The QP meets its bounds to a tolerance; an actuator gets them exactly.
        command = self._system.within_limits(plan.inputs[0])
        return Command(command, command)
