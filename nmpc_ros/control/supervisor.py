"""The last word on every command: is there cause for doubt, and is this plan safe to use?"""

from __future__ import annotations

import math

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.control.optimiser import Plan
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.ocp.solution import Status
from nmpc_ros.robots.robot import Robot
from nmpc_ros.world.clearance import Clearance

_GRACE = 0.25  # s for which the last checked plan may stand in for a new one
_NO_DEEPER = 5e-3  # m


class Supervisor:
    def __init__(self, robot: Robot, clearance: Clearance, settings: ControllerSettings) -> None:
        self._robot, self._clearance = robot, clearance
        self.settings = settings
        self.plan: Plan | None = None  # the last one that passed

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

    def approve(self, status: Status, plan: Plan) -> str:
        """Adopt the plan, or say why not."""
        if not status.succeeded:
            return f"the solver failed: {status}"
        if not np.isfinite(plan.states).all():
            return "the model cannot be integrated along the plan"
        if self._collides(plan.states, plan.start):
            return "no plan found that clears the obstacles"
        self.plan = plan
        return ""

    def stand_in(self, start: float) -> Array | None:
        """The last checked plan's input for this time, while that plan is fresh and still clear."""
        plan, stage = self.plan, self._stage(start)
        if plan is None or stage is None or start - plan.start > _GRACE:
            return None
        return None if self._collides(plan.states[stage:], start) else plan.inputs[stage]

    def brake(self, start: float, last_command: Array, state: Array | None) -> Array:
        plan, stage = self.plan, self._stage(start)
        planned = None if plan is None or stage is None else plan.inputs[stage]
        return self._robot.brake(last_command, planned, state)

    def _stage(self, start: float) -> int | None:
        if self.plan is None:
            return None
        stage = math.floor(
            (start - self.plan.start + 0.5 * self.settings.period) / self.settings.step
        )
        return stage if 0 <= stage < len(self.plan.inputs) else None

    def _collides(self, states: Array, start: float) -> bool:
        """A robot that already touches an obstacle may leave it, but go no deeper."""
        if not self._clearance.obstacles:
            return False
        poses = self._robot.poses(states)
        if self._clearance.least(poses, start) >= self.settings.radius:
            return False
        allowed = np.minimum(
            self._clearance.distances(poses[:1], start) - _NO_DEEPER, self.settings.radius
        )
        return bool((self._clearance.distances(poses, start) < allowed).any())
