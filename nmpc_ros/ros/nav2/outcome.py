"""What setting up gives the launch. It imports no solver, since the launcher holds it."""

from __future__ import annotations

from dataclasses import dataclass

from nmpc_ros.core.settings.declare import Value


@dataclass(frozen=True)
class Setup:
    controller: dict[str, Value]
    obstacles: dict[str, Value]
    remappings: list[tuple[str, str]]
    log: list[str]
