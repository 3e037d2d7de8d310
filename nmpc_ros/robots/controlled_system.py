"""What is controlled: a robot that goes along routes, or a user's system."""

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
    offset_noise: tuple[float, float] = (0.0, 0.0)  # at first, and its drift
    steady_range: float = math.inf  # of the offset's input, beyond which less is learnt
    bounds: tuple[ArrayLike, ArrayLike] = (-math.inf, math.inf)  # that no state can pass


class ControlledSystem(ABC):
    default_tuning: Any  # a settings dataclass: its own parameters
    defaults: Mapping[str, Any] = {}  # where it differs on the controller's parameters
    variations: Mapping[str, Any]  # and on their rules, or on having them at all
    model: Model
    has_complete_measurements = (
        True  # each measurement holds all that is measured, so the newest is enough
    )
    is_mobile: bool  # whether it goes among obstacles

    problem: Problem
    sensing: Sensing
    rest: Array  # the command that is safe with nothing known
    angle_states: Sequence[int] = ()  # the states that run on past ±π
    pose_states: Sequence[int] = ()  # those that a localisation gives, which may jump
    max_plausible = math.inf  # any other state is never believed beyond this
    has_spikes = False  # whether a surprise in those is left out at first
    offset_input: int | None = None  # the input that may act as if a constant were added to it
    offsets: Array = np.zeros((1, 1))  # that constant, as the problem assumes it

    @abstractmethod
    def tune(self, tuning: Any) -> None:
        """Take new weights and limits."""

    def starts_run(self, command: Sequence[float]) -> bool:
        """Whether a simulated world begins to move with it, and a record begins."""
        return bool(list(command) != self.rest.tolist())

    @abstractmethod
    def unattended(self, truth: Any) -> Array:
        """What the machine itself should do when commands have stopped coming."""

    @abstractmethod
    def state_of(self, truth: Any, tuning: Any) -> list[float]:
        """Every state, as far as a measurement shows it. For records, not for control."""
