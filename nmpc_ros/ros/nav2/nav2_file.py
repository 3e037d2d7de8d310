"""A Nav2 parameter file, to look values up in."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.files import is_for, read_parameter_file


class Section:
    """The parameters of one node, or of one of its plugins."""

    def __init__(self, path: Path, name: str, parameters: dict[str, Any]) -> None:
        self._path, self.name, self._parameters = path, name, parameters

    def __bool__(self) -> bool:
        return bool(self._parameters)

    def __contains__(self, key: str) -> bool:
        return key in self._parameters

    def within(self, plugin: str) -> Section:
        prefix = f"{plugin}."
        inner = {k[len(prefix) :]: v for k, v in self._parameters.items() if k.startswith(prefix)}
        return Section(self._path, f"{self.name}.{plugin}", inner)

    def number(self, key: str, default: float = 0.0) -> float:
        return float(self._typed(key, default, (int, float), "a number"))

    def flag(self, key: str, default: bool) -> bool:
        return bool(self._typed(key, default, (bool,), "true or false"))

    def text(self, key: str, default: str = "") -> str:
        return str(self._typed(key, default, (str,), "text"))

    def names(self, key: str, default: str = "") -> list[str]:
        """Given as a list, or with spaces between."""
        value = self._typed(key, default, (str, list), "a list of names")
        return value.split() if isinstance(value, str) else list(map(str, value))

    def axes(self, key: str, default: list[float]) -> list[float]:
        """Forward, sideways and yaw, from a list of three or of six."""
        value = self._typed(key, default, (list,), "a list of numbers")
        if len(value) not in (3, 6) or not all(type(v) in (int, float) for v in value):
            raise InputError(f"{self._path}: {self.name}.{key} must hold 3 or 6 numbers")
        return [float(value[index]) for index in (0, 1, -1)]

    def get(self, key: str) -> object:
        return self._parameters.get(key)

    def _typed(self, key: str, default: Any, kinds: tuple[type, ...], what: str) -> Any:
        value = self._parameters.get(key, default)
        if type(value) not in kinds:
            raise InputError(f"{self._path}: {self.name}.{key} must be {what}, not {value!r}")
        return value


class Nav2File:
    """Nav2's launch puts a file's sections into its namespace, so they apply with it or without."""

    def __init__(
        self, path: Path, namespace: str = "", substitute: Callable[[str], str] = str
    ) -> None:
        self.path, self.namespace = path, f"/{namespace.strip('/')}".rstrip("/")
        self._sections = [
            (pattern, given | {key: substitute(topic) for key, topic in _topics(given).items()})
            for pattern, given in read_parameter_file(path)
        ]

    def node(self, name: str) -> Section:
        parameters: dict[str, Any] = {}
        for pattern, given in self._sections:
            if any(is_for(pattern, f"{space}/{name}") for space in ("", self.namespace)):
                parameters |= given
        return Section(self.path, name.rpartition("/")[2], parameters)

    def may_be_for(self, nodes: Iterable[str]) -> bool:
        """Whether a section matches one of them by wildcard, by name or by a misspelt name."""
        names = [pattern.rpartition("/")[2] for pattern, _ in self._sections]
        return any("*" in name or get_close_matches(name, nodes, cutoff=0.8) for name in names)

    def all_with(self, key: str) -> list[Section]:
        return [
            Section(self.path, n.strip("/"), given) for n, given in self._sections if key in given
        ]

    def topic(self, name: str) -> str:
        return name if name.startswith("/") else f"{self.namespace}/{name}"


def _topics(parameters: dict[str, Any]) -> dict[str, str]:
    return {k: v for k, v in parameters.items() if k.endswith("topic") and isinstance(v, str)}
