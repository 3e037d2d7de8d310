"""A robot's supervisor, which passes a command only if the robot can still stop after it."""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.control.deadband import Deadband
from nmpc_ros.control.optimiser import Plan
from nmpc_ros.control.safety import Safety
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.supervisor import Command, Supervisor
from nmpc_ros.core.arrays import Array
from nmpc_ros.core.checkpoint import Checkpointed
from nmpc_ros.navigation.surroundings import Surroundings
from nmpc_ros.robots.robot import GroundRobot, Robot


class RobotSupervisor(Supervisor, Checkpointed):
    _checkpointed = "_braking _deadband _safety"

    def __init__(
        self, robot: Robot, surroundings: Surroundings, settings: ControllerSettings
    ) -> None:
        self._robot = robot
        self._safety = Safety(robot, surroundings) if robot.is_mobile else None
        super().__init__(robot, settings)

    def forget(self) -> None:
        super().forget()
        self._braking: Array | None = None  # the remaining commands of the last checked stop
        self._deadband = Deadband(self._robot)
        if self._safety:
            self._safety.forget()

    @property
    def unseen(self) -> tuple[float, float]:
        """A point in the unseen space that the last check met; NaN if it met none."""
        return self._safety.unseen if self._safety else (math.nan, math.nan)

    def brake(self, start: float, last_command: Array, state: Array | None) -> Command:
        """Continue the last stop that was checked."""
        if (braking := self._braking) is not None:
            wanted, self._braking = (
                (braking[0], braking[1:]) if len(braking) else (self._robot.rest, None)
            )
        else:
            plan, stage = self.plan, self._stage(start)
            planned = None if plan is None or stage is None else plan.inputs[stage]
            wanted = self._robot.brake(last_command, planned, state)
        return self._noted(Command(wanted, self._deadband.cut(wanted)))

    def _check(self, plan: Plan) -> Command | str:
        robot, safety, wanted = self._robot, self._safety, plan.inputs[0]
        command = Command(wanted, self._deadband.pulse(wanted))
        if safety is None:
            return command
        # A flying robot stops by feedback, and one that cannot stand or reverse must not be led
        # into a corner. So their whole plan must be collision-free.
        can_stand = isinstance(robot, GroundRobot) and not robot.mobility.slowest
        if not can_stand and (
            collision := safety.collision(robot.poses(plan.states), plan.start, self.settings)
        ):
            return collision
        if not isinstance(robot, GroundRobot):
            return command
        # Try braking along the plan, and then along the present arc.
        for inputs in (plan.inputs, plan.inputs[:1]):
            braking = robot.braking(inputs)
            commands = np.concatenate((command.sent[None], self._deadband.cut(braking)))
            objection = safety.objection(plan.states[0], commands, plan.start, self.settings)
            if not objection:
                self._braking = braking
                return self._noted(command)
        return objection

    def _noted(self, command: Command) -> Command:
        self._deadband.note(*command)
        return command
