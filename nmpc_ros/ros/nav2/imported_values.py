"""What is imported from a Nav2 file. The launcher loads this module, so it imports no solver."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

NAV2_DEFAULT = "nmpc_ros's default under Nav2"


@dataclass
class ImportedValues:
    """Values for our parameters, each with the Nav2 parameter that it came from."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)  # what has no counterpart, and why

    def set(self, name: str, value: object, origin: str) -> None:
        self.values[name], self.origins[name] = value, origin

    def limit(self, name: str, value: float, origin: str) -> None:
        """Keeps the lowest of the limits given."""
        if abs(value) < self.values.get(name, float("inf")):
            self.set(name, abs(value), origin)


@dataclass(frozen=True)
class Setup:
    """What the launch needs to start our two nodes."""

    controller: dict[str, Any]
    obstacles: dict[str, Any]
    remappings: list[tuple[str, str]]
    log: list[str]
