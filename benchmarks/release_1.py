"""Release 1's source, for the suites that give a ratio to it."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nmpc_ros.core.errors import InputError

COMMIT = "cdcf224"
_ROOT = Path(__file__).parents[1]


@contextmanager
def checkout() -> Iterator[Path]:
    """A temporary folder with its tree. A process that imports from there runs release 1."""
    try:
        tree = subprocess.check_output(["git", "archive", COMMIT], cwd=_ROOT)
    except (OSError, subprocess.CalledProcessError):
        raise InputError(
            f"this suite compares with release 1, and needs git and a clone with commit {COMMIT}"
        ) from None
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-release-1-") as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        yield Path(folder)
