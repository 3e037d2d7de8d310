"""A bag of either ROS, whole or cut off, read one message at a time."""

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
from nmpc_ros.io.bags.salvage import ROS1_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC, Raw
from nmpc_ros.io.messages.definitions import fields_of

_NAMES = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")
_ADDED = "ackermann_msgs/msg/AckermannDrive", "ackermann_msgs/msg/AckermannDriveStamped"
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
    read: Callable[[Collection[str]], Iterator[Raw]]


class Bag(ExitStack):
    """A folder's files are read whatever its metadata.yaml says, which a power loss leaves out."""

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
            with _naming(file.path):
                store = _types(file.is_ros1)
                read = store.deserialize_ros1 if file.is_ros1 else store.deserialize_cdr
                for topic, kind, time, data in file.read(topics):
                    if topic in topics and self.kinds[topic] == kind:
                        plain = data if file.is_ros1 else salvage.unpack_message(data)
                        yield Entry(topic, 1e-9 * time, read(plain, kind))

    def _open(self, path: Path, is_last: bool) -> _File | None:
        with _naming(path):
            plain = path
            if _start_of(path).startswith(ZSTD_MAGIC):
                salvage.unpack_file(path, plain := self._scratch(path.stem))
            start = _start_of(plain)
            if not start.startswith((MCAP0_MAGIC, SQLITE_MAGIC, ROS1_MAGIC)):
                if is_last and not any(start):
                    _log.warning("%s is empty, as after a power loss", path)
                    return None
                cause = "it begins as no MCAP, SQLite or ROS 1 bag does" if start else "it is empty"
                raise InputError(f"cannot read {path}: {cause}")
            return self._whole(path, plain, start) or self._cut_off(path, plain, start)

    def _whole(self, path: Path, plain: Path, start: bytes) -> _File | None:
        if (log := Path(f"{plain}-wal")).is_file() and log.stat().st_size:
            return None
        is_ros1 = start.startswith(ROS1_MAGIC)
        if not is_ros1 and plain.suffix != (suffix := ".mcap" if start[1:5] == b"MCAP" else ".db3"):
            (link := self._scratch(f"bag{suffix}")).symlink_to(plain.absolute())
            plain = link  # rosbags goes by the name
        try:
            reader: Any = self.enter_context((rosbag1 if is_ros1 else rosbag2).Reader(plain))
        except Exception:  # each kind of file has errors of its own for a lost end
            return None
        counts: Counter[tuple[str, str]] = Counter()
        for connection in reader.connections:
            counts[_absolute(connection.topic), connection.msgtype] += connection.msgcount

        def read(topics: Collection[str]) -> Iterator[Raw]:
            chosen = [each for each in reader.connections if _absolute(each.topic) in topics]
            for connection, time, data in reader.messages(chosen) if chosen else ():
                yield Raw(_absolute(connection.topic), connection.msgtype, time, data)

        return _File(path, is_ros1, counts, read)

    def _cut_off(self, path: Path, plain: Path, start: bytes) -> _File:
        is_ros1 = start.startswith(ROS1_MAGIC)
        left = partial(salvage.salvage_ros1 if is_ros1 else salvage.salvage_mcap, plain)
        if start.startswith(SQLITE_MAGIC):
            salvage.mend_sqlite(plain, mended := self._scratch("mended.db3"))
            left = partial(salvage.salvage_sqlite, mended)

        def read(topics: Collection[str]) -> Iterator[Raw]:
            return (raw._replace(topic=_absolute(raw.topic)) for raw in left())

        counts = Counter((raw.topic, raw.kind) for raw in read(()))
        text = "%s has lost its end or its index: its first %d messages are read"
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
        raise InputError(f"{path} is no bag: it holds no .mcap, .db3 or .bag file")
    found -= {Path(f"{file}.zstd") for file in found}  # that was still being packed
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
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
    for kind in {*_ADDED, *TRANSFORMS} - store.types.keys():
        fields = fields_of(TRANSFORMS[0] if kind in TRANSFORMS else kind)
        store.register(get_types_from_msg(fields, kind))
    return store
