"""Obstacles as markers. docs/topics.md gives the format."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.errors import InputError
from nmpc_ros.nodes.messages import header, require_frame, set_pose, yaw_of
from nmpc_ros.world.ellipse import AVOIDANCE_MODES, Ellipse, Obstacle
from nmpc_ros.world.world import MOST_OBSTACLES, check_ellipse

_VELOCITY, _FAULT = "velocity", "fault"
_HEIGHT = 0.5
_COLOURS = {"ellipse": (0.85, 0.45, 0.05), "potential": (0.55, 0.3, 0.75)}
# Semi-axes for each unit of scale. A box gets the least ellipse through its corners.
_SEMI_AXES = {Marker.CYLINDER: 0.5, Marker.SPHERE: 0.5, Marker.CUBE: math.sqrt(0.5)}
_DECORATIONS = (Marker.ARROW, Marker.TEXT_VIEW_FACING)


def obstacle_markers(
    obstacles: Iterable[Obstacle], frame: str, now: float, fault: str = ""
) -> MarkerArray:
    stamp = header(now, frame)
    markers = [Marker(header=stamp, action=Marker.DELETEALL)]
    if fault:
        text = Marker(header=stamp, ns=_FAULT, type=Marker.TEXT_VIEW_FACING, text=fault)
        text.scale.z, text.color.r, text.color.a = 0.3, 1.0, 1.0
        markers.append(text)
    for number, ellipse, avoidance in obstacles:
        body = Marker(header=stamp, ns=avoidance, id=number, type=Marker.CYLINDER)
        set_pose(body.pose, ellipse.x, ellipse.y, ellipse.yaw)
        body.pose.position.z = _HEIGHT / 2
        body.scale.x, body.scale.y, body.scale.z = 2 * ellipse.a, 2 * ellipse.b, _HEIGHT
        body.color.r, body.color.g, body.color.b, body.color.a = *_COLOURS[avoidance], 0.9
        markers.append(body)
        if ellipse.vx or ellipse.vy:
            arrow = Marker(header=stamp, ns=_VELOCITY, id=number, type=Marker.ARROW)
            arrow.points = [Point(x=e.x, y=e.y, z=_HEIGHT) for e in (ellipse, ellipse.after(1.0))]
            arrow.scale.x, arrow.scale.y, arrow.color = 0.05, 0.12, body.color
            markers.append(arrow)
    return MarkerArray(markers=markers)


def velocities(message: MarkerArray, topic: str) -> dict[int, tuple[float, float]]:
    if len(message.markers) > 5 * MOST_OBSTACLES:
        raise InputError(
            f"{topic} may hold {5 * MOST_OBSTACLES} markers, not {len(message.markers)}"
        )
    return {
        marker.id: (
            marker.points[1].x - marker.points[0].x,
            marker.points[1].y - marker.points[0].y,
        )
        for marker in message.markers
        if marker.type == Marker.ARROW and marker.ns == _VELOCITY and len(marker.points) == 2
    }


def is_obstacle(marker: Marker) -> bool:
    return bool(marker.action == Marker.ADD and marker.type not in _DECORATIONS)


def ellipse_of(marker: Marker, moving: Mapping[int, tuple[float, float]], topic: str) -> Ellipse:
    what = f"marker {marker.id} on {topic}"
    if marker.type not in _SEMI_AXES:
        raise InputError(f"{what} has type {marker.type}; use CYLINDER, SPHERE or CUBE")
    position, turn, factor = marker.pose.position, marker.pose.orientation, _SEMI_AXES[marker.type]
    # As in RViz, a quaternion left at zero means no rotation.
    yaw = yaw_of(turn, what) if any((turn.x, turn.y, turn.z, turn.w)) else 0.0
    size = factor * marker.scale.x, factor * marker.scale.y
    ellipse = Ellipse(position.x, position.y, *size, yaw, *moving.get(marker.id, (0.0, 0.0)))
    check_ellipse(ellipse, what)
    return ellipse


def read_fault(message: MarkerArray) -> str:
    texts = (
        m.text for m in message.markers if m.ns == _FAULT and m.type == Marker.TEXT_VIEW_FACING
    )
    return next(texts, "")


def read_obstacles(message: MarkerArray, frame: str) -> list[Obstacle]:
    """Each message on `obstacles` is the whole set."""
    moving, obstacles = velocities(message, "obstacles"), []
    for marker in filter(is_obstacle, message.markers):
        require_frame("obstacles", marker.header.frame_id, frame)
        avoidance = marker.ns if marker.ns in AVOIDANCE_MODES else "ellipse"
        obstacles.append(Obstacle(marker.id, ellipse_of(marker, moving, "obstacles"), avoidance))
    return obstacles
