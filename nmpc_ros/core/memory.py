"""What an object has learnt while it ran, so that a replay can go on from there."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from copy import copy
from enum import Enum
from functools import reduce
from typing import Any, ClassVar

import numpy as np

Memory = dict[str, Any]


class Remembering:
    """A memory may come from another release, so a name that only one side has is passed over."""

    _remembered: ClassVar[str] = ""  # attributes, which may be dotted, with spaces between

    def memory(self) -> Memory:
        """A copy, which later work leaves as it is."""
        memory = {}
        for name in self._remembered.split():
            value = getattr(*self._owner_of(name), None)
            memory[_key(name)] = value.memory() if isinstance(value, Remembering) else copy(value)
        return memory

    def recall(self, memory: Mapping[str, Any]) -> None:
        """Its sequences may have become tuples, and its enumerations their names."""
        for name in self._remembered.split():
            if _key(name) not in memory:
                continue
            place, stored = self._owner_of(name), memory[_key(name)]
            present = getattr(*place, None)
            if isinstance(present, Remembering):
                present.recall(stored or {})
            elif isinstance(present, np.ndarray) and np.shape(stored) == present.shape:
                present[:] = stored
            elif isinstance(present, Enum):
                setattr(*place, type(present)[getattr(stored, "name", stored)])
            elif isinstance(present, deque):
                setattr(*place, deque(stored, present.maxlen))
            else:
                setattr(
                    *place, type(present)(stored) if isinstance(present, set | list) else stored
                )

    def _owner_of(self, name: str) -> tuple[Any, str]:
        *owners, last = name.split(".")
        return reduce(getattr, owners, self), last


def _key(name: str) -> str:
    return name.rpartition(".")[2].lstrip("_")
