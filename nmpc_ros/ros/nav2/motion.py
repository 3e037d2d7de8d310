"""Imports the type of base and its limits from Nav2's controller plugin and velocity smoother."""

from __future__ import annotations

import math

from nmpc_ros.ros.nav2.imported_values import ImportedValues
from nmpc_ros.ros.nav2.nav2_file import Nav2File, Section

# What MPPI, DWB, regulated pure pursuit, the graceful controller and TEB call each limit.
_LIMITS = {
    "speed": "vx_max max_vel_x desired_linear_vel max_linear_vel v_linear_max",
    "reverse": "vx_min min_vel_x min_linear_vel max_vel_x_backwards",
    "sideways": "vy_max max_vel_y",
    "yaw_rate": "wz_max max_vel_theta max_angular_vel v_angular_max",
    "acceleration": "ax_max acc_lim_x max_linear_accel",
    "braking": "ax_min decel_lim_x max_linear_decel",
    "yaw_acceleration": "az_max acc_lim_theta max_angular_accel",
}
# The smoother's lists with their defaults, and our limit for each axis.
_SMOOTHER = (
    ("max_velocity", [0.5, 0.0, 2.5], ("speed", "sideways", "yaw_rate")),
    ("min_velocity", [-0.5, 0.0, -2.5], ("reverse", "", "yaw_rate")),
    ("max_accel", [2.5, 0.0, 3.2], ("acceleration", "", "yaw_acceleration")),
    ("max_decel", [-2.5, 0.0, -3.2], ("braking", "", "yaw_acceleration")),
)


def import_motion(file: Nav2File, imported: ImportedValues, has_smoother: bool) -> None:
    server = file.node("controller_server")
    first, *others = server.names("controller_plugins", "FollowPath") or ["FollowPath"]
    imported.ignored += [f"the controller {name}: only the first gives limits" for name in others]
    plugin = server.within(first)
    plugin = plugin.within("primary_controller") or plugin
    _import_plugin(plugin, imported)
    smoother = file.node("velocity_smoother")
    if has_smoother or "max_velocity" in smoother:
        _import_smoother(smoother, imported)
    limits, origins = imported.values, imported.origins
    if "limits.braking" in limits:  # a plan slows down as fast as it speeds up
        imported.limit("limits.acceleration", limits["limits.braking"], origins["limits.braking"])
    if "limits.speed" in limits:
        imported.set("cruise_speed", limits["limits.speed"], origins["limits.speed"])
    _import_base(file, plugin, imported)


def steering_for(turning_radius: float, wheelbase: float) -> float:
    return math.atan2(wheelbase, turning_radius)


def _import_plugin(plugin: Section, imported: ImportedValues) -> None:
    for limit, keys in _LIMITS.items():
        for key in filter(plugin.__contains__, keys.split()):
            value = plugin.number(key)
            is_forwards = limit == "reverse" and "min" in key and value > 0
            imported.limit(f"limits.{limit}", 0.0 if is_forwards else value, f"{plugin.name}.{key}")
    is_pursuit = "PurePursuit" in plugin.text("plugin") + plugin.text("primary_controller")
    for key, default in (("allow_reversing", not is_pursuit), ("allow_backward", True)):
        if not plugin.flag(key, default):
            imported.limit("limits.reverse", 0.0, f"{plugin.name}.{key}")


def _import_smoother(smoother: Section, imported: ImportedValues) -> None:
    """Every command passes through it, so the robot can do no more than it allows."""
    for key, default, limits in _SMOOTHER:
        for limit, value in zip(limits, smoother.axes(key, default), strict=True):
            if limit:
                imported.limit(f"limits.{limit}", value, f"{smoother.name}.{key}")
    forward, _, turning = smoother.axes("deadband_velocity", [0.0] * 3)
    for limit, value in (("min_speed", forward), ("min_yaw_rate", turning)):
        if value:
            imported.set(f"limits.{limit}", value, f"{smoother.name}.deadband_velocity")
    frequency = max(smoother.number("smoothing_frequency", 20.0), 1.0)
    imported.set("delay", 0.5 / frequency, f"half a period of {smoother.name}.smoothing_frequency")


def _import_base(file: Nav2File, plugin: Section, imported: ImportedValues) -> None:
    model, origin = plugin.text("motion_model"), f"{plugin.name}.motion_model"
    kind = (plugin.within(model).text("plugin") or model).lower()
    radius, radius_origin = _turning_radius(file, plugin, kind)
    if radius:
        imported.set("robot", "ackermann", radius_origin)
        imported.set("turning_radius", radius, radius_origin)
    elif "max_vel_y" in plugin and imported.values["limits.sideways"]:
        imported.set("robot", "omni", f"{plugin.name}.max_vel_y")
    elif "omni" in kind and imported.values.get("limits.sideways", 1.0):
        imported.set("robot", "omni", origin)
    elif "omni" in kind:
        imported.set(
            "robot", "diff_drive", f"{imported.origins['limits.sideways']}, which is 0 sideways"
        )
    else:
        imported.set("robot", "diff_drive", origin if model else "the default base")


def _turning_radius(file: Nav2File, plugin: Section, kind: str) -> tuple[float, str]:
    """Zero for a base that turns on the spot."""
    if "ackermann" in kind:
        car = plugin.within(plugin.text("motion_model")) or plugin.within("AckermannConstraints")
        return car.number("min_turning_r", 0.2), f"{car.name}.min_turning_r"
    if "PurePursuit" in plugin.text("plugin") and not plugin.flag("use_rotate_to_heading", True):
        planners = file.node("planner_server")
        planner = planners.within(next(iter(planners.names("planner_plugins")), "GridBased"))
        return planner.number("minimum_turning_radius"), f"{planner.name}.minimum_turning_radius"
    return plugin.number("min_turning_radius"), f"{plugin.name}.min_turning_radius"
