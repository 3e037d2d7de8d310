"""The recorder's parameters."""

from dataclasses import dataclass

from nmpc_ros.settings.declare import setting


@dataclass(frozen=True)
class RecorderSettings:
    duration: float = setting(30.0, "s", "A run ends here at the latest", within=(0.1, 3600))
