"""Imports the goal and progress checkers, the rate and the command type of controller_server."""

from __future__ import annotations

from nmpc_ros.ros.nav2 import distros
from nmpc_ros.ros.nav2.imported_values import ImportedValues
from nmpc_ros.ros.nav2.nav2_file import Section

_ANY_HEADING = 4.0  # rad


def import_server(server: Section, imported: ImportedValues) -> None:
    names = _plugins(server, "goal_checker")
    first, *others = (server.within(name) for name in names)
    distance, yaw = _tolerances(first)
    imported.set("goal_tolerance", distance, f"{first.name}.xy_goal_tolerance")
    imported.set("heading_tolerance", yaw, f"{first.name}.yaw_goal_tolerance")
    if others:
        origin = f"{server.name}.goal_checker_plugins"
        imported.set("goal_checkers", " ".join(names), origin)
        imported.set("goal_checker_tolerances", sum(map(_tolerances, others), ()), origin)
    progress = server.within(_plugins(server, "progress_checker")[0])
    key = "movement_time_allowance"
    imported.set("stall_time", progress.number(key, 10.0), f"{progress.name}.{key}")
    key = "controller_frequency"
    imported.set("controller_frequency", server.number(key, 20.0), f"{server.name}.{key}")
    key = "enable_stamped_cmd_vel"
    kind = "twist_stamped" if server.flag(key, distros.stamps_commands()) else "twist"
    imported.set("cmd_vel_type", kind, f"{server.name}.{key}")


def _plugins(server: Section, kind: str) -> list[str]:
    return server.names(f"{kind}_plugins") or server.names(f"{kind}_plugin") or [kind]


def _tolerances(checker: Section) -> tuple[float, float]:
    ignores_heading = "PositionGoalChecker" in checker.text("plugin")
    yaw = _ANY_HEADING if ignores_heading else checker.number("yaw_goal_tolerance", 0.25)
    return max(checker.number("xy_goal_tolerance", 0.25), 0.01), min(max(yaw, 0.02), _ANY_HEADING)
