"""Recovers the messages of a bag that was never closed. rosbags cannot: it needs the index."""

from __future__ import annotations

import bz2
import shutil
import sqlite3
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from io import SEEK_END, BufferedReader, BytesIO, FileIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from lz4.frame import LZ4FrameDecompressor
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Message, Schema
from mcap.writer import MCAP0_MAGIC

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ROS1_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC = b"#ROSBAG V2.0\n", b"SQLite format 3\0", b"\x28\xb5\x2f\xfd"
_LARGEST = 1 << 31  # bytes of a record
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"
_DECOMPRESSORS = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}


class RawMessage(NamedTuple):
    topic: str
    kind: str
    time: int  # ns, when it was recorded
    data: bytes


class _TrimmedFile(BufferedReader):
    """A file without the trailing zeros that a power loss can leave in place of data."""

    def __init__(self, path: Path) -> None:
        super().__init__(FileIO(path))
        self.end = self.seek(0, SEEK_END)
        while self.end:
            start = self.seek(max(self.end - 65536, 0))
            self.end = start + len(super().read(self.end - start).rstrip(b"\0"))
            if self.end > start:
                break

    def read(self, size: int | None = -1) -> bytes:
        return super().read(max(min(size or 0, self.end - self.tell()), 0))


def decompress_message(data: bytes) -> bytes:
    return zstd.decompress(data) if data[:4] == ZSTD_MAGIC else data


def decompress_file(source: Path, target: Path) -> None:
    """Decompress as much as there is, even if the file is truncated."""
    with zstd.open(source, "rb") as packed, target.open("wb") as plain, suppress(EOFError):
        while part := packed.read1(1 << 16):
            plain.write(part)


def salvage_mcap(path: Path) -> Iterator[RawMessage]:
    kinds: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with _TrimmedFile(path) as file:
        file.seek(len(MCAP0_MAGIC))
        for op, body in _mcap_records(file):
            stream = ReadDataStream(BytesIO(body))
            if op == Opcode.SCHEMA:
                schema = Schema.read(stream)
                kinds[schema.id] = schema.name
            elif op == Opcode.CHANNEL:
                channel = Channel.read(stream)
                channels[channel.id] = channel.topic, kinds.get(channel.schema_id, "")
            elif op == Opcode.MESSAGE:
                message = Message.read(stream, len(body))
                if message.channel_id in channels:
                    yield RawMessage(*channels[message.channel_id], message.log_time, message.data)


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """mcap's StreamReader would drop all of the chunk that was cut, often a megabyte."""
    while len(heading := file.read(9)) == 9 and heading[0] != Opcode.FOOTER:
        op, size = struct.unpack("<BQ", heading)
        body = file.read(min(size, _LARGEST))
        if op == Opcode.CHUNK and len(body) > 48:
            rest, (check,) = BytesIO(body[28:]), struct.unpack_from("<I", body, 24)
            inside = _decompressed(_length_prefixed(rest), rest.read()[8:])
            if len(body) == size and check and zlib.crc32(inside) != check:
                raise ValueError("a chunk's checksum is wrong")
            yield from _mcap_records(BytesIO(inside))
        elif len(body) == size:
            yield op, body


def salvage_ros1(path: Path) -> Iterator[RawMessage]:
    connections: dict[bytes, tuple[str, str]] = {}
    with _TrimmedFile(path) as file:
        file.seek(len(ROS1_MAGIC))
        for fields, body in _ros1_records(file):
            if fields[b"op"] == _ROS1_CONNECTION:
                kind = _ros1_fields(body)[b"type"].decode().replace("/", "/msg/")
                connections[fields[b"conn"]] = fields[b"topic"].decode(), kind
            elif fields[b"op"] == _ROS1_MESSAGE and fields[b"conn"] in connections:
                whole, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield RawMessage(*connections[fields[b"conn"]], whole * 10**9 + nanoseconds, body)


def _ros1_records(file: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while (
        b"op" in (fields := _ros1_fields(_length_prefixed(file)))
        and len(heading := file.read(4)) == 4
    ):
        size = int.from_bytes(heading, "little")
        if fields[b"op"] == _ROS1_CHUNK:  # one that is still open has the size 0
            body = file.read(min(size or _LARGEST, _LARGEST))
            yield from _ros1_records(BytesIO(_decompressed(fields[b"compression"], body)))
        elif len(body := file.read(min(size, _LARGEST))) == size:
            yield fields, body


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream = BytesIO(header)
    return dict(field.partition(b"=")[::2] for field in iter(lambda: _length_prefixed(stream), b""))


def repair_sqlite(source: Path, target: Path) -> None:
    """Copy the database with its write-ahead log, and fill any lost pages with zeros."""
    for suffix in ("", "-wal", "-journal"):
        if (part := Path(f"{source}{suffix}")).is_file():
            shutil.copyfile(part, f"{target}{suffix}")
    with _TrimmedFile(target) as written, target.open("r+b") as file:
        page, pages = struct.unpack(">16xH10xI", file.read(32))
        page, size = 65536 if page == 1 else page, target.stat().st_size
        size = written.end if size - written.end > page else size
        file.truncate(size - size % page)  # half a page would pass for a whole one
        file.truncate(max(size - size % page, min(page * pages, 4 * size + _LARGEST)))


def salvage_sqlite(path: Path) -> Iterator[RawMessage]:
    with closing(sqlite3.connect(path)) as base:
        topics = {row[0]: row[1:] for row in base.execute("SELECT id, name, type FROM topics")}
        with suppress(sqlite3.DatabaseError):  # at the first lost page
            for topic, time, data in base.execute("SELECT topic_id, timestamp, data FROM messages"):
                yield RawMessage(topics[topic][0], topics[topic][1], time, data)


def _length_prefixed(stream: BinaryIO) -> bytes:
    return stream.read(min(int.from_bytes(stream.read(4), "little"), _LARGEST))


def _decompressed(method: bytes, data: bytes) -> bytes:
    if method in (b"", b"none"):
        return data
    decompressor, parts = _DECOMPRESSORS[method](), []
    with suppress(zstd.ZstdError, RuntimeError, OSError, EOFError):  # at the cut
        for start in range(0, len(data), 4096):
            parts.append(decompressor.decompress(data[start : start + 4096]))
    return b"".join(parts)
