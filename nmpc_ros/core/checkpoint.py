"""A copy of an object's running state, from which a replay can continue."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from copy import copy
from enum import Enum
from functools import reduce
from typing import Any, ClassVar

import numpy as np

Checkpoint = dict[str, Any]
# Flight recordings store checkpoints, so a renamed attribute keeps the key that it was stored by.
_STORED_AS = {
    "global_path": "route",
    "local_path": "way",
    "local_map": "chart",
    "blacklist": "shunned",
    "next_search": "next_hope",
    "active_at": "stirred_at",
}


class Checkpointed:
    """Saves and restores the attributes listed in `_checkpointed`.

    A checkpoint may come from another release, so a name that only one of them has is skipped.
    """

    _checkpointed: ClassVar[str] = ""  # attribute names, possibly dotted, separated by spaces

    def checkpoint(self) -> Checkpoint:
        """A copy of the listed attributes, which later work does not change."""
        checkpoint = {}
        for name in self._checkpointed.split():
            value = getattr(*self._owner_of(name), None)
            checkpoint[_key(name)] = (
                value.checkpoint() if isinstance(value, Checkpointed) else copy(value)
            )
        return checkpoint

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """A stored checkpoint has tuples for sequences and names for enums: convert them back."""
        for name in self._checkpointed.split():
            if _key(name) not in checkpoint:
                continue
            place, stored = self._owner_of(name), checkpoint[_key(name)]
            present = getattr(*place, None)
            if isinstance(present, Checkpointed):
                present.restore(stored or {})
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
    attribute = name.rpartition(".")[2].lstrip("_")
    return _STORED_AS.get(attribute, attribute)
