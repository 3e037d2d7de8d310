"""Table look-ups, which are the only function calls that a compiled graph can contain."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array


@dataclass(frozen=True)
class Lookup:
    """A table whose row i applies from `starts[i]` on, or from i on if there are no `starts`.

    The first and last rows also apply outside that range.
    """

    rows: Array
    starts: Array | None
    function: ca.Function  # the same look-up in CasADi, named after a hash of its numbers
    placeholder: ca.Function  # has the same name and shape, but no data


_lookups: dict[str, Lookup] = {}


def look_up(rows: Array, starts: Array | None = None) -> ca.Function:
    rows = np.array(rows, float, order="C")
    numbers = rows.tobytes() + (b"" if starts is None else starts.tobytes())
    name = f"lookup_{rows.shape[0]}_{rows.shape[1]}_{hashlib.sha256(numbers).hexdigest()[:24]}"
    if name not in _lookups:
        x, (count, width) = ca.MX.sym("x"), rows.shape
        if starts is None:
            index = ca.floor(ca.fmin(ca.fmax(x, 0), count - 1))
        else:
            edges = ca.MX(ca.DM(np.append(starts, np.inf)))
            index = ca.low(edges, x, {"lookup_mode": "binary"})
        row = ca.MX(ca.DM(rows.ravel()))[width * index + ca.DM(range(width))]
        # Zero, but CasADi must not know: it makes NaN of a call's structurally zero derivative,
        # and `depends_on` must see that the row depends on x.
        row += ca.if_else(ca.sign(x) == 2, x, 0)
        function, placeholder = (
            ca.Function(name, [x], [result], {"never_inline": True})
            for result in (row, ca.repmat(x, width))
        )
        _lookups[name] = Lookup(rows, starts, function, placeholder)
    return _lookups[name].function


def lookup_named(name: str) -> Lookup | None:
    return _lookups.get(name)
