"""The recorder's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nmpc_ros.core.settings.declare import setting, variations
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.user_system import UserSystem

_HORIZONS = 5  # that a slow system's run lasts


@dataclass(frozen=True)
class RecorderSettings:
    varied: Mapping[str, Any] = variations()
    duration: float = setting(30.0, "s", "Maximum duration of a run", within=(0.1, 3600))


def recorder_defaults(robot: str) -> RecorderSettings:
    system, plain = find_system(robot), RecorderSettings()
    if not isinstance(system, UserSystem):
        return plain
    duration = max(plain.duration, round(_HORIZONS * float(system.times[-1]), 6))
    return RecorderSettings({"duration": {"within": (0.001, 1e9)}}, duration)
