"""The nodes' entry points. Each takes over Ctrl-C before it imports anything slow."""

from __future__ import annotations

import os
import sys
from importlib import import_module

from nmpc_ros.core.errors import InputError
from nmpc_ros.ros.nodes.interrupt import Interrupt

WITH_OBSTACLE_NODE = "--with-obstacle-node"  # runs the obstacle node in the controller's process


def run(module: str) -> int:
    Interrupt.install()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from nmpc_ros.ros.nodes.base import spin

        return spin(import_module(f"nmpc_ros.ros.nodes.{module}").make_node)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def controller() -> int:
    return run("controller")


def obstacles() -> int:
    return run("obstacles")


def controller_server() -> int:
    return run("nav2.controller_server")


def local_costmap() -> int:
    return run("nav2.local_costmap")


def simulator() -> int:
    return run("simulated.simulator")


def recorder() -> int:
    return run("recorder")


def adapter() -> int:
    return run("simulated.adapter")


def body() -> int:
    return run("simulated.body")
