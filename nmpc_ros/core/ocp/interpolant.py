"""The splines in CasADi's interpolants. It shows their numbers only in its serialised form."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.spline import Spline

_PARAMETRIC = "its grid and values must be given as numbers when it is made"
_BATCHED = "it must take one point at a time"


def linear_spline(function: ca.Function) -> Spline:
    """Of a linear interpolant, or of its Jacobian. Raises ValueError with the obstacle."""
    fields = _Fields(function)
    grid, values = (fields.vector(f"Interpolant::{name}") for name in ("grid", "values"))
    if not (grid.size and values.size):
        raise ValueError(_PARAMETRIC)
    axes = np.split(grid, fields.vector("Interpolant::offset")[1:-1])
    if function.nnz_in(0) != len(axes):
        raise ValueError(_BATCHED)
    rows = values.reshape(np.prod([len(axis) for axis in axes]), -1)
    return Spline([np.pad(axis, 1, "edge") for axis in axes], [1] * len(axes), rows, True)


def b_spline(node: ca.MX) -> Spline:
    """Of an OP_BSPLINE node. Raises ValueError with the obstacle."""
    if node.n_dep() > 1:
        raise ValueError(_PARAMETRIC)
    # A new node, since the old one also holds the splines of its argument and its derivatives.
    point = ca.MX.sym("point", node.dep(0).sparsity())
    alone = ca.graph_substitute(node, [node.dep(0)], [point])
    fields = _Fields(ca.Function("spline", [point], [alone]))
    knots, offsets, degrees = (
        fields.vector(f"BSplineCommon::{name}") for name in ("knots", "offset", "degree")
    )
    axes = np.split(knots, offsets[1:-1])
    if point.nnz() != len(axes):
        raise ValueError(_BATCHED)
    for axis, degree in zip(axes, degrees, strict=True):
        if axis[0] != axis[degree] or axis[-1] != axis[-1 - degree]:
            raise ValueError("its first and last knots must be repeated degree + 1 times")
    rows = fields.vector("BSpline::coeffs").reshape(-1, node.numel())
    return Spline(axes, degrees.tolist(), rows, False)


class _Fields:
    """With `debug`, each field follows its name. A byte is two letters from a to p."""

    def __init__(self, function: ca.Function) -> None:
        letters = np.frombuffer(function.serialize({"debug": True}).encode(), np.uint8) - ord("a")
        self._bytes = (letters[::2] + 16 * letters[1::2]).astype(np.uint8).tobytes()

    def vector(self, name: str) -> Array:
        """It is stored as VJ and its length, and then a type letter before each entry."""
        _, found, rest = self._bytes.partition(f"{name}VJ".encode())
        if not found:
            raise ValueError(f"CasADi {ca.__version__} stores it in an unknown form")
        entry = np.dtype([("letter", "S1"), ("number", "f8" if rest[8:9] == b"d" else "i8")])
        count = int(np.frombuffer(rest, np.int64, 1)[0])
        return np.array(np.frombuffer(rest, entry, count, 8)["number"])
