"""Noise as the triangular square root L of its covariance L Lᵀ."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.names import named_vector
from nmpc_ros.core.ocp.terms import require_semidefinite


def noise_root(what: str, noise: ArrayLike, names: tuple[str, ...]) -> Array:
    """The root for one standard deviation, one for each name, or a covariance matrix."""
    try:
        numbers = np.array(noise, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {noise!r}") from None
    if numbers.ndim < 2:
        deviations = named_vector(what, numbers, names)
        if (deviations < 0).any():
            raise InputError(f"{what} must not be negative, not {numbers.tolist()}")
        return np.diag(deviations)
    if numbers.shape != (len(names), len(names)) or not np.isfinite(numbers).all():
        raise InputError(
            f"{what} must be standard deviations, or a finite covariance of {len(names)} by "
            f"{len(names)} ({', '.join(names)}), not {numbers.tolist()}"
        )
    require_semidefinite(what, numbers)
    deviations = np.sqrt(np.abs(np.diag(numbers)))
    units = np.where(deviations > 0, deviations, 1.0)
    sizes, axes = np.linalg.eigh(numbers / np.outer(units, units))
    return triangular(deviations[:, None] * axes * np.sqrt(np.maximum(sizes, 0.0)))


def triangular(root: Array) -> Array:
    """The lower triangular root of the same covariance."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def whitening(root: Array, is_present: np.ndarray) -> Array:
    """The matrix that whitens the errors of the measurements present, and zeroes the rest."""
    result = np.zeros_like(root)
    if is_present.any():
        result[np.ix_(is_present, is_present)] = np.linalg.inv(triangular(root[is_present]))
    return result
