"""The topics of a user's system: its references and `trajectory`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import Float64MultiArray

from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.system.controller import SystemController
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import seconds
from nmpc_ros.ros.nodes.base import BaseNode
from nmpc_ros.ros.nodes.control_loop import ControlLoop


class SystemLoop(ControlLoop):
    controller: SystemController

    def __init__(
        self, node: BaseNode, controller: SystemController, run_cycle: Callable[[], None]
    ) -> None:
        super().__init__(node, controller, run_cycle)
        for term in controller.references.terms:
            self._subscribe_to_requests(
                Float64MultiArray, f"references/{term}", partial(self._hold, term)
            )
        try:
            from trajectory_msgs.msg import JointTrajectory
        except ImportError:
            node.get_logger().warning("without trajectory_msgs, there is no topic `trajectory`")
        else:
            self._subscribe_to_requests(JointTrajectory, "trajectory", self._follow)

    def tune(self, settings: ControllerSettings, names: set[str]) -> None:
        self.controller.tune(settings)
        self.controller.references.take_parameters(settings.tuning, names)

    def _hold(self, term: str, message: Float64MultiArray) -> None:
        self.controller.references.hold(term, message.data)

    def _follow(self, message: Any) -> None:
        names, points = list(message.joint_names), message.points
        speeds = {len(point.velocities) for point in points}
        if any(len(p.positions) != len(names) for p in points) or not (
            speeds <= {0} or speeds == {len(names)}
        ):
            raise InputError(
                f"each point of trajectory needs {len(names)} positions, "
                "and as many velocities if any has them"
            )
        self.controller.references.follow(
            names,
            [seconds(point.time_from_start) for point in points],
            [point.positions for point in points],
            [point.velocities for point in points] if any(speeds) else None,
            seconds(message.header.stamp) or math.nan,
        )
