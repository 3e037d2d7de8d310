"""A flight recording: the controller goes on from its memory, and is told all that it was."""

from __future__ import annotations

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
from nmpc_ros.tools.replay.source import Moment

WARM_UP = 1.0  # s in which the solver finds its multipliers again
_ORDERS = {"goal", "waypoints"}


class FlightSource:
    warm_up = WARM_UP

    def __init__(
        self,
        bag: Bag,
        files: Sequence[Path],
        overrides: Mapping[str, object],
        lasers: Sequence[str],
    ) -> None:
        self._bag, self._opening = bag, _opening_of(bag)
        self.notes = [f"it was recorded because of: {self._opening['cause']}"]
        recorded = self._opening["parameters"]
        robot = _robot(recorded["nmpc_controller"]["robot"], overrides)
        # Those of Nav2's server have had their effect on the others, and on the routes.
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
            self._sense_again(names, overrides, find_all(bag, LASERS, lasers))

    def moments(self, controller: Any) -> Iterator[Moment]:
        self._view: View | None = None
        perception = self._perception
        if self._opening["view"]:
            self._show(controller, self._opening["view"])
        controller.restore(self._opening["memory"])
        if has_own_goal := bool(self._changes["nmpc_controller"].keys() & _ORDERS):
            controller.set_global_path(controller.settings.global_path)
        controller.prepare()
        for entry in self._bag.entries({TOPIC, *(perception.topics if perception else ())}):
            if perception and entry.topic != TOPIC:
                perception.take(entry, entry.time)
            elif not isinstance(events := _read(self._bag, entry.message), dict):
                for kind, value in events:
                    if kind == "cycle":
                        yield self._moment(*value)
                    elif not (kind == "route" and has_own_goal):
                        self._tell(controller, kind, value)

    def _tell(self, controller: Any, kind: str, value: Any) -> None:
        if kind == "measurement":
            measurement = (Reading if len(value) == len(Reading._fields) else Odometry)(*value)
            controller.observe(measurement)
            if self._perception and isinstance(measurement, Odometry):
                self._perception.world.add_odometry(measurement)
        elif kind == "view":
            self._show(controller, value)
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

    def _moment(self, now: float, told: Any, state: str, reason: str, overrun: float) -> Moment:
        sent = None if told is None else np.array(told)
        return Moment(now, self._view, sent, sent, overrun, headline_of(state, reason))

    def _show(self, controller: Any, fields: tuple[Any, ...]) -> None:
        stamp, rows, change, *rest = fields
        if self._perception:
            self._view = self._perception.world.view(stamp)
        else:
            grid = self._view.grid if self._view and change else None
            grid = GridChange(*change).applied_to(grid) if isinstance(change, tuple) else grid
            obstacles = [Obstacle(number, Ellipse(*shape), mode) for number, shape, mode in rows]
            self._view = View(stamp, obstacles, grid, *rest)
        controller.set_view(self._view)

    def _sense_again(
        self, names: list[str], overrides: Mapping[str, object], lasers: list[str]
    ) -> None:
        if "obstacle_node" not in self._opening["parameters"]:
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
            "the world is made again from its lasers, with no cloud, map or detection"
        )

    def _usable(self, parameters: Mapping[str, object]) -> dict[str, object]:
        return {name: value for name, value in parameters.items() if name in self._known}


def _by_node(*layers: Mapping[str, Mapping[str, object]]) -> dict[str, object]:
    """The later ones win."""
    return {
        f"{node}.{name}": value
        for layer in layers
        for node in ("nmpc_controller", "obstacle_node")
        for name, value in layer.get(node, {}).items()
    }


def _opening_of(bag: Bag) -> dict[str, Any]:
    opening = _read(bag, next(bag.entries({TOPIC})).message)
    if not isinstance(opening, dict):
        raise InputError(f"{bag.path} lacks the first message of its flight recording")
    if opening.get("format") != FORMAT:
        raise InputError(
            f"{bag.path} is a flight recording of format {opening.get('format')}, and this "
            f"nmpc_ros reads format {FORMAT}: upgrade it"
        )
    return opening


def _read(bag: Bag, message: Any) -> Any:
    try:
        return decoded(message.data)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{bag.path} is damaged: a message on {TOPIC}: {error}") from None


def _robot(recorded: str, overrides: Mapping[str, object]) -> str:
    """A bag must not choose which Python file is run."""
    robot = str(overrides.get("robot", recorded))
    if ".py" in recorded and "robot" not in overrides:
        raise InputError(f"its robot is from a file: name your copy, as in --set robot={recorded}")
    if robot != recorded and not (".py" in robot and ".py" in recorded):
        raise InputError(f"this is a recording of {recorded}, and cannot be replayed as {robot}")
    return robot


def is_flight(bag: Bag) -> bool:
    return bag.kinds.get(TOPIC) == "std_msgs/msg/String"
