"""Our two nodes' parameters and topics, from a Nav2 file and from what ours say."""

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
from nmpc_ros.ros.nav2.checkers import take_server
from nmpc_ros.ros.nav2.costmap import CostmapSettings, outline_of
from nmpc_ros.ros.nav2.imported_values import ImportedValues
from nmpc_ros.ros.nav2.layers import take_costmap
from nmpc_ros.ros.nav2.motion import steering_for, take_motion
from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.outcome import Setup
from nmpc_ros.ros.nav2.settings import server_defaults

_OUR_NODES = "nmpc_controller", "obstacle_node"
_BODY = "radius", "footprint", "polygon"


def set_up(theirs: Nav2File, ours: Sequence[Nav2File] = (), has_smoother: bool = True) -> Setup:
    """Our own sections, in their file or in `ours`, win."""
    if not theirs.node("controller_server") or not theirs.node("local_costmap/local_costmap"):
        raise InputError(
            f"{theirs.path} is no Nav2 file: it needs controller_server and local_costmap sections"
        )
    taken, files = ImportedValues(), [theirs, *ours]
    take_server(theirs.node("controller_server"), taken)
    take_motion(theirs, taken, has_smoother)
    take_costmap(theirs, taken)
    sections = [file.node(node) for file in files for node in _OUR_NODES]
    paths = [file.path for file in files if file is not theirs or file.may_be_for(_OUR_NODES)]
    load = partial(load_scenario, "robot", files=paths, namespace=theirs.namespace.strip("/"))

    def is_ours(name: str) -> bool:
        return any(n in s for s in sections for n in (_BODY if name in _BODY else [name]))

    base = {"robot": taken.values["robot"]}
    first = load(None if is_ours("robot") else base).controller
    defaults = server_defaults({"robot": first.robot}), CostmapSettings()
    rules = declarations(defaults[0]) | declarations(defaults[1])
    _fit_to(first, taken)
    kept = {
        name: _within(value, rules[name])
        for name, value in taken.values.items()
        if name in rules and not is_ours(name)
    }
    usual = declarations(default_settings({"robot": first.robot})) | declarations(
        ObstacleSettings()
    )
    try:
        scenario = load({name: kept[name] for name in kept if name in usual})
        outline = {"outline": outline_of(scenario.controller.body)}
        controller, obstacles = (
            values(updated(default, values(given) | _known(kept | outline, default, usual)))
            for default, given in zip(
                defaults, (scenario.controller, scenario.obstacles), strict=True
            )
        )
    except InputError as error:
        raise InputError(f"with what was taken from {theirs.path}: {error}") from None
    remappings = _remappings(theirs)
    log = [f"Taken from {theirs.path}:"]
    log += [f"  {name}: {_shown(value)} ({taken.origins[name]})" for name, value in kept.items()]
    log += [f"  the topic {old}: {new}" for old, new in remappings]
    if replaced := [name for name in taken.values if name in rules and name not in kept]:
        log.append(f"Not taken, since ours give them: {', '.join(replaced)}")
    return Setup(
        controller, obstacles, remappings, log + [f"Not taken: {x}" for x in taken.passed_over]
    )


def _known(given: dict[str, Any], settings: Any, usual: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in given.keys() & declarations(settings) - usual.keys()}


def _fit_to(controller: Any, taken: ImportedValues) -> None:
    """What depends on parameters that only we have."""
    if not math.isclose(taken.values["rate_asked_for"] * controller.step, 1):
        ours = f"we command once a step, at {1 / controller.step:g} Hz"
        taken.passed_over.append(f"{taken.origins['rate_asked_for']}: {ours}")
    if (radius := taken.values.get("turning_radius")) and hasattr(controller.tuning, "wheelbase"):
        steering = steering_for(radius, controller.tuning.wheelbase)
        taken.set("limits.steering", steering, taken.origins["turning_radius"])


def _within(value: Any, rule: Declaration) -> Any:
    """Nav2's files say "no limit" with a huge number."""
    if rule.kind is float and rule.within:
        return float(min(max(value, rule.within[0]), rule.within[1]))
    return value


def _remappings(theirs: Nav2File) -> list[tuple[str, str]]:
    """Nav2's controller takes its pose from tf, so its own odom_topic is often left unset."""
    nodes = [theirs.node(n) for n in ("controller_server", "bt_navigator", "velocity_smoother")]
    odometry = next(filter(None, (node.text("odom_topic") for node in nodes)), "odom")
    topics = ("odom", odometry), ("speed_limit", nodes[0].text("speed_limit_topic", "speed_limit"))
    return [(old, new) for old, new in topics if old != new]


def _shown(value: object) -> str:
    return (
        f"{value:.4g}"
        if isinstance(value, float)
        else str(value).replace("(", "[").replace(")", "]")
    )
