"""Flight recordings on disk: a bag's folder for each, and the oldest removed beyond a cap."""

from __future__ import annotations

import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from nmpc_ros import __version__
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.flight.mcap import McapWriter
from nmpc_ros.io.flight.topics import Flight
from nmpc_ros.io.messages.definitions import definition_of

_FILE, _METADATA = "flight_0.mcap", "metadata.yaml"
_NAME = re.compile(r"flight-\d{8}-\d{6}-[\w.-]+")
_FOR_EVER = "{sec: 9223372036, nsec: 854775807}"
# Reliable and transient local, in the form that every distribution reads.
_LATCHED = (
    f"- {{history: 1, depth: 1, reliability: 1, durability: 1, deadline: {_FOR_EVER}, "
    f"lifespan: {_FOR_EVER}, liveliness: 1, liveliness_lease_duration: {_FOR_EVER}, "
    "avoid_ros_namespace_conventions: false}"
)


def archive_folder(chosen: str) -> Path:
    usual = Path(os.environ.get("ROS_HOME") or "~/.ros", "nmpc_flights")
    return (Path(chosen) if chosen else usual).expanduser().absolute()


def new_bag(archive: Path, label: str) -> Path:
    stem = f"flight-{time.strftime('%Y%m%d-%H%M%S')}-{re.sub(r'[^A-Za-z0-9_-]+', '.', label)}"
    try:
        archive.mkdir(parents=True, exist_ok=True)
        for number in count(1):
            with suppress(FileExistsError):
                (bag := archive / (f"{stem}-{number}" if number > 1 else stem)).mkdir()
                break
    except OSError as error:
        raise InputError(f"cannot write to {archive}: {error.strerror}") from None
    return bag


def write_bag(
    bag: Path, flight: Flight, cap: float, rest: Callable[[], None] = lambda: None
) -> None:
    """`cap` is in bytes, for all the bags beside it. It calls `rest` after each message."""
    kinds: dict[str, str] = {}
    try:
        with (bag / _FILE).open("wb") as file:
            writer = McapWriter(file, f"nmpc_ros {__version__}")
            for now, (topic, kind, data) in flight.messages():
                if topic not in kinds:
                    kinds[topic], notes = kind, {"offered_qos_profiles": _quality(topic)}
                    writer.add_topic(topic, kind, definition_of(kind), notes)
                writer.add(topic, max(round(1e9 * now), 0), data)
                rest()
            writer.finish()
            file.flush()
            os.fsync(file.fileno())  # a fault is often followed by the main switch
        (bag / _METADATA).write_text(yaml.safe_dump(_metadata(writer, kinds)), "utf-8")
    except OSError as error:
        shutil.rmtree(bag, ignore_errors=True)
        raise InputError(f"cannot write {bag}: {error.strerror}") from None
    _prune(bag, cap)


def _quality(topic: str) -> str:
    return _LATCHED if topic == "/tf_static" else ""


def _metadata(writer: McapWriter, kinds: dict[str, str]) -> dict[str, Any]:
    span = {
        "starting_time": {"nanoseconds_since_epoch": writer.start},
        "duration": {"nanoseconds": writer.end - writer.start},
        "message_count": writer.counts.total(),
    }
    topics = [
        {
            "message_count": writer.counts[topic],
            "topic_metadata": {
                "name": topic,
                "type": kind,
                "serialization_format": "cdr",
                "offered_qos_profiles": _quality(topic),
            },
        }
        for topic, kind in kinds.items()
    ]
    information = {
        "version": 4,  # every later distribution reads it
        "storage_identifier": "mcap",
        "relative_file_paths": [_FILE],
        "topics_with_message_count": topics,
        "compression_format": "",
        "compression_mode": "",
    }
    return {"rosbag2_bagfile_information": information | span}


def _prune(newest: Path, cap: float) -> None:
    """Only our own files go, so a bag that has been renamed stays. So does the newest."""
    bags = []
    for bag in newest.parent.iterdir():
        with suppress(OSError):
            if _NAME.fullmatch(bag.name) and bag != newest:
                found = (bag / _FILE).stat()
                bags.append((found.st_mtime_ns, found.st_size, bag))
    used = (newest / _FILE).stat().st_size
    for _, size, bag in sorted(bags, reverse=True):
        if (used := used + size) > cap:
            with suppress(OSError):
                for name in (_FILE, _METADATA):
                    (bag / name).unlink(missing_ok=True)
                bag.rmdir()
