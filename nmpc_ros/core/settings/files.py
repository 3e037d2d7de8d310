"""Reads and writes ROS 2 parameter files."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import yaml

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import Value
from nmpc_ros.core.settings.yaml_text import (
    MAX_LEVELS,
    TOO_DEEP,
    Tree,
    is_plain_text,
    read_documents,
)

PARAMETERS = "ros__parameters"


def parse_value(text: str) -> object:
    """A value typed on the command line."""
    try:
        (value,) = read_documents(text) or [None]
    except (yaml.YAMLError, ValueError) as error:
        is_deep = getattr(error, "problem", "") == TOO_DEEP
        cause = TOO_DEEP if is_deep else "a list looks like [13, 0]"
        raise InputError(f"cannot read the value {text[:80]!r}: {cause}") from None
    return value


def read_parameter_file(
    path: Path, checked: Container[str] = ()
) -> list[tuple[str, dict[str, object]]]:
    """Each section's node pattern and its parameters by dotted name. The later ones win.

    As in rcl, a repeated section adds to the first, and a repeated key takes its last value. For
    the `checked` nodes a repeated key is an error.
    """
    try:
        documents = [item for item in read_documents(path.read_bytes()) if item is not None]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " (indent with spaces, not tabs)" * ("cannot start any" in str(error.problem))
        raise InputError(f"{path}{line}: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path} is not YAML text; save it as UTF-8 ({cause})") from None
    if not (documents and all(isinstance(document, Tree) for document in documents)):
        raise InputError(f"{path} holds no parameters: expected 'NODE: {{{PARAMETERS}: …}}'")
    sections: dict[str, dict[str, object]] = {}
    for document in documents:
        for pattern, tree in _sections(document, (), path):
            is_checked = pattern.rpartition("/")[2] in checked
            sections.setdefault(pattern, {}).update(_dotted(tree, (), path, is_checked))
    return list(sections.items())


def is_for(pattern: str, node: str) -> bool:
    """Whether a section reaches the node of this full name. `*` is one name, `**` any number."""
    names = node.strip("/").split("/")
    matched = {0}  # how many of the names the pattern may have used up so far
    for part in filter(None, pattern.split("/")):
        if part == "**":
            matched = set(range(min(matched, default=len(names) + 1), len(names) + 1))
        else:
            matched = {i + 1 for i in matched if i < len(names) and fnmatchcase(names[i], part)}
    return len(names) in matched


def _sections(tree: Tree, names: Sequence[str], path: Path) -> Iterator[tuple[str, Tree]]:
    if len(names) > MAX_LEVELS:  # YAML aliases can nest deeper than the text does
        raise InputError(f"{path}: {TOO_DEEP}")
    for key, value in tree.items():
        if key == PARAMETERS and names and isinstance(value, Tree | None):
            yield "/" + "/".join(filter(None, names)), value or Tree()
        elif isinstance(value, Tree):
            yield from _sections(value, (*names, key.strip("/")), path)
        else:
            raise InputError(
                f"{path}: '{key}' must stand under a node's name and '{PARAMETERS}:' "
                "(with two underscores)"
            )


def _dotted(
    tree: Tree, groups: Sequence[str], path: Path, is_checked: bool
) -> Iterator[tuple[str, object]]:
    if len(groups) > MAX_LEVELS:
        raise InputError(f"{path}: {TOO_DEEP}")
    for key, value in tree.items():
        if is_checked and key in tree.repeats:
            raise InputError(f"{path}, line {tree.repeats[key]}: '{key}' is given twice")
        if isinstance(value, Tree):
            yield from _dotted(value, (*groups, key), path, is_checked)
        else:
            yield ".".join((*groups, key)), value


def ros_values(parameters: Mapping[str, Value]) -> dict[str, Any]:
    """The values for ROS. Empty lists are left out: ROS cannot type them, and they are defaults."""
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in parameters.items()
        if value != ()
    }


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if is_plain_text(data) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)

    def represent_dict(self, data: Any) -> yaml.MappingNode:
        return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=False)


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(dict, _Dumper.represent_dict)


def write_parameter_file(path: Path, nodes: Mapping[str, Mapping[str, Value]]) -> None:
    document = {node: {PARAMETERS: ros_values(parameters)} for node, parameters in nodes.items()}
    text = yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=100)
    path.write_text(text, encoding="utf-8")
