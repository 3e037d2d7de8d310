"""Settings are frozen dataclasses. A field made by `setting` is a parameter; a nested dataclass is
a group, whose parameters get dotted names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, TypeVar

from nmpc_ros.core.errors import InputError, unknown

Settings = TypeVar("Settings")
Value = bool | int | float | str | tuple[float, ...]


@dataclass(frozen=True)
class Declaration:
    kind: type
    unit: str
    description: str
    within: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()  # with `within` as well, a whole number is also a choice
    columns: tuple[str, ...] = ()  # of a list, which holds up to `rows` such groups, flat
    rows: int = 1
    optional: int = 0  # how many of a single row's last columns may be left out
    or_text: bool = False  # a list may be text instead, which its owner reads
    one_for_all: bool = False  # a single number may stand for a whole row
    is_needed: bool = False  # a list that may not be empty
    words: bool = False  # text that may be given as a list of its words
    live: bool = True

    @property
    def allowed(self) -> str:
        """The valid values, in words."""
        span = f"{self.within[0]:g} to {self.within[1]:g}" if self.within else ""
        if self.kind is tuple:
            row = ", ".join(self.columns)
            shorter = [", ".join(self.columns[:-cut]) for cut in range(self.optional, 0, -1)]
            row = "] or [".join([*shorter, row])
            rows = f"[{row}]" if self.rows == 1 else f"[{row}, …], up to {self.rows} times"
            return rows + ", or text" * self.or_text + ", or one for all" * self.one_for_all
        if self.kind is str:
            return " or ".join(filter(None, [*self.choices, span])) or "text"
        return span or ("-inf to inf" if self.kind is float else "true or false")

    def convert(self, name: str, value: object) -> Value:
        """`value` as this parameter's type, or an InputError that says what is allowed."""
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            shown = repr(list(value) if isinstance(value, tuple) else value)
            shown = shown if len(shown) < 80 else f"{shown[:76]} …"
            kind = {int: "a whole number from ", float: "a number from "}.get(self.kind, "")
            each = f", each from {self.within[0]:g} to {self.within[1]:g}" if self.within else ""
            suffix = each if self.kind is tuple else f" {self.unit}".rstrip()
            raise InputError(f"{name} must be {kind}{self.allowed}{suffix}, not {shown}") from None

    def _convert(self, value: Any) -> Value:
        if self.kind is tuple:
            return value if self.or_text and isinstance(value, str) else self._numbers(value)
        if self.kind is float:
            is_listed = isinstance(value, list | tuple) and len(value) == 1 and self.one_for_all
            return self._number(value[0] if is_listed else value)
        if self.words and isinstance(value, list | tuple):
            return " ".join(value)
        if self.kind is int:
            return self._whole_number(value)
        if self.kind is str and self.within and value not in self.choices:
            return str(self._whole_number(int(value) if isinstance(value, str) else value))
        if not isinstance(value, self.kind) or (self.choices and value not in self.choices):
            raise ValueError
        return bool(value) if self.kind is bool else str(value)

    def _number(self, value: object) -> float:
        low, high = self.within or (-math.inf, math.inf)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise TypeError
        if not low <= value <= high:
            raise ValueError
        return float(value)

    def _whole_number(self, value: object) -> int:
        number = self._number(value)
        if not number.is_integer():
            raise ValueError
        return int(number)

    def _numbers(self, value: Any) -> tuple[float, ...]:
        width = len(self.columns)
        if self.one_for_all and isinstance(value, int | float):
            value = [value] * width
        if self.is_needed and not len(value):
            raise ValueError
        if isinstance(value, str | Mapping) or len(value) > width * self.rows:
            raise ValueError
        if all(isinstance(row, list | tuple) and len(row) == width for row in value):
            value = [number for row in value for number in row]
        is_whole = len(value) % width == 0 or width - self.optional <= len(value) < width
        if not is_whole or len(value) > width * self.rows:
            raise ValueError
        return tuple(self._number(number) for number in value)


def setting(default: Value, unit: str, description: str, **rules: Any) -> Any:
    is_needed = rules.get("one_for_all", False) and default != ()
    declaration = Declaration(type(default), unit, description, is_needed=is_needed, **rules)
    return field(default=default, metadata={"declaration": declaration})


def unnamed_group(default: Any = MISSING) -> Any:
    """A group whose parameters appear without a prefix."""
    return field(default=default, metadata={"prefix": ""})


def variations() -> Any:
    """A field that overrides some parameters' rules. None removes a parameter or a whole group."""
    return field(default_factory=dict, metadata={"variations": True})


def declarations(settings: Any) -> dict[str, Declaration]:
    return {name: declaration for name, (declaration, _) in _flatten(settings).items()}


def values(settings: Any) -> dict[str, Value]:
    return {name: value for name, (_, value) in _flatten(settings).items()}


def updated(settings: Settings, changes: Mapping[str, object]) -> Settings:
    """A copy with `changes` made, or an InputError if any of them is wrong."""
    known = declarations(settings)
    for name in changes:
        if name not in known:
            raise unknown("parameter", name, known)
    converted = {name: known[name].convert(name, value) for name, value in changes.items()}
    result: Settings = _rebuild(settings, converted, "")
    return result


def _flatten(settings: Any, prefix: str = "") -> dict[str, tuple[Declaration, Value]]:
    flat, varied = {}, {}
    for member in fields(settings):
        value = getattr(settings, member.name)
        if "declaration" in member.metadata:
            flat[prefix + member.name] = member.metadata["declaration"], value
        elif "variations" in member.metadata:
            varied = value
        else:
            flat.update(_flatten(value, prefix + member.metadata.get("prefix", f"{member.name}.")))
    for name, (declaration, value) in list(flat.items()) if varied else ():
        rules = varied.get(name, varied.get(name.partition(".")[0], {}))
        if rules is None:
            del flat[name]
        elif rules:
            flat[name] = replace(declaration, **rules), value
    return flat


def _rebuild(settings: Any, changes: Mapping[str, Value], prefix: str) -> Any:
    members = {}
    for member in fields(settings):
        value = getattr(settings, member.name)
        if "declaration" in member.metadata:
            members[member.name] = changes.get(prefix + member.name, value)
        elif "variations" not in member.metadata:
            inner = prefix + member.metadata.get("prefix", f"{member.name}.")
            members[member.name] = _rebuild(value, changes, inner)
    return replace(settings, **members)
