"""Creates the controller for a robot or for a user's system."""

from __future__ import annotations

from nmpc_ros.control.controller import Controller
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.control.system.controller import SystemController
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.user_system import UserSystem


def make_controller(settings: ControllerSettings, real_time: bool) -> Controller | SystemController:
    system = find_system(settings.robot)
    if isinstance(system, UserSystem):
        return SystemController(system, settings, real_time=real_time)
    return Controller(settings, real_time=real_time)
