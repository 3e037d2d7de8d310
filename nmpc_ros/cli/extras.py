"""Checks for the libraries that only some commands need."""

from __future__ import annotations

import shlex
import sys
from importlib.util import find_spec

from nmpc_ros.core.errors import InputError

_DASK = {"distributed": "dask[distributed]"}
# The modules of each of setup.py's extras, and their names for pip.
_EXTRAS = {"bags": {"rosbags": "rosbags"}, "trial": _DASK, "tune": _DASK | {"optuna": "optuna"}}


def require_extra(name: str) -> None:
    missing = {module: pip for module, pip in _EXTRAS[name].items() if find_spec(module) is None}
    if missing:
        # It names this Python, since the virtual environment need not be active.
        command = shlex.join([sys.executable, "-m", "pip", "install", *missing.values()])
        raise InputError(f"this needs {' and '.join(missing)}. Run: {command}")
