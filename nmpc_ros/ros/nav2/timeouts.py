"""Raises those of Nav2's timeouts that are too short for a controller in Python."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml

from nmpc_ros.core.settings.files import PARAMETERS
from nmpc_ros.ros.nav2 import distros
from nmpc_ros.ros.nav2.nav2_file import Nav2File

# The node, its parameter, Nav2's default, the least that we need, and why.
_TREE = (
    ("bt_navigator", "default_server_timeout", 20, 500, "ms, so that a goal may wait for a cycle"),
    ("bt_navigator", "default_cancel_timeout", 50, 2000, "ms, so that a cancel may brake first"),
)
_MANAGER = "lifecycle_manager_navigation", "service_timeout", 5.0, 900.0, "s, for a first compile"


def write_with_longer_timeouts(nav2_file: Nav2File, copy: Path) -> list[str]:
    """Writes a copy of the file. Returns a log line for each timeout that was raised."""
    document, log = yaml.safe_load(nav2_file.path.read_bytes()), []
    for node, key, default, least, why in (*_TREE, *[_MANAGER] * distros.has_service_timeout()):
        if (given := nav2_file.node(node).number(key, default)) < least:
            _replace(document, node, key, least)
            document.setdefault(node, {}).setdefault(PARAMETERS, {})[key] = least
            log.append(f"Raised {node}.{key} from {given:g} to {least:g} {why}")
    copy.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return log


def _replace(tree: dict[Any, Any], node: str, key: str, value: float, path: str = "") -> None:
    """Sets it in every section that may apply, since a wildcard can follow the node's own."""
    for name, inner in tree.items():
        if name == PARAMETERS:
            if inner and key in inner and path.endswith((node, "*")):
                inner[key] = value
        elif isinstance(inner, dict):
            _replace(inner, node, key, value, str(name))
