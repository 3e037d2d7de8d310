"""The controller's parameters for the goal, the robot's body and the horizon."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import Declaration, setting, unnamed_group, variations
from nmpc_ros.core.settings.files import parse_value
from nmpc_ros.navigation.global_path import MOST_PATH_POINTS, GlobalPath
from nmpc_ros.robots.body import MOST_CORNERS, Body

_POINTS: dict[str, Any] = {"columns": ("x", "y"), "within": (-1e7, 1e7)}


@dataclass(frozen=True)
class NavigationSettings:
    tuning: Any = unnamed_group()
    varied: Mapping[str, Any] = variations()
    robot: str = setting(
        "summit", "", "A robot from `nmpc list`, or your own as FILE.py:FUNCTION", live=False
    )

    goal: tuple[float, ...] = setting(
        (),
        "m, rad",
        "The goal position, with an optional final heading",
        columns=("x", "y", "yaw"),
        optional=1,
        within=(-1e7, 1e7),
    )
    waypoints: tuple[float, ...] = setting(
        (),
        "m",
        "Points to pass through, in order, before the goal",
        rows=MOST_PATH_POINTS,
        **_POINTS,
    )
    schedule: tuple[float, ...] = setting(
        (),
        "s, m",
        "Further goals, each with the time after the start at which it takes over",
        rows=1000,
        **_POINTS,
    )
    step_within: float = setting(
        3.0,
        "m",
        "A nearer goal is commanded as a step if nothing blocks it; a further one is reached "
        "along a path",
        within=(0, 100),
    )
    goal_tolerance: float = setting(
        0.1, "m", "Distance from the goal that counts as reached", within=(0.01, 10)
    )
    heading_tolerance: float = setting(
        0.1,
        "rad",
        "Heading error that counts as reached; π or more accepts any heading",
        within=(0.02, 4),
    )
    stall_time: float = setting(
        5.0, "s", "The state becomes `stalled` after this long without progress", within=(0.5, 3600)
    )
    cruise_speed: float = setting(
        1.5,
        "m/s",
        "Desired speed along the path; the robot's speed limit still applies",
        within=(0.01, 50),
    )
    unseen_speed: float = setting(
        0.0,
        "m/s",
        "Speed limit in space that no sensor has seen; with 0 the robot never enters it",
        within=(0, 50),
    )
    approach: float = setting(
        0.8, "m/s²", "Deceleration when approaching the goal", within=(0.05, 50)
    )

    radius: float = setting(
        0.35, "m", "Radius of the disc, or of each disc, that covers the robot", within=(0, 10)
    )
    footprint: tuple[float, ...] | str = setting(
        (),
        "m",
        "Centres of the discs on the robot; if empty, one disc at its origin. Text is read as a "
        "Nav2 footprint polygon",
        rows=8,
        or_text=True,
        live=False,
        **_POINTS,
    )
    polygon: tuple[float, ...] = setting(
        (),
        "m",
        "Corners of the robot's outline, used instead of the discs",
        rows=MOST_CORNERS,
        live=False,
        **_POINTS,
    )
    margin: float = setting(
        0.1, "m", "Clearance to keep between the robot's outline and obstacles", within=(0, 10)
    )
    horizon: int = setting(
        32, "", "Number of steps in the prediction horizon", within=(2, 1000), live=False
    )
    step: float = setting(
        0.1, "s", "Duration of one step of the horizon", within=(0.001, 2), live=False
    )

    def __post_init__(self) -> None:
        if self.waypoints and not self.goal:
            raise InputError("waypoints need a goal to end at")
        if self.schedule and not self.goal:
            raise InputError("a schedule needs a goal to start with")
        _ = self.body  # building it validates it

    @property
    def global_path(self) -> GlobalPath:
        if not self.goal:
            return GlobalPath.of([])
        names = self.varied.get("goal", {}).get("columns", ("x", "y", "yaw"))
        global_path = _global_path(dict(zip(names, self.goal, strict=False)), self.waypoints)
        if not self.schedule:
            return global_path
        _, *names = self.varied["schedule"]["columns"]
        rows = sorted(np.reshape(self.schedule, (-1, 1 + len(names))).tolist())
        heading = {"yaw": float(global_path.yaws[-1])}
        later = [
            (t, _global_path(dict(zip(names, row, strict=True)) | heading)) for t, *row in rows
        ]
        return replace(global_path, later=tuple(later))

    @property
    def period(self) -> float:
        """The duration of one control cycle."""
        return self.step

    @cached_property
    def body(self) -> Body:
        corners = _corners(self.footprint) if isinstance(self.footprint, str) else ()
        if self.polygon and corners:
            raise InputError("set footprint or polygon, not both")
        if corners or self.polygon:
            return Body.of_polygon(np.reshape(corners or self.polygon, (-1, 2)))
        centres = () if isinstance(self.footprint, str) else self.footprint
        return Body(np.reshape(centres or (0.0, 0.0), (-1, 2)), self.radius)


def _corners(text: str) -> tuple[float, ...]:
    """Nav2 writes a footprint as text, and "[]" for none."""
    rule = Declaration(tuple, "m", "", rows=MOST_CORNERS, **_POINTS)
    rows = parse_value(text) if text.strip() else []
    if not (isinstance(rows, list) and all(isinstance(r, list) and len(r) == 2 for r in rows)):
        raise InputError(f"footprint as text must be like '[[x, y], [x, y], …]', not {text[:80]!r}")
    corners = rule.convert("footprint", rows)
    assert isinstance(corners, tuple)
    return corners


def _global_path(goal: dict[str, float], waypoints: tuple[float, ...] = ()) -> GlobalPath:
    points = np.reshape((*waypoints, goal["x"], goal.get("y", 0.0)), (-1, 2))
    yaws = [*[math.nan] * (len(points) - 1), goal.get("yaw", math.nan)]
    return replace(GlobalPath.of(points, yaws, goal.get("z", math.nan)), visits_all=bool(waypoints))
