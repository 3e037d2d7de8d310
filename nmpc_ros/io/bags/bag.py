"""A ROS 1 or ROS 2 bag, complete or truncated, read one message at a time."""

from __future__ import annotations

import logging
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from mcap.writer import MCAP0_MAGIC
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from nmpc_ros.core.errors import InputError
from nmpc_ros.io.bags import salvage
from nmpc_ros.io.bags.salvage import ROS1_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC, RawMessage
from nmpc_ros.io.messages.definitions import fields_of

_NAMES = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")
_EXTRA_TYPES = "ackermann_msgs/msg/AckermannDrive", "ackermann_msgs/msg/AckermannDriveStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"
_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    topic: str
    time: float  # when it was recorded
    message: Any


class _File(NamedTuple):
    path: Path
    is_ros1: bool
    counts: Counter[tuple[str, str]]  # by topic and type
    read: Callable[[Collection[str]], Iterator[RawMessage]]


class Bag(ExitStack):
    """It reads every file in the folder and ignores metadata.yaml, which a power loss omits."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.path = Path(name).expanduser()
        self.path = self.path.parent if self.path.name == "metadata.yaml" else self.path
        try:
            paths = _files_in(self.path)
            files = [self._open(path, is_last=path == paths[-1] != paths[0]) for path in paths]
            self._files = [file for file in files if file]
            counts = sum((file.counts for file in self._files), Counter[tuple[str, str]]())
            if not counts:
                raise InputError(f"{self.path} holds no messages")
        except InputError:
            self.close()
            raise
        self.kinds = {topic: kind for topic, kind in counts}  # noqa: C416

    def topics_of(self, kinds: Sequence[str]) -> list[str]:
        return [topic for topic, kind in self.kinds.items() if kind in kinds]

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        for file in self._files:
            with _errors_naming(file.path):
                store = _types(file.is_ros1)
                read = store.deserialize_ros1 if file.is_ros1 else store.deserialize_cdr
                for topic, kind, time, data in file.read(topics):
                    if topic in topics and self.kinds[topic] == kind:
                        plain = data if file.is_ros1 else salvage.decompress_message(data)
                        yield Entry(topic, 1e-9 * time, read(plain, kind))

    def _open(self, path: Path, is_last: bool) -> _File | None:
        with _errors_naming(path):
            plain = path
            if _first_bytes(path).startswith(ZSTD_MAGIC):
                salvage.decompress_file(path, plain := self._scratch(path.stem))
            start = _first_bytes(plain)
            if not start.startswith((MCAP0_MAGIC, SQLITE_MAGIC, ROS1_MAGIC)):
                if is_last and not any(start):
                    _log.warning("%s is empty, as after a power loss", path)
                    return None
                cause = "it is not an MCAP, SQLite or ROS 1 bag" if start else "it is empty"
                raise InputError(f"cannot read {path}: {cause}")
            return self._open_complete(path, plain, start) or self._open_truncated(
                path, plain, start
            )

    def _open_complete(self, path: Path, plain: Path, start: bytes) -> _File | None:
        if (log := Path(f"{plain}-wal")).is_file() and log.stat().st_size:
            return None
        is_ros1 = start.startswith(ROS1_MAGIC)
        if not is_ros1 and plain.suffix != (suffix := ".mcap" if start[1:5] == b"MCAP" else ".db3"):
            (link := self._scratch(f"bag{suffix}")).symlink_to(plain.absolute())
            plain = link  # rosbags takes the format from the suffix
        try:
            reader: Any = self.enter_context((rosbag1 if is_ros1 else rosbag2).Reader(plain))
        except Exception:  # each format raises different errors when it is truncated
            return None
        counts: Counter[tuple[str, str]] = Counter()
        for connection in reader.connections:
            counts[_absolute(connection.topic), connection.msgtype] += connection.msgcount

        def read(topics: Collection[str]) -> Iterator[RawMessage]:
            chosen = [each for each in reader.connections if _absolute(each.topic) in topics]
            for connection, time, data in reader.messages(chosen) if chosen else ():
                yield RawMessage(_absolute(connection.topic), connection.msgtype, time, data)

        return _File(path, is_ros1, counts, read)

    def _open_truncated(self, path: Path, plain: Path, start: bytes) -> _File:
        is_ros1 = start.startswith(ROS1_MAGIC)
        salvaged = partial(salvage.salvage_ros1 if is_ros1 else salvage.salvage_mcap, plain)
        if start.startswith(SQLITE_MAGIC):
            salvage.repair_sqlite(plain, mended := self._scratch("mended.db3"))
            salvaged = partial(salvage.salvage_sqlite, mended)

        def read(topics: Collection[str]) -> Iterator[RawMessage]:
            return (raw._replace(topic=_absolute(raw.topic)) for raw in salvaged())

        counts = Counter((raw.topic, raw.kind) for raw in read(()))
        text = "%s is truncated or has no index: reading its first %d messages"
        _log.warning(text, path, counts.total())
        return _File(path, is_ros1, counts, read)

    def _scratch(self, name: str) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="nmpc_ros-")), name)


def _files_in(path: Path) -> list[Path]:
    try:
        if not path.is_dir():
            path.stat()
            return [path]
        found = {file for file in path.iterdir() if _NAMES.fullmatch(file.name)}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not found:
        raise InputError(f"{path} is not a bag: it holds no .mcap, .db3 or .bag file")
    found -= {Path(f"{file}.zstd") for file in found}  # these were still being compressed
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damaged bytes can upset a parser in any way
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"{path} is damaged: {str(error) or type(error).__name__}") from None


@cache
def _types(is_ros1: bool) -> Any:
    """The messages that are read here are the same in every distribution."""
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for kind in {*_EXTRA_TYPES, *TRANSFORMS} - store.types.keys():
        fields = fields_of(TRANSFORMS[0] if kind in TRANSFORMS else kind)
        store.register(get_types_from_msg(fields, kind))
    return store
