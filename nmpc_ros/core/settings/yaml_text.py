"""Parses YAML as rcl does, and also accepts aliases.

Values are built straight from the parser's events, which is much faster than `yaml.load`, and
can stop at a document that is too long or too deep.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import yaml

MAX_LEVELS = 32
MAX_VALUES = 1_500_000
TOO_DEEP = f"it is nested too deeply, over {MAX_LEVELS} levels"
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WHOLE = re.compile(r"[-+]?(0[0-7]*|[1-9]\d{0,17})", re.ASCII)
# The numbers that C's strtod accepts. YAML 1.1 would read 1e-3 and inf as text.
_REAL = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.ASCII | re.I)
_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("null", "bool", "int", "float", "str")}


class Tree(dict[str, Any]):
    """A mapping in which a repeated key merges two mappings, and otherwise replaces the value."""

    def __init__(self) -> None:
        self.repeats: dict[str, int] = {}  # the line on which each key was replaced

    def add(self, key: str, value: object, line: int) -> None:
        if isinstance(old := self.get(key), Tree) and isinstance(value, Tree):
            merged = Tree()  # an alias may share the old one
            merged.update(old)
            merged.repeats = old.repeats | value.repeats
            for item in value.items():
                merged.add(*item, line)
            value = merged
        elif key in self:
            self.repeats[key] = line
        self[key] = value


def read_documents(text: str | bytes) -> list[Any]:
    """The value of each document in the text. Raises YAMLError."""
    events = yaml.parse(text, _PARSER)
    reader = _Reader(events)
    starts = (event for event in events if isinstance(event, yaml.DocumentStartEvent))
    try:
        return [reader.value(next(events), 0) for _ in starts]
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and may see it first
            error.problem = TOO_DEEP
        raise


def is_plain_text(text: str) -> bool:
    """Whether rcl too reads it as text without quotes, given that YAML 1.1 does."""
    return not (text in ("y", "Y", "n", "N") or _REAL.fullmatch(text))


class _Reader:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events, self._yaml = events, yaml.SafeLoader("")
        self._anchors: dict[str, tuple[object, int]] = {}  # each value, and how many it holds
        self._count, self._key = 0, ""

    def value(self, event: Any, level: int) -> object:
        before = self._count
        self._count += 1
        if self._count > MAX_VALUES:
            raise _error(f"'{self._key}' is too long: {MAX_VALUES} values at most", event)
        if level > MAX_LEVELS:
            raise _error(TOO_DEEP, event)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, level + 1) for item in self._until(yaml.SequenceEndEvent)]
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._tree(level + 1)
        elif event.anchor in self._anchors:
            value, size = self._anchors[event.anchor]
            self._count += size
            return value
        else:
            raise _error(f"'*{event.anchor}' is no alias: put text like that in quotes", event)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _tree(self, level: int) -> Tree:
        tree = Tree()
        inherited: list[Any] = []
        for event in self._until(yaml.MappingEndEvent):
            key = self.value(event, level)
            if isinstance(key, list | Tree):
                raise _error("a key must be a name", event)
            name = self._key = getattr(event, "value", str(key))
            value = self.value(next(self._events), level)
            parents = value if isinstance(value, list) else [value]
            if name == "<<" and all(isinstance(parent, Tree) for parent in parents):
                inherited += parents
            else:
                tree.add(name, value, event.start_mark.line + 1)
        for parent in inherited:
            tree.update({key: value for key, value in parent.items() if key not in tree})
        return tree

    def _scalar(self, event: Any) -> object:
        text, tag = event.value, event.tag
        if tag not in _TAGS:
            if event.style:
                return text
            if _WHOLE.fullmatch(text):
                return int(text, 8 if text.lstrip("+-")[0] == "0" else 10)
            if _REAL.fullmatch(text):
                return float(text)
            tag = self._yaml.resolve(yaml.ScalarNode, text, (True, False))  # type: ignore[no-untyped-call]
        if tag in _TAGS:
            with suppress(ValueError, LookupError):
                return self._yaml.yaml_constructors[tag](self._yaml, yaml.ScalarNode(tag, text))
        return text


def _error(problem: str, event: Any) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)
