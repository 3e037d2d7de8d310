"""The node `body`: publishes the robot's URDF as markers, so that RViz needs no transforms."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.core.errors import InputError
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.ros.nodes.base import NEWEST, BaseNode
from nmpc_ros.ros.nodes.messages import header
from nmpc_ros.ros.nodes.sensors import sensor_of
from nmpc_ros.tools.sim.physics.urdf import Urdf

_PERIOD = 0.04  # s
_MARKER_TYPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}


class BodyNode(BaseNode):
    def __init__(self, name: str, frame: str, **options: Any) -> None:
        super().__init__("body", **options)
        self._urdf, self._robot, self._frame = Urdf(name), find_robot(name), frame
        self._sensor, self._shown = sensor_of(self._robot, frame), -1.0
        self._publisher = self.create_publisher(MarkerArray, "body", 1)
        self.create_subscription(self._sensor.msg_type, self._sensor.topic, self._on_sensor, NEWEST)

    def _on_sensor(self, message: Any) -> None:
        now = self.now()
        with suppress(InputError):  # the controller reports it
            if not 0 <= now - self._shown < _PERIOD and (
                odometry := self._sensor.read(message, now)
            ):
                self._shown, markers = now, []
                for number, shape in enumerate(self._urdf.shapes(odometry, self._robot.joints)):
                    marker = Marker(
                        header=header(0, self._frame), id=number, type=_MARKER_TYPES[shape.kind]
                    )
                    position, rotation = marker.pose.position, marker.pose.orientation
                    size, colour = marker.scale, marker.color
                    position.x, position.y, position.z = shape.position.tolist()
                    rotation.x, rotation.y, rotation.z, rotation.w = (
                        shape.rotation.as_quat().tolist()
                    )
                    size.x, size.y, size.z = shape.size
                    colour.r, colour.g, colour.b, colour.a = shape.colour
                    markers.append(marker)
                self._publisher.publish(MarkerArray(markers=markers))


def make_node(arguments: list[str]) -> BodyNode:
    name, frame = arguments
    return BodyNode(name, frame)
