"""The interface of anything that is controlled: a robot, or a user's system."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.problem import Problem


@dataclass(frozen=True)
class Sensing:
    """What the estimator needs. Noises are standard deviations; the process's is for one second."""

    measured: list[int]  # the states that a measurement holds
    measurement_noise: Array
    process_noise: Array
    most_offset: float = 0.0
    offset_noise: tuple[float, float] = (0.0, 0.0)  # the initial uncertainty, and its drift
    steady_range: float = math.inf  # the offset is learnt more slowly if its input varies more
    bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf)  # physical limits on the states


class ControlledSystem(ABC):
    default_tuning: Any  # a settings dataclass: its own parameters
    defaults: Mapping[str, Any] = {}  # its own defaults for the controller's parameters
    variations: Mapping[str, Any]  # changes to those parameters' rules; None removes one
    model: Model
    has_complete_measurements = True  # so only the newest one needs processing
    is_mobile: bool  # whether it goes among obstacles

    problem: Problem
    sensing: Sensing
    rest: Array  # the command that is safe when the state is unknown
    angle_states: Sequence[int] = ()  # the states that are unwrapped angles
    pose_states: Sequence[int] = ()  # the states that localisation gives, which may jump
    max_plausible = math.inf  # a larger measurement of any other state is always rejected
    has_spikes = False  # whether outliers in those other states are rejected at first
    offset_input: int | None = None  # the input that may act as if a constant were added to it
    offsets: Array = np.zeros((1, 1))  # that constant, as the problem assumes it

    @abstractmethod
    def tune(self, tuning: Any) -> None:
        """Take new weights and limits."""

    def starts_run(self, command: Sequence[float]) -> bool:
        """Whether this command starts the simulated world and the run's record."""
        return bool(list(command) != self.rest.tolist())

    @abstractmethod
    def unattended(self, truth: Any) -> Array:
        """What the plant itself should do when commands stop arriving."""

    @abstractmethod
    def state_of(self, truth: Any, tuning: Any) -> list[float]:
        """Every state, as far as a measurement shows it. For records, not for control."""
