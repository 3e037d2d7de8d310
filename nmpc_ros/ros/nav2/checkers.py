"""Tolerances, patience, the rate and the command's type, from Nav2's controller_server."""

from __future__ import annotations

from nmpc_ros.ros.nav2 import distros
from nmpc_ros.ros.nav2.imported_values import ImportedValues
from nmpc_ros.ros.nav2.nav2_file import Section

_ANY_HEADING = 4.0  # rad


def take_server(server: Section, taken: ImportedValues) -> None:
    names = _plugins(server, "goal_checker")
    first, *others = (server.within(name) for name in names)
    distance, turn = _tolerances(first)
    taken.set("goal_tolerance", distance, f"{first.name}.xy_goal_tolerance")
    taken.set("heading_tolerance", turn, f"{first.name}.yaw_goal_tolerance")
    if others:
        origin = f"{server.name}.goal_checker_plugins"
        taken.set("goal_checkers", " ".join(names), origin)
        taken.set("goal_checker_tolerances", sum(map(_tolerances, others), ()), origin)
    progress, key = (
        server.within(_plugins(server, "progress_checker")[0]),
        "movement_time_allowance",
    )
    taken.set("stall_time", progress.number(key, 10.0), f"{progress.name}.{key}")
    key = "controller_frequency"
    taken.set("rate_asked_for", server.number(key, 20.0), f"{server.name}.{key}")
    key = "enable_stamped_cmd_vel"
    kind = "twist_stamped" if server.flag(key, distros.stamps_commands()) else "twist"
    taken.set("cmd_vel_type", kind, f"{server.name}.{key}")


def _plugins(server: Section, kind: str) -> list[str]:
    return server.names(f"{kind}_plugins") or server.names(f"{kind}_plugin") or [kind]


def _tolerances(checker: Section) -> tuple[float, float]:
    ignores_heading = "PositionGoalChecker" in checker.text("plugin")
    turn = _ANY_HEADING if ignores_heading else checker.number("yaw_goal_tolerance", 0.25)
    return max(checker.number("xy_goal_tolerance", 0.25), 0.01), min(max(turn, 0.02), _ANY_HEADING)
