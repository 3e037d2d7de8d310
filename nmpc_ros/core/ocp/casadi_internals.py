"""Everything that relies on undocumented parts of CasADi.

It all serves one job: rewriting the function calls inside SX expressions as arithmetic and table
look-ups, which can be compiled. That needs the names of CasADi's internal classes, and the numbers
of an interpolant, which CasADi shows only in its serialised form.

An interpolant becomes a polynomial before anything differentiates it, because CasADi's own second
derivative of a linear table leaves out the mixed terms.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.lookup import lookup_named
from nmpc_ros.core.ocp.spline import Spline
from nmpc_ros.core.versions import require_tested_version

require_tested_version(ca)

_SX_HAS_CALLS = hasattr(ca.SX, "is_call")  # since CasADi 3.7
# CasADi names the derivatives of a function f like fwd1_f and adj2_fwd1_f.
_DERIVATIVE = re.compile(r"(?:(?:fwd|adj)\d+_)+(\w+)")
_PARAMETRIC = "its grid and values must be given as numbers when it is made"
_BATCHED = "it must take one point at a time"

_Call = Callable[[ca.Function, ca.SX], ca.SX]


def callees(function: ca.Function) -> dict[int, ca.Function]:
    """The functions that an SX function calls, by the index of the calling instruction."""
    if not (_SX_HAS_CALLS and function.find_functions(0)):
        return {}
    return {
        index: node.which_function()
        for index, node in enumerate(function.instructions_sx().nonzeros())
        if function.instruction_id(index) == ca.OP_CALL
    }


def inline_calls(expression: ca.SX) -> ca.SX:
    """Inline every call but table look-ups, or raise an InputError that names the function."""
    return _rewrite(expression, _call)


def with_placeholders(expression: ca.SX) -> ca.SX:
    """Like `inline_calls`, with an empty placeholder for each look-up. Only for compiling.

    The cache key is the serialised function, and CasADi would serialise a table for each call.
    """

    def call(function: ca.Function, arguments: ca.SX) -> ca.SX:
        lookup = lookup_named(function.name())
        return lookup.placeholder(arguments) if lookup else _call(function, arguments)

    return _rewrite(expression, call)


def _rewrite(expression: ca.SX, call: _Call) -> ca.SX:
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(expression))
    function = ca.Function("expression", [symbols], [expression])
    if not callees(function):
        return expression
    return ca.SX(expression.sparsity(), _replay(function, symbols, call))


def _replay(function: ca.Function, arguments: ca.SX, call: _Call) -> ca.SX:
    """Apply an SX function symbolically, from all its inputs' nonzeros to all its outputs'."""
    inputs = [part.nonzeros() for part in _split(function, arguments)]
    outputs = [[ca.SX(0)] * function.nnz_out(i) for i in range(function.n_out())]
    calls = callees(function)
    values: dict[int, ca.SX] = {}  # by CasADi's work register
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_INPUT:
            values[targets[0]] = inputs[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            values[targets[0]] = ca.SX(function.instruction_constant(index))
        elif operation == ca.OP_OUTPUT:
            outputs[targets[0]][targets[1]] = values[sources[0]]
        elif operation == ca.OP_CALL:
            results = call(calls[index], ca.vertcat(ca.SX(0, 1), *[values[i] for i in sources]))
            values.update(zip(targets, ca.densify(results).nonzeros(), strict=True))
        else:
            apply = ca.SX.unary if len(sources) == 1 else ca.SX.binary
            values[targets[0]] = ca.densify(apply(operation, *[values[i] for i in sources]))
    return ca.vertcat(ca.SX(0, 1), *[entry for output in outputs for entry in output])


def _call(function: ca.Function, arguments: ca.SX) -> ca.SX:
    if lookup_named(function.name()):
        return function(arguments)
    derivative = _DERIVATIVE.fullmatch(function.name())
    if derivative and lookup_named(derivative[1]):
        return ca.SX.zeros(function.nnz_out())
    try:
        return _inline(function, arguments)
    except InputError:
        raise
    except ValueError as cause:
        raise InputError(f"the function {function.name()} cannot be compiled: {cause}") from None


def _inline(function: ca.Function, arguments: ca.SX) -> ca.SX:
    kind = function.class_name()
    if kind == "SXFunction":
        if function.has_free():
            raise ValueError("it has free symbols")
        return _replay(function, arguments, _call)
    if kind == "MXFunction":
        return _inline_graph(function, arguments)
    if kind == "BSplineInterpolant":
        return _inline_graph(function.find_functions(0)[0], arguments)
    if kind == "LinearInterpolant":
        return _linear_spline(function)(arguments)
    if kind == "LinearInterpolantJac":
        point = ca.SX.sym("point", function.nnz_in(0))
        jacobian = inline_calls(ca.jacobian(_linear_spline(function)(point), point))
        return ca.substitute(ca.vec(jacobian), point, arguments)
    raise ValueError(f"it is a {kind}, and only expressions and interpolants can be")


def _inline_graph(function: ca.Function, arguments: ca.SX) -> ca.SX:
    """CasADi expands all of an MX function but its splines, so symbols stand in for those."""
    nodes = list(_instructions(function, ca.OP_BSPLINE))
    splines = [_b_spline(node) for node in nodes]
    pieces = sorted(
        _instructions(function, ca.OP_OUTPUT), key=lambda o: (o.info()["ind"], o.info()["offset"])
    )
    results = ca.vertcat(ca.MX(0, 1), *[ca.vec(piece.dep(0).nz[:]) for piece in pieces])
    placeholders = [ca.MX.sym("spline", node.sparsity()) for node in nodes]
    outputs = ca.graph_substitute([results, *[node.dep(0) for node in nodes]], nodes, placeholders)
    symbols = [ca.SX.sym("spline", node.sparsity()) for node in nodes]
    try:
        rest = ca.Function("rest", [*function.mx_in(), *placeholders], outputs)
        expanded = rest.call([*_split(function, arguments), *symbols], True, False)
    except RuntimeError:
        raise ValueError("it has an operation that SX lacks") from None
    for i, spline in enumerate(splines):  # a spline's point may hold those before it
        expanded = ca.substitute(expanded, [symbols[i]], [spline(expanded[1 + i])])
    return inline_calls(expanded[0])


def _instructions(function: ca.Function, operation: int) -> Iterator[ca.MX]:
    for index in range(function.n_instructions()):
        if function.instruction_id(index) == operation:
            yield function.instruction_MX(index)


def _split(function: ca.Function, arguments: ca.SX) -> Iterator[ca.SX]:
    first = 0
    for i in range(function.n_in()):
        last = first + function.nnz_in(i)
        yield ca.SX(function.sparsity_in(i), arguments[first:last, 0])
        first = last


def _linear_spline(function: ca.Function) -> Spline:
    """The spline of a linear interpolant or its Jacobian. Raises ValueError if there is none."""
    fields = _Fields(function)
    grid, values = (fields.vector(f"Interpolant::{name}") for name in ("grid", "values"))
    if not (grid.size and values.size):
        raise ValueError(_PARAMETRIC)
    axes = np.split(grid, fields.vector("Interpolant::offset")[1:-1])
    if function.nnz_in(0) != len(axes):
        raise ValueError(_BATCHED)
    rows = values.reshape(np.prod([len(axis) for axis in axes]), -1)
    return Spline([np.pad(axis, 1, "edge") for axis in axes], [1] * len(axes), rows, True)


def _b_spline(node: ca.MX) -> Spline:
    """The spline of an OP_BSPLINE node. Raises ValueError if it cannot be compiled."""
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
    """Reads a serialised function, where each field follows its name and a byte is two letters."""

    def __init__(self, function: ca.Function) -> None:
        letters = np.frombuffer(function.serialize({"debug": True}).encode(), np.uint8) - ord("a")
        self._bytes = (letters[::2] + 16 * letters[1::2]).astype(np.uint8).tobytes()

    def vector(self, name: str) -> Array:
        """A vector is stored as VJ and its length, and then a type letter before each entry."""
        _, found, rest = self._bytes.partition(f"{name}VJ".encode())
        if not found:
            raise ValueError(f"CasADi {ca.__version__} stores it in an unknown form")
        entry = np.dtype([("letter", "S1"), ("number", "f8" if rest[8:9] == b"d" else "i8")])
        count = int(np.frombuffer(rest, np.int64, 1)[0])
        return np.array(np.frombuffer(rest, entry, count, 8)["number"])
