"""The body, the frame and the sensors, from Nav2's local costmap."""

from __future__ import annotations

from collections import defaultdict

from nmpc_ros.ros.nav2.imported_values import NAV2_DEFAULT, ImportedValues
from nmpc_ros.ros.nav2.nav2_file import Nav2File, Section

_KINDS = {"LaserScan": "scan_topics", "PointCloud2": "cloud_topics"}
_MARGIN = 0.05  # m; Nav2's planners send a robot through any gap that it fits
_SCAN_TIMEOUT = 0.5  # s; its robots often have lasers of 5 Hz
_SMALLEST_COSTMAP = 6.0  # m
_DERIVED = "Inflation", "Denoise"  # they add nothing that a sensor saw


def take_costmap(file: Nav2File, taken: ImportedValues) -> None:
    costmap = file.node("local_costmap/local_costmap")
    name = costmap.name
    footprint = costmap.text("footprint").strip()
    if footprint.strip("[] "):
        taken.set("footprint", footprint, f"{name}.footprint")
    else:
        taken.set("radius", costmap.number("robot_radius", 0.1), f"{name}.robot_radius")
        taken.set("footprint", (0.0, 0.0), f"{name}.robot_radius")
    taken.set("margin", _MARGIN, NAV2_DEFAULT)
    if (padding := costmap.number("footprint_padding")) > _MARGIN:
        taken.set("margin", padding, f"{name}.footprint_padding")
    if "global_frame" in costmap:
        taken.set("frame", costmap.text("global_frame"), f"{name}.global_frame")
    if (size := max(costmap.number("width"), costmap.number("height"))) > _SMALLEST_COSTMAP:
        taken.set("costmap_size", size, f"{name}.width and height")
    _take_layers(file, costmap, taken)


def _take_layers(file: Nav2File, costmap: Section, taken: ImportedValues) -> None:
    topics: dict[str, dict[str, Section]] = defaultdict(dict)
    layers = costmap.names("plugins", "static_layer obstacle_layer") + costmap.names("filters")
    for layer in filter(None, map(costmap.within, layers)):
        plugin, enabled = layer.text("plugin"), layer.get("enabled")
        if enabled is False or any(word in plugin for word in _DERIVED):
            continue
        if "observation_sources" in layer:
            for name in layer.names("observation_sources"):
                source = layer.within(name)
                kind = _KINDS.get(source.text("data_type", "LaserScan"))
                if kind is None:
                    taken.passed_over.append(f"{source.name}: it is no laser or cloud")
                elif source.flag("marking", True):
                    topics[kind][file.topic(source.text("topic", name))] = source
        elif "StaticLayer" in plugin:
            topics["map_topics"][file.topic(layer.text("map_topic", "map"))] = layer
        elif "KeepoutFilter" in plugin:
            if mask := _mask_topic(file, layer):  # text in `enabled` leaves it to a launch argument
                topics["mask_topics" if isinstance(enabled, str) else "map_topics"][mask] = layer
            else:
                taken.passed_over.append(f"{layer.name}: name its mask in map_topics")
        elif "SpeedFilter" in plugin:
            taken.passed_over.append(f"{layer.name}: move it to the global costmap, and we obey it")
        else:
            taken.passed_over.append(f"{layer.name}: we have nothing like {plugin}")
    for kind, sources in topics.items():
        taken.set(kind, " ".join(sources), ", ".join(source.name for source in sources.values()))
    lasers, clouds = (list(topics[kind].values()) for kind in _KINDS.values())
    if clouds and not lasers:
        taken.set("scan_topics", "", f"{costmap.name}, which has no laser")
    _take_sensing(lasers, clouds, taken)


def _take_sensing(lasers: list[Section], clouds: list[Section], taken: ImportedValues) -> None:
    """We have one value for all sensors, so the one that hides least, or that all can meet."""
    taken.set("scan_timeout", _SCAN_TIMEOUT, NAV2_DEFAULT)
    for name, key, sources, choose in (
        ("scan_timeout", "expected_update_rate", lasers + clouds, max),
        ("ignore_within", "obstacle_min_range", lasers + clouds, min),
        ("min_height", "min_obstacle_height", clouds, min),
        ("max_height", "max_obstacle_height", clouds, max),
    ):
        given = [(source.number(key), f"{source.name}.{key}") for source in sources]
        if given and min(given)[0] > 0:
            taken.set(name, *choose(given))


def _mask_topic(file: Nav2File, layer: Section) -> str:
    info = file.topic(layer.text("filter_info_topic"))
    for server in file.all_with("mask_topic"):
        if file.topic(server.text("filter_info_topic", "costmap_filter_info")) == info:
            return file.topic(server.text("mask_topic"))
    return ""
