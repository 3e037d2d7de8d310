"""A tensor-product B-spline as a polynomial whose coefficients are looked up."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array, Indices
from nmpc_ros.core.ocp.lookup import look_up


@dataclass(frozen=True)
class Spline:
    knots: list[Array]  # for each axis, with both ends repeated degree + 1 times
    degrees: list[int]
    coefficients: Array  # a row of outputs for each, the first axis running fastest
    extrapolates: bool  # if not, it is zero outside its knots

    def __call__(self, point: ca.SX) -> ca.SX:
        if self.extrapolates:
            return self._polynomial(point)
        first, last = (ca.DM([knots[end] for knots in self.knots]) for end in (0, -1))
        is_outside = ca.mmax(ca.logic_or(point < first, point > last))
        # The polynomial of a far point could overflow, and make NaN of the derivatives.
        return ca.if_else(is_outside, 0, self._polynomial(ca.if_else(is_outside, first, point)))

    def _polynomial(self, point: ca.SX) -> ca.SX:
        if len(self.knots) == 1:
            starts, firsts, basis = _pieces(self.knots[0], self.degrees[0])
            own = self.coefficients[firsts[:, None] + np.arange(basis.shape[1])]
            return _piecewise(point, starts, np.einsum("cbo,cbp->cop", own, basis))[0]
        corner, stride, weights, offsets = ca.SX(0), 1, ca.SX(1), [0]
        for x, knots, degree in zip(point.nonzeros(), self.knots, self.degrees, strict=True):
            starts, firsts, basis = _pieces(knots, degree)
            values, first = _piecewise(x, starts, basis, firsts)
            corner += stride * first
            weights = ca.kron(values, weights)
            offsets = [stride * i + j for i, j in itertools.product(range(degree + 1), offsets)]
            stride *= len(knots) - degree - 1
        coefficients = look_up(self.coefficients)
        return ca.horzcat(*[coefficients(corner + offset) for offset in offsets]) @ weights


def _piecewise(x: ca.SX, starts: Array, powers: Array, *extra: Indices) -> tuple[ca.SX, ca.SX]:
    """Σ_p powers[cell, :, p] (x - starts[cell])^p, and the cell's entries of `extra`."""
    count, size, terms = powers.shape
    rows = np.column_stack([starts, powers.reshape(count, -1), *extra])
    edges = [0, 1, 1 + size * terms, rows.shape[1]]
    start, table, rest = ca.vertsplit(look_up(rows, starts)(x), edges)
    value, *lower = ca.vertsplit(ca.reshape(table, terms, size))[::-1]
    for coefficient in lower:
        value = value * (x - start) + coefficient
    return value.T, rest


def _pieces(knots: Array, degree: int) -> tuple[Array, Indices, Array]:
    """For each cell its start, its first basis function, and the basis in powers of x - start.

    This is the Cox-de Boor recursion, on polynomials instead of numbers.
    """
    cells = np.flatnonzero(np.diff(knots) > 0)
    starts = knots[cells]
    basis = np.zeros((len(cells), degree + 1, degree + 1))
    basis[:, 0, 0] = 1.0
    for order in range(1, degree + 1):
        lower, basis = basis, np.zeros_like(basis)
        for i in range(order):
            left, right = knots[cells + i + 1 - order, None], knots[cells + i + 1, None]
            share = lower[:, i] / (right - left)
            times_x = np.roll(share, 1, axis=1)
            basis[:, i] += (right - starts[:, None]) * share - times_x
            basis[:, i + 1] += (starts[:, None] - left) * share + times_x
    return starts, cells - degree, basis
