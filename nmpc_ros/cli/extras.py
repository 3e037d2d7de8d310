"""Libraries that a robot does not need, and so may not have."""

from __future__ import annotations

from importlib.util import find_spec

from nmpc_ros.core.errors import InputError

_MODULES = {"bags": ("rosbags",), "trial": ("distributed",), "tune": ("distributed", "optuna")}


def require_extra(name: str) -> None:
    if missing := [module for module in _MODULES[name] if find_spec(module) is None]:
        raise InputError(
            f'this needs {" and ".join(missing)}: in nmpc_ros\'s folder, pip install ".[{name}]"'
        )
