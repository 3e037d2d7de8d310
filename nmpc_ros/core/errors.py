"""The exception for bad input, and helpers that word its message."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """A problem, setting or file that cannot be used. The message names the cause."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """An error that suggests the nearest choice, or lists them all when none is near."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = f" Choose from: {', '.join(names)}." if len(names) <= 12 or not nearest else ""
    return InputError(f"unknown {kind} '{name}'.{hint}{listing}")


def choose(kind: str, name: str, choices: Mapping[str, T]) -> T:
    if name not in choices:
        raise unknown(kind, name, choices)
    return choices[name]
