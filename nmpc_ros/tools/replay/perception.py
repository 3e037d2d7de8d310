"""Does the obstacle node's work on a bag's lasers and transforms."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.bags.bag import TRANSFORMS, Bag, Entry
from nmpc_ros.io.bags.frames import TransformTree
from nmpc_ros.io.messages.fields import is_frame, read_laser, seconds
from nmpc_ros.io.messages.transform import Transform
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.world import World

_TRANSFORM_WAIT = 3.0  # s of a bag in which a laser's transform must come


class Perception:
    def __init__(self, bag: Bag, lasers: list[str], settings: ObstacleSettings, body: str) -> None:
        self.world, self.tree, self.notes = World(settings), TransformTree(), list[str]()
        self._lasers, self._body = lasers, body or "base_link"
        self._stated = {name: Transform.of(*pose) for name, pose in settings.sensors.items()}
        self.topics = {*lasers, *bag.topics_of(TRANSFORMS)}
        for laser in lasers:
            self.world.expect(laser.lstrip("/"), "scan")
        self._find_mounts(bag)

    def add(self, entry: Entry, now: float) -> None:
        if entry.topic not in self._lasers:
            self.tree.add(entry.message)
            return
        message, source = entry.message, entry.topic.lstrip("/")
        with suppress(InputError), self.world.reading(source, "scan"):  # its watchdog reports it
            stamp, mount = seconds(message.header.stamp) or now, self._mount(message)
            scan = read_laser(message, stamp, mount or Transform(), self.world.settings)
            self.world.add_scan(source, scan, now)

    def _mount(self, message: Any) -> Transform | None:
        frame = message.header.frame_id.lstrip("/")
        if frame in self._stated:
            return self._stated[frame]
        return Transform() if is_frame(frame, self._body) else self.tree.locate(frame, self._body)

    def _find_mounts(self, bag: Bag) -> None:
        """A recorder may receive a static transform only after the first scans."""
        firsts: dict[str, Entry] = {}
        for entry in bag.entries(self.topics) if self._lasers else ():
            if entry.topic in self._lasers:
                firsts.setdefault(entry.topic, entry)
            else:
                self.tree.add(entry.message)
            if len(firsts) == len(self._lasers) and (
                all(self._mount(first.message) for first in firsts.values())
                or entry.time > max(first.time for first in firsts.values()) + _TRANSFORM_WAIT
            ):
                break
        self.notes += [
            f"no transform links '{first.message.header.frame_id}' to '{self._body}', so {topic} "
            "is taken to be at its origin: set sensor_frame and sensor_pose"
            for topic, first in firsts.items()
            if self._mount(first.message) is None
        ]
