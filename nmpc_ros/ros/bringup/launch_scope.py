"""Keeps our launch arguments apart from those of a launch file that includes ours.

Launch holds every file's arguments in one dictionary. Without a scope we would read the parent's
`params_file` as our own, and our defaults would leak into the next file that it includes.
"""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

_CLOCK = "use_sim_time"  # the only one that is inherited, since a launch has one clock


def scoped_description(
    arguments: Mapping[str, tuple[str, str]], start: Callable[[Any], list[Any]]
) -> LaunchDescription:
    """`arguments` are each name's default and description. `start` gives the actions."""

    def drop_inherited(context: Any) -> list[Any]:
        values, passed, notes = context.launch_configurations, _passed(context, arguments), []
        for name in sorted(arguments.keys() - passed - {_CLOCK}):
            if values.pop(name, "") not in ("", arguments[name][0]):
                notes.append(LogInfo(msg=f"nmpc_ros ignores {name}, which was not passed to it"))
        # Launch accepts any name, so a typo would leave a robot with the default limits.
        for name in sorted(passed - arguments.keys()):
            for meant in difflib.get_close_matches(name, arguments, n=1, cutoff=0.85):
                notes.append(LogInfo(msg=f"nmpc_ros ignores {name}. Did you mean {meant}?"))
        for setting in reversed(values.get("global_params", [])):  # from SetParameter actions
            if isinstance(setting, tuple) and setting[0] == _CLOCK:
                values.setdefault(_CLOCK, str(setting[1]))
        return notes

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    steps = [OpaqueFunction(function=drop_inherited), *declared, OpaqueFunction(function=start)]
    return LaunchDescription([GroupAction(steps)])


def _passed(context: Any, otherwise: Iterable[str]) -> set[str]:
    """The arguments of the include that is being carried out; `ros2 launch` makes one too.

    The context does not name it, but launch visits its actions recursively: it is on the stack.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if isinstance(include := frame.f_locals.get("entity"), IncludeLaunchDescription):
            names = (normalize_to_list_of_substitutions(n) for n, _ in include.launch_arguments)
            return {perform_substitutions(context, name) for name in names}
    return set(otherwise)
