"""The parameters that the two nodes have under Nav2, beside their usual ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from nmpc_ros.control.settings import ControllerSettings, default_settings
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.settings.declare import declarations, setting, updated, values
from nmpc_ros.robots.body import MOST_CORNERS
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.robot import GroundRobot

_SPEEDS = "cruise_speed", "limits.speed", "limits.reverse", "limits.sideways"


@dataclass(frozen=True)
class ServerSettings(ControllerSettings):
    path_smoothing: float = setting(
        0.3, "s", "A path without headings is smoothed over this driving time", within=(0, 2)
    )
    goal_checkers: str = setting("", "", "Goal checker names. The first uses `goal_tolerance`")
    goal_checker_tolerances: tuple[float, ...] = setting(
        (),
        "m, rad",
        "The tolerances of the other goal checkers",
        columns=("xy", "yaw"),
        rows=MOST_CORNERS,
        within=(0.01, 10),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.goal:
            raise InputError("goal is not used under Nav2, where follow_path says where to go")
        if len(self.goal_checker_tolerances) != 2 * len(self.goal_checkers.split()[1:]):
            raise InputError("goal_checker_tolerances needs a row for each checker after the first")

    def with_goal_checker(self, goal_checker: str) -> ServerSettings:
        names = self.goal_checkers.split()
        if not (goal_checker and names) or goal_checker == names[0]:
            return self
        if goal_checker not in names:
            raise unknown("goal checker", goal_checker, names)
        distance, yaw = self.goal_checker_tolerances[2 * names.index(goal_checker) - 2 :][:2]
        return replace(self, goal_tolerance=distance, heading_tolerance=yaw)

    def with_speed_limit(self, limit: float, is_percentage: bool) -> ServerSettings:
        """Zero means no limit. A limit is never set below the least speed of the motors."""
        if not limit:
            return self
        given, rules = values(self), declarations(self)
        speeds = {name: float(given[name]) for name in _SPEEDS if name in given}  # type: ignore[arg-type]
        if is_percentage:
            limit *= speeds.get("limits.speed", self.cruise_speed) / 100
        limit = max(limit, getattr(self.tuning.limits, "min_speed", 0.0))
        lowest = {name: (rules[name].within or (0.0, 0.0))[0] for name in speeds}
        return updated(self, {n: max(min(v, limit), lowest[n]) for n, v in speeds.items()})


def server_defaults(given: Mapping[str, object]) -> ServerSettings:
    usual = default_settings({"robot": "diff_drive", **given})
    require_ground_robot(usual.robot)
    return ServerSettings(**{field.name: getattr(usual, field.name) for field in fields(usual)})


def require_ground_robot(name: str) -> None:
    if not isinstance(find_system(name), GroundRobot):
        raise InputError(f"Nav2 needs a ground robot, and {name} is not one")
