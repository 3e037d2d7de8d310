"""Values for our parameters that a Nav2 file gives, each with where it stood."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

NAV2_DEFAULT = "our default under Nav2"


@dataclass
class ImportedValues:
    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)  # what has no counterpart, and why

    def set(self, name: str, value: object, origin: str) -> None:
        self.values[name], self.origins[name] = value, origin

    def limit(self, name: str, value: float, origin: str) -> None:
        """The lowest stands."""
        if abs(value) < self.values.get(name, float("inf")):
            self.set(name, abs(value), origin)
