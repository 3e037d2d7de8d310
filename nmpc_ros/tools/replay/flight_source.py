"""Replays a flight recording: it restores the controller's checkpoint, then feeds it the events."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nmpc_ros.control.health import headline_of
from nmpc_ros.control.scenario.load import load_scenario
from nmpc_ros.control.settings import default_settings
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import declarations, updated, values
from nmpc_ros.io.bags.bag import Bag
from nmpc_ros.io.bags.topics import LASERS, find_all
from nmpc_ros.io.flight.events import FORMAT, TOPIC, decoded
from nmpc_ros.io.flight.grids import GridChange
from nmpc_ros.perception.ellipse import Ellipse, Obstacle
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.perception.view import View
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.reading import Reading
from nmpc_ros.tools.replay.perception import Perception
from nmpc_ros.tools.replay.source import RecordedCycle

WARM_UP = 1.0  # s in which the solver finds its multipliers again
_GOAL_PARAMETERS = {"goal", "waypoints"}


class FlightSource:
    warm_up = WARM_UP

    def __init__(
        self,
        bag: Bag,
        files: Sequence[Path],
        overrides: Mapping[str, object],
        lasers: Sequence[str],
    ) -> None:
        self._bag, self._header = bag, _header_of(bag)
        self.notes = [f"the cause of the recording: {self._header['cause']}"]
        recorded = self._header["parameters"]
        robot = _robot(recorded["nmpc_controller"]["robot"], overrides)
        # The parameters of Nav2's server are left out: their effect is in the others and the paths.
        self._known = declarations(default_settings({"robot": robot})).keys() - {"robot"}
        sensing, known = recorded.get("obstacle_node", {}), declarations(ObstacleSettings())
        earlier = {
            "nmpc_controller": self._usable(recorded["nmpc_controller"]),
            "obstacle_node": {name: sensing[name] for name in sensing if name in known},
        }
        self._changes = load_scenario("robot", {**overrides, "robot": robot}, files=files).stated
        as_recorded, self.scenario = (
            load_scenario("robot", _by_node(*layers) | {"robot": robot})
            for layers in ([earlier], [earlier, self._changes])
        )
        if self.scenario.controller.period != as_recorded.controller.period:
            raise InputError(
                "a replay keeps the recorded cycles, so step and control_rate must stay"
            )
        self._perception: Perception | None = None
        before, changed = values(as_recorded.obstacles), self._changes.get("obstacle_node", {})
        if names := [name for name in changed if changed[name] != before[name]]:
            self._rerun_perception(names, overrides, find_all(bag, LASERS, lasers))

    def cycles(self, controller: Any) -> Iterator[RecordedCycle]:
        self._view: View | None = None
        perception = self._perception
        if self._header["view"]:
            self._set_view(controller, self._header["view"])
        controller.restore(self._header["memory"])
        if has_own_goal := bool(self._changes["nmpc_controller"].keys() & _GOAL_PARAMETERS):
            controller.set_global_path(controller.settings.global_path)
        controller.prepare()
        for entry in self._bag.entries({TOPIC, *(perception.topics if perception else ())}):
            if perception and entry.topic != TOPIC:
                perception.add(entry, entry.time)
            elif not isinstance(events := _read(self._bag, entry.message), dict):
                for kind, value in events:
                    if kind == "cycle":
                        yield self._recorded_cycle(*value)
                    elif not (kind == "route" and has_own_goal):
                        self._apply_event(controller, kind, value)

    def _apply_event(self, controller: Any, kind: str, value: Any) -> None:
        if kind == "measurement":
            measurement = (Reading if len(value) == len(Reading._fields) else Odometry)(*value)
            controller.observe(measurement)
            if self._perception and isinstance(measurement, Odometry):
                self._perception.world.add_odometry(measurement)
        elif kind == "view":
            self._set_view(controller, value)
        elif kind == "route":
            controller.set_global_path(value[0], is_update=value[1])
        elif kind == "tune":
            given = self._usable(value) | self._changes["nmpc_controller"]
            controller.tune(
                updated(controller.settings, given | {"robot": controller.settings.robot})
            )
        elif kind == "references":
            controller.references.restore(value)
        elif kind == "restart":
            self._view = None
            controller.restart()

    def _recorded_cycle(
        self, now: float, command: Any, state: str, reason: str, overrun: float
    ) -> RecordedCycle:
        sent = None if command is None else np.array(command)
        return RecordedCycle(now, self._view, sent, sent, overrun, headline_of(state, reason))

    def _set_view(self, controller: Any, fields: tuple[Any, ...]) -> None:
        stamp, rows, change, *rest = fields
        if self._perception:
            self._view = self._perception.world.view(stamp)
        else:
            grid = self._view.grid if self._view and change else None
            grid = GridChange(*change).applied_to(grid) if isinstance(change, tuple) else grid
            obstacles = [Obstacle(number, Ellipse(*shape), mode) for number, shape, mode in rows]
            self._view = View(stamp, obstacles, grid, *rest)
        controller.set_view(self._view)

    def _rerun_perception(
        self, names: list[str], overrides: Mapping[str, object], lasers: list[str]
    ) -> None:
        if "obstacle_node" not in self._header["parameters"]:
            cause = (
                f"{', '.join(names)} cannot be changed: the obstacle node ran in a process of its "
                "own, so this recording has no scans"
            )
            if {name.removeprefix("obstacle_node.") for name in overrides} & set(names):
                raise InputError(cause)
            self.notes.append(cause)
            return
        self._perception = Perception(self._bag, lasers, self.scenario.obstacles, "base_link")
        self.notes.append(
            "obstacles are computed again from the lasers alone, without clouds, maps or detections"
        )

    def _usable(self, parameters: Mapping[str, object]) -> dict[str, object]:
        return {name: value for name, value in parameters.items() if name in self._known}


def _by_node(*layers: Mapping[str, Mapping[str, object]]) -> dict[str, object]:
    """Later layers override earlier ones."""
    return {
        f"{node}.{name}": value
        for layer in layers
        for node in ("nmpc_controller", "obstacle_node")
        for name, value in layer.get(node, {}).items()
    }


def _header_of(bag: Bag) -> dict[str, Any]:
    header = _read(bag, next(bag.entries({TOPIC})).message)
    if not isinstance(header, dict):
        raise InputError(f"{bag.path} lacks the first message of its flight recording")
    if header.get("format") != FORMAT:
        raise InputError(
            f"{bag.path} is a flight recording of format {header.get('format')}, and this "
            f"nmpc_ros reads format {FORMAT}: upgrade it"
        )
    return header


def _read(bag: Bag, message: Any) -> Any:
    try:
        return decoded(message.data)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{bag.path} is damaged: a message on {TOPIC}: {error}") from None


def _robot(recorded: str, overrides: Mapping[str, object]) -> str:
    """A bag must not choose which Python file is run."""
    robot = str(overrides.get("robot", recorded))
    if ".py" in recorded and "robot" not in overrides:
        assignment = shlex.quote(f"robot={recorded}")
        raise InputError(f"its robot is from a file: name your copy, as in --set {assignment}")
    if robot != recorded and not (".py" in robot and ".py" in recorded):
        raise InputError(f"this is a recording of {recorded}, and cannot be replayed as {robot}")
    return robot


def is_flight(bag: Bag) -> bool:
    return bag.kinds.get(TOPIC) == "std_msgs/msg/String"
