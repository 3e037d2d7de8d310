"""Flight recordings on disk: one rosbag2 folder each. The oldest go when space runs out."""

from __future__ import annotations

import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import yaml

# Imported at start-up: in the writer's thread, the import would hold the GIL for milliseconds.
from mcap.writer import CompressionType, Writer

from nmpc_ros import __version__
from nmpc_ros.core.errors import InputError
from nmpc_ros.io.flight.topics import Flight, Message
from nmpc_ros.io.messages.definitions import definition_of

_FILE, _METADATA = "flight_0.mcap", "metadata.yaml"
_CHUNK_BYTES = 1 << 18
_NAME = re.compile(r"flight-\d{8}-\d{6}-[\w.-]+")
_INFINITE = "{sec: 9223372036, nsec: 854775807}"
# Reliable and transient local, in the form that every distribution reads.
_LATCHED = (
    f"- {{history: 1, depth: 1, reliability: 1, durability: 1, deadline: {_INFINITE}, "
    f"lifespan: {_INFINITE}, liveliness: 1, liveliness_lease_duration: {_INFINITE}, "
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


def write_bag(bag: Path, flight: Flight, cap: float, pause: Callable[[], None]) -> None:
    """`cap` limits the bytes of all bags in the same folder. `pause` runs after each message."""
    try:
        with (bag / _FILE).open("wb") as file:
            metadata = write_mcap(file, flight.messages(), pause)
            file.flush()
            os.fsync(file.fileno())  # after a fault, the robot is often switched off
        (bag / _METADATA).write_text(yaml.safe_dump(metadata), "utf-8")
    except OSError as error:
        shutil.rmtree(bag, ignore_errors=True)
        raise InputError(f"cannot write {bag}: {error.strerror}") from None
    _prune(bag, cap)


def write_mcap(
    file: BinaryIO,
    messages: Iterable[tuple[float, Message]],
    pause: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """Write messages that are in order of time. Returns the content of metadata.yaml."""
    writer = Writer(file, _CHUNK_BYTES, CompressionType.NONE)
    writer.start("ros2", f"nmpc_ros {__version__}")
    schemas: dict[str, int] = {}
    channels: dict[str, int] = {}
    counts: Counter[tuple[str, str]] = Counter()  # by topic and type
    start = stamp = 0
    for now, (topic, kind, data) in messages:
        if kind not in schemas:
            schemas[kind] = writer.register_schema(kind, "ros2msg", definition_of(kind).encode())
        if topic not in channels:
            channels[topic] = writer.register_channel(topic, "cdr", schemas[kind], _qos(topic))
        stamp = max(round(1e9 * now), 0)
        start = start if counts else stamp
        writer.add_message(channels[topic], stamp, data, stamp, counts[topic, kind])
        counts[topic, kind] += 1
        pause()
    writer.finish()  # type: ignore[no-untyped-call]
    return _metadata(counts, start, stamp)


def _qos(topic: str) -> dict[str, str]:
    return {"offered_qos_profiles": _LATCHED if topic == "/tf_static" else ""}


def _metadata(counts: Counter[tuple[str, str]], start: int, end: int) -> dict[str, Any]:
    topics = [
        {
            "message_count": number,
            "topic_metadata": {"name": topic, "type": kind, "serialization_format": "cdr"}
            | _qos(topic),
        }
        for (topic, kind), number in counts.items()
    ]
    information = {
        "version": 4,  # every later distribution reads it
        "storage_identifier": "mcap",
        "relative_file_paths": [_FILE],
        "starting_time": {"nanoseconds_since_epoch": start},
        "duration": {"nanoseconds": end - start},
        "message_count": counts.total(),
        "topics_with_message_count": topics,
        "compression_format": "",
        "compression_mode": "",
    }
    return {"rosbag2_bagfile_information": information}


def _prune(newest: Path, cap: float) -> None:
    """Delete the oldest recordings beyond `cap`, but never the newest or a renamed one."""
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
