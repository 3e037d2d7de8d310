"""Checks and solves a model's algebraic equations g(z) = 0, before anything is compiled."""

from __future__ import annotations

from itertools import compress

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

_NEWTON_ITERATIONS = 50


def require_index_one(equations: ca.SX, algebraic: ca.SX) -> None:
    count = algebraic.numel()
    if equations.numel() != count:
        raise InputError(
            f"there are {equations.numel()} equations for {count} algebraic variables: "
            "give one for each"
        )
    jacobian = ca.jacobian(equations, algebraic).sparsity()
    if count and ca.sprank(jacobian) < count:
        # A variable is undetermined if the rank is as high without it.
        undetermined = [
            algebraic[j].name()
            for j in range(count)
            if ca.sprank(ca.DM(jacobian)[:, [i for i in range(count) if i != j]].sparsity())
            == ca.sprank(jacobian)
        ]
        raise InputError(
            f"the equations do not determine {', '.join(undetermined)}, so the model is not of "
            "index 1: differentiate a constraint on the states until an algebraic variable "
            "appears in it"
        )


def algebraic_moved_by(symbols: ca.SX, equations: ca.SX, algebraic: ca.SX) -> ca.SX:
    """The algebraic variables that depend on `symbols` through the equations.

    Only the sparsity patterns matter, so the Jacobians are filled with random numbers.
    """
    if not algebraic.numel():
        return algebraic
    random = np.random.default_rng(0)
    patterns = (ca.jacobian_sparsity(equations, s) for s in (algebraic, symbols))
    own, theirs = (
        ca.DM(pattern, random.uniform(1, 2, pattern.nnz())).full() for pattern in patterns
    )
    is_moved = np.abs(np.linalg.solve(own, theirs)).max(axis=1) > 1e-12
    return ca.vertcat(ca.SX(0, 1), *compress(algebraic.nonzeros(), is_moved))


def algebraic_root(equations: ca.SX, algebraic: ca.SX, guess: Array) -> Array:
    """Newton's method, for equations that have no other symbol."""
    function = ca.Function("g", [algebraic], [equations, ca.jacobian(equations, algebraic)])
    root = guess.copy()
    for _ in range(_NEWTON_ITERATIONS):
        residual, jacobian = (part.full() for part in function(root))
        try:
            step = np.linalg.solve(jacobian, residual.ravel())
        except np.linalg.LinAlgError:
            break
        root -= step
        if np.isfinite(root).all() and (np.abs(step) < 1e-10 * (1 + np.abs(root))).all():
            return root
    raise InputError(
        f"at this point the equations have no regular root near algebraic_guess {guess.tolist()}"
    )
