"""An indexed MCAP file of ROS 2 messages, written with no library, since a robot has none."""

from __future__ import annotations

import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from enum import IntEnum
from typing import BinaryIO

MAGIC = b"\x89MCAP0\r\n"
_CHUNK = 1 << 18  # bytes


class Op(IntEnum):
    HEADER, FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX, CHUNK_INDEX = range(1, 9)
    STATISTICS, SUMMARY_OFFSET, DATA_END = 11, 14, 15


class McapWriter:
    """Times are in nanoseconds, and must not fall."""

    def __init__(self, file: BinaryIO, library: str) -> None:
        self._file = file
        self._schemas: dict[str, bytes] = {}
        self._channels: dict[str, bytes] = {}
        self._chunk_indexes: list[bytes] = []
        self._chunk, self._entries = bytearray(), defaultdict[int, bytearray](bytearray)
        self._chunk_start = self.start = self.end = 0
        self.counts: Counter[str] = Counter()
        file.write(MAGIC + _record(Op.HEADER, _text("ros2"), _text(library)))

    def add_topic(self, topic: str, kind: str, definition: str, notes: Mapping[str, str]) -> None:
        if kind not in self._schemas:
            number, texts = len(self._schemas) + 1, map(_text, (kind, "ros2msg", definition))
            self._schemas[kind] = _record(Op.SCHEMA, struct.pack("<H", number), *texts)
            self._file.write(self._schemas[kind])
        numbers = struct.pack("<HH", len(self._channels) + 1, [*self._schemas].index(kind) + 1)
        pairs = _sized(b"".join(_text(key) + _text(value) for key, value in notes.items()))
        self._channels[topic] = _record(Op.CHANNEL, numbers, _text(topic), _text("cdr"), pairs)
        self._file.write(self._channels[topic])

    def add(self, topic: str, time: int, data: bytes) -> None:
        channel = [*self._channels].index(topic) + 1
        self.start, self.end = self.start if self.counts else time, time
        self._chunk_start = self._chunk_start if self._chunk else time
        self._entries[channel] += struct.pack("<QQ", time, len(self._chunk))
        heading = struct.pack("<HIQQ", channel, self.counts[topic], time, time)
        self._chunk += _record(Op.MESSAGE, heading, data)
        self.counts[topic] += 1
        if len(self._chunk) > _CHUNK:
            self._end_chunk()

    def finish(self) -> None:
        self._end_chunk()
        file, offsets = self._file, b""
        file.write(_record(Op.DATA_END, bytes(4)))
        summary = file.tell()
        for op, records in (
            (Op.SCHEMA, self._schemas.values()),
            (Op.CHANNEL, self._channels.values()),
            (Op.STATISTICS, [self._statistics()]),
            (Op.CHUNK_INDEX, self._chunk_indexes),
        ):
            start, size = file.tell(), file.write(b"".join(records))
            offsets += _record(Op.SUMMARY_OFFSET, struct.pack("<BQQ", op, start, size))
        footer = _record(Op.FOOTER, struct.pack("<QQI", summary, file.tell(), 0))
        file.write(offsets + footer + MAGIC)

    def _end_chunk(self) -> None:
        if not self._chunk:
            return
        file, size, span = self._file, len(self._chunk), (self._chunk_start, self.end)
        heading = struct.pack("<QQQI", *span, size, zlib.crc32(self._chunk))
        start, plain = file.tell(), _text("") + struct.pack("<Q", size)
        length, places = file.write(_record(Op.CHUNK, heading, plain, self._chunk)), b""
        for channel, entries in self._entries.items():
            places += struct.pack("<HQ", channel, file.tell())
            file.write(_record(Op.MESSAGE_INDEX, struct.pack("<H", channel), _sized(entries)))
        where, indexes = struct.pack("<QQQQ", *span, start, length), file.tell() - start - length
        rest = struct.pack("<Q", indexes), plain, struct.pack("<Q", size)
        self._chunk_indexes.append(_record(Op.CHUNK_INDEX, where, _sized(places), *rest))
        self._chunk.clear()
        self._entries.clear()

    def _statistics(self) -> bytes:
        counts = [self.counts[topic] for topic in self._channels]
        sizes = sum(counts), len(self._schemas), len(counts), 0, 0, len(self._chunk_indexes)
        each = b"".join(struct.pack("<HQ", *pair) for pair in enumerate(counts, start=1))
        totals = struct.pack("<QHIIIIQQ", *sizes, self.start, self.end)
        return _record(Op.STATISTICS, totals, _sized(each))


def _record(op: Op, *parts: bytes | bytearray) -> bytes:
    return struct.pack("<BQ", op, sum(map(len, parts))) + b"".join(parts)


def _sized(data: bytes | bytearray) -> bytes:
    return struct.pack("<I", len(data)) + data


def _text(text: str) -> bytes:
    return _sized(text.encode())
