"""The parts of a problem. Their numbers are data: change them between solves, at no compile cost.

Each number is an array with one row for each of the term's stages. Assign to it (a scalar or one
row is repeated, and the value is checked), or write into it in place.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError, unknown
from nmpc_ros.core.ocp.changes import Watched
from nmpc_ros.core.ocp.model import column

_HUGE = np.finfo(float).max
_ROUNDING = 1e-9  # of a matrix's entries, relative to its diagonal


class StageData:
    """A checked attribute of a term, stored in an array that spans the whole horizon."""

    axes = 1  # of one stage's numbers

    def __init__(self, idle: float, wanted: str, least: float, most: float) -> None:
        self.idle = idle  # the value that switches the term off outside its stages
        self._wanted, self._least, self._most = wanted, least, most

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, term: Term, owner: type) -> Array:
        return term.storage[self._name][term.stages.start : term.stages.stop]

    def __set__(self, term: Term, value: ArrayLike) -> None:
        target = self.__get__(term, type(term))
        numbers = self._fitted(value, target.shape)
        if not ((numbers >= self._least) & (numbers <= self._most)).all():
            raise InputError(f"{self._name} must be {self._wanted}, not {value!r}")
        target[:] = numbers

    def _fitted(self, value: ArrayLike, shape: tuple[int, ...]) -> Array:
        (stages, size), cure = shape, ""
        try:
            numbers = np.asarray(value, dtype=float)
            if numbers.shape == (stages,) and size == 1:
                numbers = numbers[:, None]
            if numbers.shape == (size, size) and self._name == "weight":
                cure = ". A full weight matrix goes to add_least_squares as matrix="
            return np.broadcast_to(numbers, shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name} must be a number, a row of {size}, or one such row for "
                f"each of {stages} stages, not {value!r}{cure}"
            ) from None


class _StageMatrices(StageData):
    axes = 2

    def _fitted(self, value: ArrayLike, shape: tuple[int, ...]) -> Array:
        try:
            numbers = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self._name} must be numbers, not {value!r}") from None
        if numbers.shape not in (shape, shape[1:], (1, *shape[1:])):
            raise InputError(
                f"{self._name} must be {shape[1]} by {shape[2]}, or one such for each of "
                f"{shape[0]} stages, not of shape {numbers.shape}"
            )
        if np.isfinite(numbers).all():
            require_semidefinite(self._name, numbers)
        return np.broadcast_to(numbers, shape)


def require_semidefinite(what: str, matrices: Array) -> None:
    """Test after scaling to a unit diagonal, so that large entries cannot hide a fault."""
    diagonal = np.abs(np.diagonal(matrices, axis1=-2, axis2=-1))
    floor = np.finfo(float).eps * diagonal.max(axis=-1, keepdims=True) / _ROUNDING
    sizes = np.sqrt(np.maximum(diagonal, np.maximum(floor, np.finfo(float).tiny)))
    scaled = matrices / sizes[..., None] / sizes[..., None, :]
    if np.abs(scaled - scaled.swapaxes(-1, -2)).max() > 1e3 * _ROUNDING:
        raise InputError(f"{what} must be symmetric, not {matrices.tolist()}")
    if not np.linalg.eigvalsh(scaled).min() >= -10 * _ROUNDING:
        raise InputError(f"{what} must be positive semidefinite, not {matrices.tolist()}")


class Term(Watched):
    _compiled = "expression", "stages", "storage"
    _data: ClassVar[dict[str, StageData]] = {}
    _has_fixed_stages: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls._data = cls._data | {k: v for k, v in vars(cls).items() if isinstance(v, StageData)}

    def __init__(
        self, expression: ca.SX, stages: range, horizon: int, name: str, **data: ArrayLike
    ) -> None:
        self.name = name
        self.expression = expression
        self.stages = stages
        self.storage: dict[str, Array] = {
            key: np.full((horizon + 1, *[expression.numel()] * attribute.axes), attribute.idle)
            for key, attribute in self._data.items()
        }
        for key, value in data.items():
            setattr(self, key, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._data:
            object.__setattr__(self, name, value)
            return
        if name not in ("name", *self._compiled):
            raise unknown(f"attribute of a {type(self).__name__} term", name, self._data)
        if name == "name" and name in vars(self):
            raise InputError("a term is named when it is added: pass name= there")
        if name == "expression" and name in vars(self):
            value = column(value, "a term's expression")
        if name == "stages" and name in vars(self):
            value = self._move_numbers(value)
        super().__setattr__(name, value)

    @property
    def horizon(self) -> int:
        return len(next(iter(self.storage.values()))) - 1

    def check_size(self, horizon: int) -> None:
        """Check the arrays' shapes, because compiled code reads them without bounds checks."""
        for key, attribute in self._data.items():
            shape = horizon + 1, *[self.expression.numel()] * attribute.axes
            if self.storage[key].shape != shape:
                raise InputError(
                    f"the term {self.name or self.expression} was added with another size or "
                    "horizon: add it anew"
                )

    def _move_numbers(self, stages: object) -> range:
        old, new = self.stages, stage_range(stages, self.horizon)
        if self._has_fixed_stages and new != old:
            raise InputError(f"the stages of a {type(self).__name__} cannot be chosen")
        is_narrower = not new or (old.start <= new.start and new.stop <= old.stop)
        rows = {key: getattr(self, key).copy() for key in self._data}
        if not (is_narrower or (old and all((each == each[0]).all() for each in rows.values()))):
            raise InputError(f"the term has no one row of numbers for all of {new}: add it anew")
        for key, array in self.storage.items():
            kept = array[new.start : new.stop].copy() if is_narrower else rows[key][0]
            array[:] = self._data[key].idle
            array[new.start : new.stop] = kept
        return new


def stage_range(stages: object, horizon: int, *, has_input: bool = False) -> range:
    span = range(horizon, horizon + 1) if str(stages) == "terminal" else stages
    if not isinstance(span, range) or span.step != 1:
        raise InputError(f'stages must be "terminal" or a range without gaps, not {stages!r}')
    last = horizon - has_input
    if span.start < 0 or not 0 <= span.stop <= last + 1:
        cause = " (the last stage has no input or algebraic variable)" if has_input else ""
        raise InputError(f"stages must lie within 0 to {last}{cause}, not {stages!r}")
    return span


class Parameter(Term):
    """Symbols whose value may differ from stage to stage."""

    _has_fixed_stages = True
    value = StageData(0.0, "finite", -_HUGE, _HUGE)


class LeastSquares(Term):
    """The cost Σ weight (expression - reference)²."""

    weight = StageData(0.0, "finite and not negative", 0.0, _HUGE)
    reference = StageData(0.0, "finite", -_HUGE, _HUGE)

    def weight_matrix(self, stage: int) -> Array:
        """The W of the stage's cost rᵀ W r."""
        return np.diag(self.storage["weight"][stage])


class MatrixLeastSquares(LeastSquares):
    """The cost Σ rᵀ matrix r, where r = √weight (expression - reference)."""

    matrix = _StageMatrices(0.0, "finite", -_HUGE, _HUGE)

    def weight_matrix(self, stage: int) -> Array:
        roots = np.sqrt(super().weight_matrix(stage))
        result: Array = roots @ self.storage["matrix"][stage] @ roots
        return result


class Cost(Term):
    """The cost Σ weight expression."""

    weight = StageData(0.0, "finite", -_HUGE, _HUGE)


class Constraint(Term):
    """lower ≤ expression ≤ upper. A violation e costs l1 e + l2 e²; an infinite l1 forbids it."""

    lower = StageData(-math.inf, "a number or -inf", -math.inf, _HUGE)
    upper = StageData(math.inf, "a number or inf", -_HUGE, math.inf)
    l1 = StageData(math.inf, "zero or more", 0.0, math.inf)
    l2 = StageData(0.0, "finite and not negative", 0.0, _HUGE)


class Constant(Constraint):
    """Symbols whose one value the solver chooses within limits, starting from `guess`."""

    _has_fixed_stages = True
    guess = StageData(0.0, "finite", -_HUGE, _HUGE)
