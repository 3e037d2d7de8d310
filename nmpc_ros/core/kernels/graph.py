"""Compiles one stage's work, stated as CasADi expressions that read and write numpy arrays."""

from __future__ import annotations

import inspect
import math
from functools import cache

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.kernels.arithmetic import Arithmetic
from nmpc_ros.core.kernels.cache import fingerprint
from nmpc_ros.core.kernels.emit import STRIP, Cell, Strips, TableBuffers, emit
from nmpc_ros.core.kernels.linker import link
from nmpc_ros.core.kernels.routine import Routine
from nmpc_ros.core.ocp.casadi_internals import callees, with_placeholders
from nmpc_ros.core.ocp.lookup import lookup_named


class Graph:
    """What one stage reads and writes. The first axis of every array is the stage.

    Any view will do: `graph.read(x[1:])` is the next stage's x. Within a stage, every read sees
    the numbers from before that stage's writes.

    A pattern is a sparsity pattern with values: it holds a matrix's constant entries, zeros
    included, and NaN for the entries that vary.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._buffers: list[Array] = []
        self._reads: dict[Cell, ca.SX] = {}
        self._writes: dict[Cell, ca.SX] = {}
        self._symbols = self._values = ca.SX(0, 1)

    def define(self, symbols: ca.SX, array: Array) -> None:
        """Let a column of existing symbols stand for the stage's row of `array`."""
        self._symbols = ca.vertcat(self._symbols, symbols)
        self._values = ca.vertcat(self._values, self.read(array))

    def read(self, array: Array, pattern: Array | None = None) -> ca.SX:
        cells = self._cells(array)
        matrix = ca.SX(*_stage_shape(array))
        for index, cell in cells.items():
            known = np.nan if pattern is None else pattern[index]
            if np.isnan(known):
                if cell not in self._reads:
                    self._reads[cell] = ca.SX.sym("cell")
                matrix[index] = self._reads[cell]
            elif known != 0:
                matrix[index] = known
        return matrix

    def read_shared(self, array: Array) -> ca.SX:
        """Read an array that has no stage axis."""
        return self.read(np.broadcast_to(array, (2, *array.shape)))

    def write(self, array: Array, value: ca.SX, pattern: Array | None = None) -> None:
        """With a pattern, the constant entries are stored now and never again."""
        cells = self._cells(array)
        if not cells:
            return
        if value.shape != _stage_shape(array):
            raise ValueError(f"cannot store {value.shape} in stages of {array.shape[1:]}")
        if pattern is not None:
            array[:] = np.nan_to_num(pattern).reshape(array.shape[1:])
        entries = ca.densify(value).T.nonzeros()
        for (index, cell), entry in zip(cells.items(), entries, strict=True):
            if pattern is None or np.isnan(pattern[index]):
                self._writes[cell] = entry

    def compile(
        self, *, backwards: bool = False, lanes: int = 1, strips: Array | None = None
    ) -> Routine:
        """A routine that does the stages in rising order, or in falling order.

        Rising stages that do not depend on each other can go `lanes` at a time. A graph that writes
        only the first column of `strips`, from `empty_strips`, is applied to all its columns.
        """
        reads, writes = list(self._reads), list(self._writes)
        inputs = ca.vertcat(ca.SX(0, 1), *self._reads.values())
        outputs = ca.vertcat(ca.SX(0, 1), *self._writes.values())
        outputs = with_placeholders(ca.substitute(outputs, self._symbols, self._values))
        function = ca.Function(self._name, [inputs], [outputs], {"cse": True})
        tables = {index: self._table(callee) for index, callee in callees(function).items()}
        wide = None if strips is None else Strips(self._buffer(_owner(strips)), strips.shape[1])
        layout = reads, writes, tables, backwards, lanes, wide
        key = fingerprint(function.serialize(), *layout, _compiler_source())
        code = link(self._name, key, lambda name: emit(name, function, *layout))
        table = np.array([buffer.ctypes.data for buffer in self._buffers], np.int64)
        return Routine(code, table.ctypes.data, (table, self._buffers))

    def _table(self, callee: ca.Function) -> TableBuffers:
        lookup = lookup_named(callee.name())
        assert lookup is not None, "other calls have been inlined"
        starts = None if lookup.starts is None else self._buffer(lookup.starts)
        return TableBuffers(self._buffer(lookup.rows), starts, *lookup.rows.shape)

    def _buffer(self, owner: Array) -> int:
        if not any(buffer is owner for buffer in self._buffers):
            self._buffers.append(owner)
        return next(i for i, known in enumerate(self._buffers) if known is owner)

    def _cells(self, array: Array) -> dict[tuple[int, int], Cell]:
        """The cell of each entry of a stage's matrix, row by row."""
        if array.size == 0:
            return {}
        if array.dtype != np.float64:
            raise TypeError(f"a graph works on float64, not {array.dtype}")
        owner = _owner(array)
        buffer = self._buffer(owner)
        start = (array.ctypes.data - owner.ctypes.data) // 8
        stride, down, across = (step // 8 for step in (*array.strides, 0, 0)[:3])
        return {
            (i, j): Cell(buffer, stride, start + i * down + j * across)
            for i, j in np.ndindex(_stage_shape(array))
        }


def empty_strips(stages: int, rows: int, columns: int) -> Array:
    """A matrix for each stage, whose entry i, j is at [j // STRIP, i, j % STRIP]."""
    shape = stages, math.ceil(columns / STRIP), rows, STRIP
    memory = np.zeros(math.prod(shape) + STRIP)
    first = -memory.ctypes.data // 8 % STRIP  # a load across two cache lines takes twice as long
    return memory[first : first - STRIP].reshape(shape)


def nothing_to_do() -> Routine:
    return Graph("nothing").compile()


def pattern_of(*matrices: ca.SX) -> Array:
    """The entries that are the same constant in all of `matrices`, with NaN elsewhere."""
    patterns = []
    for matrix in matrices:
        pattern = np.zeros(matrix.shape)
        for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
            pattern[i, j] = float(entry) if entry.is_constant() else np.nan
        patterns.append(pattern)
    return np.where(np.all(np.equal(patterns, patterns[0]), axis=0), patterns[0], np.nan)


def _owner(array: Array) -> Array:
    return array.base if isinstance(array.base, np.ndarray) else array


def _stage_shape(array: Array) -> tuple[int, int]:
    rows, columns = (*array.shape[1:], 1, 1)[:2]
    return rows, columns


@cache
def _compiler_source() -> str:
    return "".join(
        inspect.getsource(inspect.getmodule(part) or part) for part in (Arithmetic, emit, link)
    )
