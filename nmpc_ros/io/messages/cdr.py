"""Serialised messages (CDR) read and written directly, where rclpy would take too long."""

from __future__ import annotations

import struct

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

_START = 4  # the encoding's header; alignment counts from its end
_POSE = 56  # bytes


class Reader:
    def __init__(self, data: bytes, start: int = _START, what: str = "a message") -> None:
        self._data, self._at, self._what = data, start, what
        self._order = "<" if data[1] & 1 else ">"

    def numbers(self, kind: str, count: int = 1) -> tuple[float, ...]:
        """`kind` is one of struct's letters."""
        size = self._align(struct.calcsize(kind))
        self._at += size * count
        if self._at > len(self._data):
            raise InputError(f"{self._what} is cut short")
        return struct.unpack_from(
            f"{self._order}{count}{kind}", self._data, self._at - size * count
        )

    def count(self) -> int:
        return int(self.numbers("I")[0])

    def text(self) -> str:
        length = self.count()
        self._at += length
        return self._data[self._at - length : self._at].rstrip(b"\0").decode(errors="replace")

    def header(self) -> tuple[float, str]:
        seconds, nanoseconds = self.numbers("i", 2)
        return seconds + 1e-9 * nanoseconds, self.text()

    def stamped_poses(self, count: int) -> tuple[set[str], Array]:
        """The frames that they name, and rows of x, y, z and the quaternion's x, y, z, w."""
        frames, poses = set(), np.empty((count, 7))
        for index in range(count):
            start = self._at
            frame = self.header()[1]
            frames.add(frame)
            poses[index] = self.numbers("d", 7)
            if index == 1 and self._read_in_bulk(start, poses[2:]):  # the first may be padded
                break
        return frames, poses

    def _read_in_bulk(self, start: int, rest: Array) -> bool:
        """Read all the other poses at once, if they name the same frame as the last one."""
        stride = self._at - start
        if start + stride * (len(rest) + 1) > len(self._data):
            return False
        rows = np.ndarray((len(rest) + 1, stride), np.uint8, self._data, start)
        length = struct.unpack_from(f"{self._order}I", self._data, start + 8)[0]
        if (rows[:, 8 : 12 + length] != rows[0, 8 : 12 + length]).any():
            return False
        rest[:] = np.ascontiguousarray(rows[1:, -_POSE:]).view(f"{self._order}f8")
        self._at += stride * len(rest)
        return True

    def _align(self, size: int) -> int:
        self._at += -(self._at - _START) % size
        return size


class Writer:
    """A publisher takes its `data` in place of a message."""

    def __init__(self) -> None:
        self._data = bytearray(b"\0\1\0\0")  # little-endian

    @property
    def data(self) -> bytes:
        return bytes(self._data)

    def numbers(self, kind: str, *values: float) -> None:
        self._data += bytes(-(len(self._data) - _START) % struct.calcsize(kind))
        self._data += struct.pack(f"<{len(values)}{kind}", *values)

    def text(self, text: str) -> None:
        letters = text.encode() + b"\0"
        self.numbers("I", len(letters))
        self._data += letters

    def array(self, values: np.ndarray) -> None:
        """A sequence of numbers of up to four bytes each."""
        self.numbers("I", values.size)
        self._data += values.tobytes()

    def header(self, time: float, frame: str) -> None:
        self.numbers("i", *divmod(round(time * 1e9), 10**9))
        self.text(frame)

    def stamped_poses(self, times: Array, frame: str, poses: Array) -> None:
        """`poses` has rows as `Reader.stamped_poses` returns them."""
        self.numbers("I", len(poses))
        for time, pose in zip(times[:2].tolist(), poses[:2].tolist(), strict=True):
            start = len(self._data)
            self.header(time, frame)
            self.numbers("d", *pose)
        if len(poses) > 2:  # the rest are padded as the second is
            rows = np.tile(np.frombuffer(self._data[start:], np.uint8), (len(poses) - 2, 1))
            stamps = np.divmod(np.round(times[2:] * 1e9).astype(np.int64), 10**9)
            rows[:, :8] = np.column_stack(stamps).astype("<i4").view(np.uint8)
            rows[:, -_POSE:] = np.ascontiguousarray(poses[2:], "<f8").view(np.uint8)
            self._data += rows.tobytes()
