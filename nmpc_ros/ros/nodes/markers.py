"""Obstacles as markers. docs/topics.md gives the format."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.messages.fields import require_frame
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.perception.ellipse import (
    AVOIDANCE_MODES,
    MOST_OBSTACLES,
    Ellipse,
    Obstacle,
    check_ellipse,
)
from nmpc_ros.perception.projection import floor_projection
from nmpc_ros.perception.view import View
from nmpc_ros.ros.nodes.messages import header, set_pose

_VELOCITY, _FAULT, _OUTLINE = "velocity", "fault", "grid"
_FIRST_OUTLINE = 2_000_000_000  # their ids are above all others
_HEIGHT = 0.5
_COLOURS = {"ellipse": (0.85, 0.45, 0.05), "potential": (0.55, 0.3, 0.75)}
# Each solid as a sum of ellipsoids, by their axes.
_PARTS = {Marker.SPHERE: [[0, 1, 2]], Marker.CYLINDER: [[0, 1], [2]], Marker.CUBE: [[0], [1], [2]]}
_DECORATIONS = (Marker.ARROW, Marker.TEXT_VIEW_FACING)


def obstacle_markers(view: View, frame: str) -> MarkerArray:
    stamp = header(view.stamp, frame)
    with_grid = "" if view.grid is None else view.avoidance
    markers = [Marker(header=stamp, action=Marker.DELETEALL, text=with_grid)]
    if view.fault:
        text = Marker(header=stamp, ns=_FAULT, type=Marker.TEXT_VIEW_FACING, text=view.fault)
        text.scale.z, text.color.r, text.color.a = 0.3, 1.0, 1.0
        markers.append(text)
    for obstacle in view.obstacles:
        markers.append(body := _cylinder(obstacle, stamp))
        if (ellipse := obstacle.ellipse).vx or ellipse.vy:
            arrow = Marker(header=stamp, ns=_VELOCITY, id=obstacle.id, type=Marker.ARROW)
            arrow.points = [Point(x=e.x, y=e.y, z=_HEIGHT) for e in (ellipse, ellipse.after(1.0))]
            arrow.scale.x, arrow.scale.y, arrow.color = 0.05, 0.12, body.color
            markers.append(arrow)
    return MarkerArray(markers=markers)


def outline_markers(
    ellipses: Iterable[Ellipse], avoidance: str, frame: str, now: float
) -> list[Marker]:
    stamp = header(now, frame)
    numbered = enumerate(ellipses, start=_FIRST_OUTLINE)
    return [_cylinder(Obstacle(*entry, avoidance), stamp, text=_OUTLINE) for entry in numbered]


def _cylinder(obstacle: Obstacle, stamp: Header, text: str = "") -> Marker:
    number, ellipse, avoidance = obstacle
    body = Marker(header=stamp, ns=avoidance, id=number, type=Marker.CYLINDER, text=text)
    set_pose(body.pose, ellipse.x, ellipse.y, ellipse.yaw)
    body.pose.position.z = _HEIGHT / 2
    body.scale.x, body.scale.y, body.scale.z = 2 * ellipse.a, 2 * ellipse.b, _HEIGHT
    body.color.r, body.color.g, body.color.b, body.color.a = *_COLOURS[avoidance], 0.9
    return body


def arrows_of(message: MarkerArray, topic: str) -> dict[int, Marker]:
    """The arrow markers that give a velocity, by id."""
    if len(message.markers) > 5 * MOST_OBSTACLES:
        raise InputError(
            f"{topic} may hold {5 * MOST_OBSTACLES} markers, not {len(message.markers)}"
        )
    return {
        marker.id: marker
        for marker in message.markers
        if marker.type == Marker.ARROW and marker.ns == _VELOCITY and len(marker.points) == 2
    }


def is_obstacle(marker: Marker) -> bool:
    return bool(marker.action == Marker.ADD and marker.type not in _DECORATIONS)


def ellipse_of(
    marker: Marker,
    arrows: Mapping[int, Marker],
    topic: str,
    lookup: Callable[[Header], Transform] | None = None,
) -> Ellipse:
    """The marker's projection on the floor. Without `lookup`, it is in the world's frame."""
    what = f"marker {marker.id} on {topic}"
    if marker.type not in _PARTS:
        raise InputError(f"{what} has type {marker.type}; use CYLINDER, SPHERE or CUBE")

    def pose_of(item: Marker) -> Transform:
        own = Transform.of_message(item.pose.position, item.pose.orientation, what)
        return (
            lookup((item if item.header.frame_id else marker).header).compose(own)
            if lookup
            else own
        )

    body, scale, parts, velocity = pose_of(marker), marker.scale, _PARTS[marker.type], [0.0, 0.0]
    if (arrow := arrows.get(marker.id)) is not None:
        start, end = arrow.points
        with np.errstate(all="ignore"):  # it is checked below
            motion = pose_of(arrow).rotation[:2] @ (
                end.x - start.x,
                end.y - start.y,
                end.z - start.z,
            )
        velocity = motion.tolist()
    x, y, _ = body.origin.tolist()
    factor = math.sqrt(0.5) if marker.type == Marker.CUBE else 0.5  # through a box's corners
    ellipse = Ellipse(x, y, factor * scale.x, factor * scale.y, body.yaw, *velocity)
    check_ellipse(ellipse, what)
    if body.tilt > 1e-9:
        if not abs(scale.z) <= 1e7:
            raise InputError(f"{what} has a height that is not a usable number")
        on_floor = body.rotation[0] + 1j * body.rotation[1]
        axes = (on_floor * (scale.x, scale.y, scale.z) / 2).tolist()
        a, b, yaw = floor_projection([[axes[index] for index in part] for part in parts])
        ellipse = ellipse._replace(a=a, b=b, yaw=yaw)
    return ellipse


def read_fault(message: MarkerArray) -> str:
    texts = (
        m.text for m in message.markers if m.ns == _FAULT and m.type == Marker.TEXT_VIEW_FACING
    )
    return next(texts, "")


def read_grid_avoidance(message: MarkerArray) -> str:
    """The avoidance mode for the grid's obstacles, or "" if no grid goes with the message."""
    texts = (m.text for m in message.markers[:1] if m.action == Marker.DELETEALL)
    return next((text for text in texts if text in AVOIDANCE_MODES), "")


def read_obstacles(message: MarkerArray, frame: str, with_outlines: bool = False) -> list[Obstacle]:
    """Each message on `obstacles` is the whole set. Outlines only repeat what the grid holds."""
    arrows, obstacles = arrows_of(message, "obstacles"), []
    with_outlines = with_outlines or not read_grid_avoidance(message)
    for marker in filter(is_obstacle, message.markers):
        if marker.text == _OUTLINE and not with_outlines:
            continue
        require_frame("obstacles", marker.header.frame_id, frame)
        avoidance = marker.ns if marker.ns in AVOIDANCE_MODES else "ellipse"
        obstacles.append(Obstacle(marker.id, ellipse_of(marker, arrows, "obstacles"), avoidance))
    return obstacles
