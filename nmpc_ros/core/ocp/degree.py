"""Whether an expression is linear or quadratic, from its operations.

CasADi asks the derivatives instead. It therefore takes a piecewise linear table for quadratic, and
table(parameter) * x for nonlinear.
"""

from __future__ import annotations

import math

import casadi as ca

_SUMS = ca.OP_ASSIGN, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE


def is_linear(expression: ca.SX, variables: ca.SX) -> bool:
    return _degree(expression, variables) <= 1


def is_quadratic(expression: ca.SX, variables: ca.SX) -> bool:
    return _degree(expression, variables) <= 2


def _degree(expression: ca.SX, variables: ca.SX) -> float:
    """The expression's degree as a polynomial in `variables`, or infinity if it is not one."""
    function = ca.Function("expression", [variables], [expression], {"allow_free": True})
    degrees: dict[int, float] = {}  # by CasADi's work register
    highest = 0.0
    for index in range(function.n_instructions()):
        operation, sources = function.instruction_id(index), function.instruction_input(index)
        if operation == ca.OP_OUTPUT:
            highest = max(highest, degrees[sources[0]])
            continue
        if operation in (ca.OP_INPUT, ca.OP_CONST, ca.OP_PARAMETER):
            degree = float(operation == ca.OP_INPUT)
        else:
            degree = _degree_after(operation, [degrees[i] for i in sources])
        degrees.update(dict.fromkeys(function.instruction_output(index), degree))
    return highest


def _degree_after(operation: int, operands: list[float]) -> float:
    if operation in _SUMS:
        return max(operands)
    if operation in (ca.OP_MUL, ca.OP_SQ):
        return operands[0] + operands[-1]
    if operation == ca.OP_DIV and not operands[1]:
        return operands[0]
    if operation == ca.OP_IF_ELSE_ZERO and not operands[0]:
        return operands[1]
    return math.inf if any(operands) else 0.0
