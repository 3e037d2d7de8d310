"""Picks our nodes' parameters out of a file that may configure other nodes too."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path

from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.settings.declare import Declaration
from nmpc_ros.core.settings.files import is_for, read_parameter_file

NODES = ("nmpc_controller", "obstacle_node", "simulator", "recorder")
# Parameters that rclpy gives every node, which `ros2 param dump` writes out with ours.
_RCLPY_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_NEAR = 0.8  # a name this similar to one of ours may be a misspelling
_log = logging.getLogger(__name__)

Known = Mapping[str, Mapping[str, Declaration]]  # by node and name


@dataclass(frozen=True)
class Entry:
    source: str
    nodes: tuple[str, ...]
    name: str
    value: object
    is_shared: bool = False  # under a wildcard, so it may be meant for a node that is not ours

    def is_foreign(self, known: Known) -> bool:
        is_ours = any(self.name in known[node] for node in self.nodes)
        return self.is_shared and not (is_ours or self._is_rclpys)

    def add_to(self, changes: dict[str, dict[str, object]], known: Known) -> None:
        if self._is_rclpys or self.is_foreign(known):
            return
        owners = [node for node in NODES if self.name in known[node]]
        takers = [node for node in owners if node in self.nodes]
        try:
            if owners and not takers:
                raise InputError(f"{self.name} is a parameter of {owners[0]}, not {self.nodes[0]}")
            if not takers:
                names = dict.fromkeys(name for node in self.nodes for name in known[node])
                raise unknown("parameter", self.name, names)
            for node in takers:
                rule, value = known[node][self.name], self.value
                # Rcl reads these as booleans.
                if rule.kind is bool and value in ("y", "Y", "n", "N"):
                    value = value in ("y", "Y")
                changes[node][self.name] = rule.convert(self.name, value)
        except InputError as error:
            raise InputError(f"{self.source}{error}") from None

    @property
    def _is_rclpys(self) -> bool:
        return self.name.partition(".")[0] in _RCLPY_PARAMETERS


class NodeFile:
    """With no `namespace`, the sections for every namespace count."""

    def __init__(self, path: Path, namespace: str | None) -> None:
        self._path, self._namespace = path, namespace
        self._sections = read_parameter_file(path, NODES)
        self._others: dict[str, dict[str, object]] = {}
        self.entries: list[Entry] = []
        placed: set[tuple[str, str]] = set()  # what the sections that name the namespace have set
        for pattern, parameters in self._sections:
            space, _, last = pattern.rpartition("/")
            if not (nodes := self._reached_by(pattern)):
                self._others[pattern] = parameters
                continue
            for name, value in parameters.items():
                takers = nodes
                if namespace and space.strip("/*"):
                    placed |= {(node, name) for node in nodes}
                elif not space and last != "**":
                    takers = tuple(node for node in nodes if (node, name) not in placed)
                if takers:
                    found = located(name, value, path.parent)
                    self.entries.append(
                        Entry(f"{path}: ", takers, name, found, not last.strip("*"))
                    )

    def check(self, known: Known, is_scenario: bool) -> None:
        """Reject what looks like a mistake, and warn about what is ignored."""
        self._check_node_names(known)
        if self._others and not self.entries:
            where = "" if self._namespace is None else f" in the namespace '/{self._namespace}'"
            others = ", ".join(list(self._others)[:8]) + ", …" * (len(self._others) > 8)
            text = f"{self._path} is for {others}, and sets nothing for {', '.join(NODES)}{where}"
            if is_scenario or any(p.rpartition("/")[2] in (*NODES, "**") for p in self._others):
                raise InputError(text)
            _log.warning(text)
        self._check_shared_keys(known)

    def _reached_by(self, pattern: str) -> tuple[str, ...]:
        space, _, last = pattern.rpartition("/")
        # Unlike in rcl, a section without a namespace matches any, so a scenario runs in any.
        if self._namespace is None or not space:
            return tuple(node for node in NODES if fnmatchcase(node, last))
        return tuple(node for node in NODES if is_for(pattern, f"{self._namespace}/{node}"))

    def _check_node_names(self, known: Known) -> None:
        """Catch a misspelt node name. `arm_controller` is similar too, so the keys must match."""
        named = {pattern.rpartition("/")[2] for pattern, _ in self._sections}
        for pattern, parameters in self._others.items():
            last = pattern.rpartition("/")[2]
            for node in get_close_matches(last, set(NODES) - named, n=1, cutoff=_NEAR):
                if 2 * len(parameters.keys() & known[node].keys()) > len(parameters):
                    raise InputError(f"{self._path}: unknown node '{last}'. Did you mean '{node}'?")

    def _check_shared_keys(self, known: Known) -> None:
        """Reject a key that is nearly one of ours, unless the file also serves other nodes."""
        names = dict.fromkeys(name for node in NODES for name in known[node])
        foreign = dict.fromkeys(entry.name for entry in self.entries if entry.is_foreign(known))
        near = [name for name in foreign if get_close_matches(name, names, cutoff=_NEAR)]
        rest = [name for name in foreign if name not in near]
        for name in near:
            text = f"{self._path}: {unknown('parameter', name, names)}"
            if not (rest or self._others):
                raise InputError(f"{text} If it is another node's, put it under that node's name.")
            _log.warning(text)
        if rest:
            _log.warning("%s: left to other nodes: %s", self._path, ", ".join(rest))


def located(name: str, value: object, folder: Path) -> object:
    """Resolve the path of a map or robot file relative to the file that names it."""
    if not (value and isinstance(value, str | Path)):
        return value
    is_file = name == "map" or (name == "robot" and ".py" in str(value))
    return str(folder.absolute() / Path(value).expanduser()) if is_file else value
