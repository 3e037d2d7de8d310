"""Butcher tableaux: slopes K_i = f(x + h Σ_j a_ij K_j, u), and x⁺ = x + h Σ_i b_i K_i."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.integrator import Integrator


class Tableau(NamedTuple):
    a: Array
    b: Array


def tableau_of(integrator: Integrator) -> Tableau:
    if integrator.method == "euler":
        return Tableau(np.zeros((1, 1)), np.ones(1))
    if integrator.method == "implicit_euler":
        return Tableau(np.ones((1, 1)), np.ones(1))
    if integrator.method == "rk4":
        return Tableau(np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6)
    polynomial = Legendre.basis(integrator.points)
    if integrator.method == "radau":
        polynomial -= Legendre.basis(integrator.points - 1)
    return _collocation((np.sort(polynomial.roots().real) + 1) / 2)


def _collocation(nodes: Array) -> Tableau:
    """The weights that integrate every polynomial of degree below len(nodes) exactly."""
    degrees = np.arange(1, len(nodes) + 1)
    to_coefficients = np.linalg.inv(nodes[:, None] ** (degrees - 1))
    a = (nodes[:, None] ** degrees / degrees) @ to_coefficients
    return Tableau(a, (1 / degrees) @ to_coefficients)
