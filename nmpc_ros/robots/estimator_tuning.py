"""The parameters under `estimator`, which every robot with odometry has."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from nmpc_ros.core.settings.declare import setting


def noise_setting(default: float, unit: str, description: str) -> Any:
    return setting(default, unit, description, within=(1e-5, 10))


@dataclass(frozen=True)
class EstimatorTuning:
    position_noise: float = noise_setting(0.02, "m", "Standard deviation of the measured position")
    yaw_noise: float = noise_setting(0.02, "rad", "Standard deviation of the measured yaw")
    yaw_rate_noise: float = noise_setting(
        0.05, "rad/s", "Standard deviation of the measured yaw rate"
    )
    model_error: float = setting(
        1.0,
        "",
        "Scales the process noise; raise it to trust odometry more than the model",
        within=(0.01, 100),
    )


def offset_setting(most: float, unit: str, cause: str) -> Any:
    description = f"Largest {cause} to estimate and compensate for; 0 turns this off"
    return setting(most, unit, description, within=(0, 10 * most))
