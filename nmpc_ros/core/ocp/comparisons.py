"""Turns comparisons such as `v >= 0` into limits, and refuses them elsewhere.

To CasADi a comparison is the number 0 or 1, which gives a solver no gradient to follow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from nmpc_ros.core.errors import InputError

_COMPARISONS = ca.OP_LE, ca.OP_LT, ca.OP_EQ
_LOGIC = {
    ca.OP_AND: "list the conditions instead of joining them with `and`",
    ca.OP_OR: "`or` is not smooth; solve for each side, or limit ca.fmax of the two margins",
    ca.OP_NOT: "write the opposite comparison instead of `not`",
    ca.OP_NE: "`!=` cannot be enforced; ask for a minimum distance, as in (a - b)**2 >= 0.01",
}


def refuse_truth_values(given: object, what: str) -> None:
    for part in given if isinstance(given, list | tuple) else [given]:
        if isinstance(part, list | tuple):
            refuse_truth_values(part, what)
        elif isinstance(part, bool) or getattr(part, "dtype", None) == np.bool_:
            raise InputError(
                f"{what} holds {part}, which Python has evaluated already: "
                "compare the model's symbols, not numbers or lists"
            )


def has_comparison(expression: ca.SX) -> bool:
    return any(_is_condition(row) for row in expression.nonzeros())


def as_limits(comparisons: ca.SX) -> tuple[ca.SX, list[float], list[float]]:
    """The equivalent expression and its lower and upper limits. A constant side becomes a limit."""
    rows, lower, upper = zip(*map(_limited_row, comparisons.nonzeros()), strict=True)
    return ca.vertcat(*rows), list(lower), list(upper)


def _limited_row(row: ca.SX) -> tuple[ca.SX, float, float]:
    if row.is_one():  # CasADi has seen that it always holds, as x**2 >= 0 does
        return row, -math.inf, math.inf
    if row.op() in _LOGIC:
        raise InputError(f"{row} cannot be a constraint: {_LOGIC[row.op()]}")
    if row.op() not in _COMPARISONS:
        raise InputError(
            f"a constraint mixes comparisons with {row}: compare that too, or add it on its own"
        )
    less, more, is_equality = row.dep(0), row.dep(1), row.op() == ca.OP_EQ
    if less.is_constant():
        return more, float(less), float(less) if is_equality else math.inf
    limited, limit = (less, float(more)) if more.is_constant() else (less - more, 0.0)
    return limited, limit if is_equality else -math.inf, limit


def refuse_switches(expression: ca.SX, data: ca.SX, what: str, *, is_summed: bool) -> None:
    """Refuse a row that depends on the unknowns only through a comparison.

    The unknowns are all symbols but `data`. With `is_summed`, as for a cost, each term of the sum
    is checked by itself.
    """
    unknowns = [symbol for symbol in ca.symvar(expression) if not ca.depends_on(data, symbol)]
    if not unknowns:
        return
    variables, parts = ca.vertcat(*unknowns), expression.nonzeros()
    if is_summed:
        parts = [node for node in _nodes(parts, _addends) if not _addends(node)]
    slopes = ca.sparsify(ca.jacobian(ca.vertcat(*parts), variables))
    sloped = set(slopes.sparsity().row())
    flat = [part for index, part in enumerate(parts) if index not in sloped]
    for node in _nodes(flat, _operands):
        if _is_condition(node) and ca.depends_on(node, variables):
            raise InputError(
                f"{what} uses {node} as a number, 0 or 1, which has no gradient: give the bare "
                "comparison to add_constraint, with l1= or l2= to make it soft"
            )


def _is_condition(node: ca.SX) -> bool:
    return node.op() in _COMPARISONS or node.op() in _LOGIC


def _operands(node: ca.SX) -> list[ca.SX]:
    """The node's operands, without the condition of an if_else."""
    first = int(node.op() == ca.OP_IF_ELSE_ZERO)
    return [node.dep(i) for i in range(first, node.n_dep())]


def _addends(node: ca.SX) -> list[ca.SX]:
    return _operands(node) if node.op() in (ca.OP_ADD, ca.OP_SUB) else []


def _nodes(roots: list[ca.SX], below: Callable[[ca.SX], list[ca.SX]]) -> Iterator[ca.SX]:
    waiting, seen = list(roots), set()
    while waiting:
        node = waiting.pop()
        if node.element_hash() not in seen:
            seen.add(node.element_hash())
            waiting += below(node)
            yield node
