"""Works out our two nodes' parameters and remappings from a Nav2 parameter file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.settings import default_settings
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import Declaration, declarations, updated, values
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.ros.nav2.checkers import import_server
from nmpc_ros.ros.nav2.costmap import CostmapSettings, outline_of
from nmpc_ros.ros.nav2.imported_values import ImportedValues, Setup
from nmpc_ros.ros.nav2.layers import import_costmap
from nmpc_ros.ros.nav2.motion import import_motion, steering_for
from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.settings import server_defaults

_OUR_NODES = "nmpc_controller", "obstacle_node"
_BODY = "radius", "footprint", "polygon"


def set_up(
    nav2_file: Nav2File, overrides: Sequence[Nav2File] = (), has_smoother: bool = True
) -> Setup:
    """Sections for our own nodes, in any of the files, win over the imported values."""
    if not nav2_file.node("controller_server") or not nav2_file.node("local_costmap/local_costmap"):
        raise InputError(
            f"{nav2_file.path} is no Nav2 file: "
            "it needs controller_server and local_costmap sections"
        )
    imported, files = ImportedValues(), [nav2_file, *overrides]
    import_server(nav2_file.node("controller_server"), imported)
    import_motion(nav2_file, imported, has_smoother)
    import_costmap(nav2_file, imported)
    sections = [file.node(node) for file in files for node in _OUR_NODES]
    paths = [file.path for file in files if file is not nav2_file or file.may_be_for(_OUR_NODES)]
    load = partial(load_scenario, "robot", files=paths, namespace=nav2_file.namespace.strip("/"))

    def is_overridden(name: str) -> bool:
        return any(n in s for s in sections for n in (_BODY if name in _BODY else [name]))

    base = {"robot": imported.values["robot"]}
    first = load(None if is_overridden("robot") else base).controller
    defaults = server_defaults({"robot": first.robot}), CostmapSettings()
    declared = declarations(defaults[0]) | declarations(defaults[1])
    _add_dependent_values(first, imported)
    kept = {
        name: _clamped(value, declared[name])
        for name, value in imported.values.items()
        if name in declared and not is_overridden(name)
    }
    usual = declarations(default_settings({"robot": first.robot})) | declarations(
        ObstacleSettings()
    )
    try:
        scenario = load({name: kept[name] for name in kept if name in usual})
        outline = {"outline": outline_of(scenario.controller.body)}
        controller, obstacles = (
            values(updated(default, values(given) | _nav2_only(kept | outline, default, usual)))
            for default, given in zip(
                defaults, (scenario.controller, scenario.obstacles), strict=True
            )
        )
    except InputError as error:
        raise InputError(f"with the values taken from {nav2_file.path}: {error}") from None
    remappings = _remappings(nav2_file)
    log = [f"Taken from {nav2_file.path}:"]
    log += [
        f"  {name}: {_formatted(value)} ({imported.origins[name]})" for name, value in kept.items()
    ]
    log += [f"  the topic {old}: {new}" for old, new in remappings]
    if replaced := [name for name in imported.values if name in declared and name not in kept]:
        log.append(f"Not taken, since they are overridden: {', '.join(replaced)}")
    return Setup(
        controller, obstacles, remappings, log + [f"Not taken: {x}" for x in imported.ignored]
    )


def _nav2_only(given: dict[str, Any], settings: Any, usual: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in given.keys() & declarations(settings) - usual.keys()}


def _add_dependent_values(controller: Any, imported: ImportedValues) -> None:
    """The imports that depend on our own parameters, such as the step and the wheelbase."""
    if not math.isclose(imported.values["controller_frequency"] * controller.step, 1):
        note = f"commands are sent once a step, at {1 / controller.step:g} Hz"
        imported.ignored.append(f"{imported.origins['controller_frequency']}: {note}")
    if (radius := imported.values.get("turning_radius")) and hasattr(
        controller.tuning, "wheelbase"
    ):
        steering = steering_for(radius, controller.tuning.wheelbase)
        imported.set("limits.steering", steering, imported.origins["turning_radius"])


def _clamped(value: Any, declaration: Declaration) -> Any:
    """Nav2's files say "no limit" with a huge number."""
    if declaration.kind is float and declaration.within:
        return float(min(max(value, declaration.within[0]), declaration.within[1]))
    return value


def _remappings(nav2_file: Nav2File) -> list[tuple[str, str]]:
    """Nav2's controller takes its pose from tf, so its own odom_topic is often left unset."""
    nodes = [nav2_file.node(n) for n in ("controller_server", "bt_navigator", "velocity_smoother")]
    odometry = next(filter(None, (node.text("odom_topic") for node in nodes)), "odom")
    topics = ("odom", odometry), ("speed_limit", nodes[0].text("speed_limit_topic", "speed_limit"))
    return [(old, new) for old, new in topics if old != new]


def _formatted(value: object) -> str:
    return (
        f"{value:.4g}"
        if isinstance(value, float)
        else str(value).replace("(", "[").replace(")", "]")
    )
