"""The disk cache: one folder for each piece of machine code, locked and checksummed."""

from __future__ import annotations

import fcntl
import hashlib
import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numba
from llvmlite import binding as llvm

from nmpc_ros.core.errors import InputError

_log = logging.getLogger(__name__)
_CHECKSUM_FILE = "sha256"
_WORTH_REPORTING = 0.3  # s


def cache_root() -> Path:
    chosen = os.environ.get("NMPC_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(chosen) if chosen else Path(home) / "nmpc_ros"


@cache
def host_cpu() -> tuple[str, str]:
    """LLVM's name for this processor, and its features."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on some ARM systems
        features = ""
    return llvm.get_host_cpu_name(), features


def fingerprint(*parts: object) -> str:
    """A key for `parts` on this processor, Python and numba."""
    text = repr((parts, host_cpu(), sys.version_info[:2], numba.__version__))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def require_writable_cache() -> None:
    try:
        cache_root().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_root()).close()
    except OSError as error:
        raise InputError(
            f"cannot write the kernel cache {cache_root()} ({error.strerror}). "
            "Set NMPC_CACHE_DIR to a folder that can be written."
        ) from None


def has_entry(name: str, key: str) -> bool:
    return _is_intact(cache_root() / f"{name}-{key}")


@contextmanager
def cache_entry(name: str, key: str) -> Iterator[Path]:
    """Lock and yield a folder that holds exactly what an earlier use left in it, or nothing.

    Loading damaged machine code would crash the process, so an entry that fails its checksum is
    emptied. Where the cache cannot be written, a temporary copy takes its place.
    """
    folder = cache_root() / f"{name}-{key}"
    with ExitStack() as stack:
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(open(folder.with_name(f"{folder.name}.lock"), "w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
            folder.mkdir(exist_ok=True)
            intact = _is_intact(folder)
            if not intact:
                shutil.rmtree(folder)
                folder.mkdir()
        except OSError as error:
            intact = _is_intact(folder)
            temporary = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nmpc_ros-")))
            if intact:
                shutil.copytree(
                    folder, temporary, dirs_exist_ok=True, copy_function=shutil.copyfile
                )
            else:
                _warn_unwritable(cache_root(), error.strerror)
            folder = temporary
        if not intact:
            _announce_compiling(cache_root())
        started = time.perf_counter()
        yield folder
        (folder / _CHECKSUM_FILE).write_text(_checksum(folder))
        elapsed = time.perf_counter() - started
        if not intact and elapsed > _WORTH_REPORTING:
            _log.info("compiled %s in %.1f s", name, elapsed)


def _checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _CHECKSUM_FILE:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM_FILE).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


@cache
def _announce_compiling(root: Path) -> None:
    _log.info("compiling for this computer; later starts load the result from %s", root)


@cache
def _warn_unwritable(root: Path, cause: str | None) -> None:
    _log.warning(
        "cannot write the kernel cache %s (%s), so every start compiles. "
        "Set NMPC_CACHE_DIR to a folder that can be written.",
        root,
        cause,
    )
