"""Imports the footprint, the frame and the sensors of Nav2's local costmap."""

from __future__ import annotations

from collections import defaultdict

from nmpc_ros.ros.nav2.imported_values import NAV2_DEFAULT, ImportedValues
from nmpc_ros.ros.nav2.nav2_file import Nav2File, Section

_TOPIC_PARAMETERS = {"LaserScan": "scan_topics", "PointCloud2": "cloud_topics"}
_MARGIN = 0.05  # m; Nav2's planners send a robot through any gap that it fits
_SCAN_TIMEOUT = 0.5  # s; its robots often have lasers of 5 Hz
_SMALLEST_COSTMAP = 6.0  # m
_DERIVED = "Inflation", "Denoise"  # they add nothing that a sensor saw


def import_costmap(file: Nav2File, imported: ImportedValues) -> None:
    costmap = file.node("local_costmap/local_costmap")
    name = costmap.name
    footprint = costmap.text("footprint").strip()
    if footprint.strip("[] "):
        imported.set("footprint", footprint, f"{name}.footprint")
    else:
        imported.set("radius", costmap.number("robot_radius", 0.1), f"{name}.robot_radius")
        imported.set("footprint", (0.0, 0.0), f"the centre of {name}.robot_radius")
    imported.set("margin", _MARGIN, NAV2_DEFAULT)
    if (padding := costmap.number("footprint_padding")) > _MARGIN:
        imported.set("margin", padding, f"{name}.footprint_padding")
    if "global_frame" in costmap:
        imported.set("frame", costmap.text("global_frame"), f"{name}.global_frame")
    if (size := max(costmap.number("width"), costmap.number("height"))) > _SMALLEST_COSTMAP:
        imported.set("costmap_size", size, f"{name}.width and height")
    _import_layers(file, costmap, imported)


def _import_layers(file: Nav2File, costmap: Section, imported: ImportedValues) -> None:
    topics: dict[str, dict[str, Section]] = defaultdict(dict)
    layers = costmap.names("plugins", "static_layer obstacle_layer") + costmap.names("filters")
    for layer in filter(None, map(costmap.within, layers)):
        plugin, enabled = layer.text("plugin"), layer.get("enabled")
        if enabled is False or any(word in plugin for word in _DERIVED):
            continue
        if "observation_sources" in layer:
            for name in layer.names("observation_sources"):
                source = layer.within(name)
                kind = _TOPIC_PARAMETERS.get(source.text("data_type", "LaserScan"))
                if kind is None:
                    imported.ignored.append(
                        f"{source.name}: it is neither a LaserScan nor a PointCloud2"
                    )
                elif source.flag("marking", True):
                    topics[kind][file.topic(source.text("topic", name))] = source
        elif "StaticLayer" in plugin:
            topics["map_topics"][file.topic(layer.text("map_topic", "map"))] = layer
        elif "KeepoutFilter" in plugin:
            if mask := _mask_topic(file, layer):  # text in `enabled` leaves it to a launch argument
                topics["mask_topics" if isinstance(enabled, str) else "map_topics"][mask] = layer
            else:
                imported.ignored.append(f"{layer.name}: name its mask in map_topics")
        elif "SpeedFilter" in plugin:
            imported.ignored.append(f"{layer.name}: it takes effect in the global costmap")
        else:
            imported.ignored.append(f"{layer.name}: {plugin} is not supported")
    for kind, sources in topics.items():
        imported.set(kind, " ".join(sources), ", ".join(source.name for source in sources.values()))
    lasers, clouds = (list(topics[kind].values()) for kind in _TOPIC_PARAMETERS.values())
    if clouds and not lasers:
        imported.set("scan_topics", "", f"{costmap.name}, which has no laser")
    _import_sensing(lasers, clouds, imported)


def _import_sensing(lasers: list[Section], clouds: list[Section], imported: ImportedValues) -> None:
    """One value serves all sensors: the longest timeout, and the limits that filter out least."""
    imported.set("scan_timeout", _SCAN_TIMEOUT, NAV2_DEFAULT)
    for name, key, sources, choose in (
        ("scan_timeout", "expected_update_rate", lasers + clouds, max),
        ("ignore_within", "obstacle_min_range", lasers + clouds, min),
        ("min_height", "min_obstacle_height", clouds, min),
        ("max_height", "max_obstacle_height", clouds, max),
    ):
        given = [(source.number(key), f"{source.name}.{key}") for source in sources]
        if given and min(given)[0] > 0:
            imported.set(name, *choose(given))


def _mask_topic(file: Nav2File, layer: Section) -> str:
    info = file.topic(layer.text("filter_info_topic"))
    for server in file.all_with("mask_topic"):
        if file.topic(server.text("filter_info_topic", "costmap_filter_info")) == info:
            return file.topic(server.text("mask_topic"))
    return ""
