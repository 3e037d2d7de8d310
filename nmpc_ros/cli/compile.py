"""nmpc compile"""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import yaml

from nmpc_ros.cli.assignments import typed_assignments
from nmpc_ros.control.factory import make_controller
from nmpc_ros.control.pilot import PERCEPTION_MODULES
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.settings import ControllerSettings
from nmpc_ros.core.kernels.cache import cache_root, host_cpu, require_writable_cache
from nmpc_ros.core.kernels.graph import nothing_to_do
from nmpc_ros.core.kernels.loops import compile_loop
from nmpc_ros.core.kernels.precompile import loops_of, precompiling
from nmpc_ros.core.kernels.threads import available_threads, on_threads
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.robot import Robot
from nmpc_ros.ros.nav2.nav2_file import Nav2File
from nmpc_ros.ros.nav2.settings import server_defaults
from nmpc_ros.ros.nav2.setup import set_up


def run(arguments: Namespace) -> int:
    settings = _settings(arguments)
    require_writable_cache()
    system = find_system(settings.robot)
    sensing = PERCEPTION_MODULES if isinstance(system, Robot) and system.is_mobile else ()
    with precompiling(*sensing):
        make_controller(settings, real_time=False)
        for loop in loops_of(*sensing):
            compile_loop(loop, False)
    if settings.threads == "auto" and available_threads() > 1:  # a later start may choose them
        on_threads(nothing_to_do(), 2)
    print(f"{settings.robot} is compiled for {host_cpu()[0]}, in {cache_root()}")
    return 0


def _settings(arguments: Namespace) -> ControllerSettings:
    first, files = Path(arguments.scenario).expanduser(), arguments.files
    overrides, namespace = typed_assignments(arguments.set), arguments.namespace
    if first.is_file() and (theirs := Nav2File(first, namespace or "")).node("controller_server"):
        return _under_nav2(theirs, files, overrides)
    namespace = namespace and namespace.strip("/")
    return load_scenario(arguments.scenario, overrides, files=files, namespace=namespace).controller


def _under_nav2(
    theirs: Nav2File, files: list[Path], overrides: Mapping[str, object]
) -> ControllerSettings:
    """Under Nav2, parameters can only come from files, so `--set` is written to one."""
    with tempfile.TemporaryDirectory(prefix="nmpc_ros-") as folder:
        if overrides:
            files = [*files, Path(folder) / "--set"]
            sections = {"/**/nmpc_controller": {"ros__parameters": dict(overrides)}}
            files[-1].write_text(yaml.safe_dump(sections), encoding="utf-8")
        given = set_up(theirs, [Nav2File(file, theirs.namespace) for file in files]).controller
    return updated(server_defaults(given), given)
