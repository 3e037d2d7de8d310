"""The controller's commands on their topics."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.duration import Duration
from std_msgs.msg import Float64MultiArray

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.robot import GroundRobot
from nmpc_ros.ros.nodes.messages import header

_TYPES = {
    "twist": "geometry_msgs/msg/Twist",
    "twist_stamped": "geometry_msgs/msg/TwistStamped",
    "ackermann": "ackermann_msgs/msg/AckermannDriveStamped",
}


class Commands:
    """`command` for every controlled system, and `cmd_vel` for a robot on the ground."""

    def __init__(self, node: Any, robot: ControlledSystem, cmd_vel_type: str) -> None:
        self._node, self._robot, self._cmd_vel_type = node, robot, cmd_vel_type
        self._twist = robot.twist if isinstance(robot, GroundRobot) else None
        self.frame = ""  # odometry's child frame, once it is known
        self.last_twist = 0.0, 0.0, 0.0
        self._publishers = []
        if self._twist:
            twists = {"twist": Twist, "twist_stamped": TwistStamped}
            self._type = twists.get(cmd_vel_type) or self._ackermann()
            self._publishers.append(node.create_publisher(self._type, "cmd_vel", 10))
            self._velocity = self._type()
        self._publishers.append(node.create_publisher(Float64MultiArray, "command", 10))
        self._command = Float64MultiArray(data=robot.rest.tolist())
        self._inputs = np.frombuffer(self._command.data)  # cheaper than building a new message

    def send(self, command: Array, now: float) -> None:
        if self._twist:
            message, (forward, sideways, yaw_rate) = self._velocity, self._twist(command)
            self.last_twist = forward, sideways, yaw_rate
            if self._cmd_vel_type != "twist":
                message.header = header(now, self.frame or "base_link")
            if self._cmd_vel_type == "ackermann":
                message.drive.speed = forward
                message.drive.steering_angle = self._front_wheel_angle(
                    float(command[self._steering])
                )
            else:
                twist = message if self._cmd_vel_type == "twist" else message.twist
                twist.linear.x, twist.linear.y, twist.angular.z = forward, sideways, yaw_rate
            self._publishers[0].publish(message)
        if not self._twist or self._publishers[-1].get_subscription_count():
            self._inputs[:] = command
            self._publishers[-1].publish(self._command)

    def flush(self) -> None:
        for publisher in self._publishers:
            publisher.wait_for_all_acked(Duration(nanoseconds=200_000_000))

    def mismatch(self) -> str:
        """A warning if a subscriber to cmd_vel expects another message type."""
        for publisher in self._publishers[:-1]:
            for info in self._node.get_subscriptions_info_by_topic(publisher.topic_name):
                if info.topic_type != _TYPES[self._cmd_vel_type]:
                    names = [key for key, name in _TYPES.items() if name == info.topic_type]
                    cure = f": set cmd_vel_type to {names[0]}" if names else ""
                    return f"{info.node_name} expects {info.topic_type} on cmd_vel{cure}"
        return ""

    def close(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)

    def _ackermann(self) -> Any:
        names = [name.removesuffix("_command") for name in self._robot.model.input_names]
        if "steering" not in names or not isinstance(self._robot, GroundRobot):
            raise InputError("cmd_vel_type ackermann needs a robot with an input named steering")
        self._steering = names.index("steering")
        self._front_wheel_angle = self._robot.front_wheel_angle
        try:
            from ackermann_msgs.msg import AckermannDriveStamped
        except ImportError:
            raise InputError(
                "cmd_vel_type ackermann needs ros-$ROS_DISTRO-ackermann-msgs"
            ) from None
        return AckermannDriveStamped
