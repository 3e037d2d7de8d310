"""The last word on every command: is there cause for doubt, and does it leave a way to stop?"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.control.deadband import Deadband
from nmpc_ros.control.optimiser import Plan
from nmpc_ros.control.safety import DIVERGES, Safety
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.ocp.solution import Status
from nmpc_ros.robots.robot import GroundRobot, Robot
from nmpc_ros.world.surroundings import Surroundings

_GRACE = 0.25  # s for which the last checked plan may stand in for a new one


class Command(NamedTuple):
    wanted: Array  # from which the next plan goes on
    sent: Array  # the same, but for the motors' deadband


class Supervisor:
    def __init__(
        self, robot: Robot, surroundings: Surroundings, settings: ControllerSettings
    ) -> None:
        self._robot, self.settings = robot, settings
        self._safety = Safety(robot, surroundings) if robot.is_mobile else None
        self.forget()

    def forget(self) -> None:
        self.plan: Plan | None = None  # the last one that passed
        self._braking: list[Array] = []  # what is left of the stop that passed with it
        self._deadband = Deadband(self._robot)
        if self._safety:
            self._safety.forget()

    @property
    def unseen(self) -> tuple[float, float]:
        """A point of the unseen space, if any, that the last check met."""
        return self._safety.unseen if self._safety else (math.nan, math.nan)

    def doubt(self, odometry_age: float, obstacle_age: float) -> str:
        """Why the robot must not drive, whatever the plan; or nothing."""
        timeouts = [
            (
                "joint_states" if self._robot.joints else "odom",
                odometry_age,
                self.settings.odometry_timeout,
            ),
            ("obstacles", obstacle_age, self.settings.obstacle_timeout),
        ]
        for topic, age, timeout in timeouts:
            if timeout and age == math.inf:
                return f"nothing usable has arrived on {topic}"
            if timeout and abs(age) > timeout:
                return f"the last message on {topic} is {age:.2f} s old"
        return ""

    def approve(self, status: Status, plan: Plan) -> Command | str:
        """The plan's first command, or why not."""
        if not status.succeeded:
            return f"the solver failed: {status}"
        if not np.isfinite(plan.states).all():
            return DIVERGES
        verdict = self._check(plan)
        if not isinstance(verdict, str):
            self.plan = plan
        return verdict

    def stand_in(self, start: float, state: Array) -> Command | None:
        """The last checked plan's command for this time, while that is fresh and still safe."""
        plan, stage = self.plan, self._stage(start)
        if plan is None or stage is None or start - plan.start > _GRACE:
            return None
        verdict = self._check(
            Plan(start, np.vstack([state, plan.states[stage + 1 :]]), plan.inputs[stage:])
        )
        return None if isinstance(verdict, str) else verdict

    def brake(self, start: float, last_command: Array, state: Array | None) -> Command:
        """The last stop that was checked goes on."""
        if self._braking:
            wanted = self._braking.pop(0)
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
        # One that flies stops by feedback, and one that cannot stand or back up must not be led
        # into a corner: their whole plan must be clear.
        can_stand = isinstance(robot, GroundRobot) and not robot.mobility.slowest
        if not can_stand and (
            collision := safety.collision(robot.poses(plan.states), plan.start, self.settings)
        ):
            return collision
        if not isinstance(robot, GroundRobot):
            return command
        # Along the plan, or failing that along the present arc.
        for inputs in (plan.inputs, plan.inputs[:1]):
            braking = robot.braking(inputs)
            course = safety.course(
                plan.states[0], [command.sent, *map(self._deadband.cut, braking)]
            )
            if not (objection := safety.objection(course, plan.start, self.settings)):
                self._braking = braking
                return self._noted(command)
        return objection

    def _noted(self, command: Command) -> Command:
        self._deadband.note(*command)
        return command

    def _stage(self, start: float) -> int | None:
        if self.plan is None:
            return None
        stage = math.floor(
            (start - self.plan.start + 0.5 * self.settings.period) / self.settings.step
        )
        return stage if 0 <= stage < len(self.plan.inputs) else None
