"""The robots by name, and a user's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nmpc_ros.core.errors import InputError, choose
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.settings.user_code import call_users_function, load_function
from nmpc_ros.robots.bases import Ackermann, DiffDrive, Omni
from nmpc_ros.robots.cart_pendulum import CartPendulum
from nmpc_ros.robots.quadrotor import Quadrotor
from nmpc_ros.robots.robot import Robot
from nmpc_ros.robots.summit import Summit
from nmpc_ros.robots.user_system import UserSystem
from nmpc_ros.robots.wheeled import Tuning, Wheeled
from nmpc_ros.robots.wheeled_base import WheeledBase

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

    def __init__(self, base: WheeledBase) -> None:
        if names := [symbol.name() for symbol in base.unknown_symbols]:
            raise InputError(f"{', '.join(names)} must be states, inputs or numbers")
        self._description, self.input_units = base, ("",) * len(base.model.input_names)
        super().__init__()

    def describe(self, tuning: Any) -> WheeledBase:
        return self._description


def find_system(name: str) -> Robot | UserSystem:
    """By name, or as FILE.py:FUNCTION."""
    if ".py" not in name:
        return choose("robot", name, ROBOTS)()
    made = call_users_function(name, load_function(name))
    if not isinstance(made, WheeledBase | Problem):
        raise InputError(
            f"{name} must return a WheeledBase or a Problem, not {type(made).__name__}"
        )
    try:
        return UserSystem(made) if isinstance(made, Problem) else UsersBase(made)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def find_robot(name: str) -> Robot:
    system = find_system(name)
    if isinstance(system, UserSystem):
        raise InputError(f"this needs a shipped robot or a WheeledBase, and {name} is a Problem")
    return system


def find_user_system(name: str) -> UserSystem:
    system = find_system(name)
    if not isinstance(system, UserSystem):
        raise InputError(f"this needs a Problem, and {name} is not one")
    return system
