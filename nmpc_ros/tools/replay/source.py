"""What a replay needs of a bag, whoever recorded it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from nmpc_ros.control.cycle import Cycle
from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.arrays import Array
from nmpc_ros.perception.view import View


class RecordedCycle(NamedTuple):
    """A cycle that is due. The source has already given the controller all earlier inputs."""

    now: float
    view: View | None
    sent: Array | None = None  # the recorded command
    applied: Array | None = None  # the command that moved the robot, as far as is known
    overrun: float = 0.0  # s by which that cycle was late
    headline: str = ""  # of the controller that drove


class Source(Protocol):
    scenario: Scenario
    warm_up: float  # s before the commands can be compared
    notes: list[str]

    def cycles(self, controller: Cycle) -> Iterator[RecordedCycle]: ...
