"""Parses command-line words of the form KEY=VALUE or NAME:=VALUE."""

from __future__ import annotations

from collections.abc import Iterable

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.files import parse_value


def split_assignments(words: Iterable[str], sign: str) -> dict[str, str]:
    pairs = {}
    for word in words:
        name, found, value = word.partition(sign)
        if not (name and found):
            raise InputError(f"expected NAME{sign}VALUE, not '{word}'")
        pairs[name.strip().removesuffix(":")] = value
    return pairs


def typed_assignments(words: Iterable[str]) -> dict[str, object]:
    return {name: parse_value(text) for name, text in split_assignments(words, "=").items()}
