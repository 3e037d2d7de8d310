"""The robots by name, and a user's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nmpc_ros.errors import InputError, choose
from nmpc_ros.robots.bases import Ackermann, DiffDrive, Omni
from nmpc_ros.robots.cart_pendulum import CartPendulum
from nmpc_ros.robots.quadrotor import Quadrotor
from nmpc_ros.robots.robot import Robot
from nmpc_ros.robots.summit import Summit
from nmpc_ros.robots.wheeled import Tuning, Wheeled
from nmpc_ros.robots.wheeled_base import WheeledBase
from nmpc_ros.settings.user_code import call_users_function, load_function

ROBOTS: dict[str, Callable[[], Robot]] = {
    "summit": Summit,
    "diff_drive": DiffDrive,
    "ackermann": Ackermann,
    "omni": Omni,
    "quadrotor": Quadrotor,
    "cart_pendulum": CartPendulum,
}


class UsersBase(Wheeled):
    summary = "a WheeledBase from your own file"
    default_tuning = Tuning()

    def __init__(self, reference: str) -> None:
        base = call_users_function(reference, load_function(reference))
        if not isinstance(base, WheeledBase):
            raise InputError(f"{reference} must return a WheeledBase, not {type(base).__name__}")
        if names := [symbol.name() for symbol in base.unknown_symbols]:
            raise InputError(f"{reference}: {', '.join(names)} must be states, inputs or numbers")
        self._description, self.input_units = base, ("",) * len(base.model.input_names)
        super().__init__()

    def describe(self, tuning: Any) -> WheeledBase:
        return self._description


def find_robot(name: str) -> Robot:
    """By name, or as FILE.py:FUNCTION."""
    return UsersBase(name) if ".py" in name else choose("robot", name, ROBOTS)()
