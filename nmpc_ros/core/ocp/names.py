"""Checks of a user's symbols and vectors, with errors that give the symbols' names."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError


def names_outside(expression: ca.SX, known: ca.SX) -> str:
    return ", ".join(s.name() for s in ca.symvar(expression) if not ca.depends_on(known, s))


def named_vector(what: str, value: ArrayLike, names: tuple[str, ...]) -> Array:
    """`value` as one finite number for each name. A scalar is repeated."""
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {value!r}") from None
    if numbers.ndim and numbers.size != len(names):
        raise InputError(
            f"{what} needs {len(names)} numbers ({', '.join(names)}), not {numbers.size}"
        )
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite, not {numbers.tolist()}")
    return np.resize(numbers, len(names))
