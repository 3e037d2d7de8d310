"""A look-up as LLVM instructions. The table is data, so the code does not grow with it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nmpc_ros.core.kernels.arithmetic import Arithmetic


class TableBuffers(NamedTuple):
    """Where a routine finds a `Lookup`."""

    rows: int
    starts: int | None
    height: int
    width: int


def read_row(block: Arithmetic, table: TableBuffers, x: str, columns: Sequence[int]) -> list[str]:
    """Some columns of the row for `x`, which is a row of the table even if `x` is NaN."""
    find = _truncate if table.starts is None else _bisect
    firsts = [
        block.add(f"mul i64 {find(block, table, block.lane(x, lane))}, {table.width}")
        for lane in range(block.lanes)
    ]
    return [
        block.join([_load(block, table.rows, block.add(f"add i64 {i}, {column}")) for i in firsts])
        for column in columns
    ]


def _truncate(block: Arithmetic, table: TableBuffers, x: str) -> str:
    for comparison, limit in (("ogt", 0), ("olt", table.height - 1)):
        is_within = block.add(f"fcmp {comparison} double {x}, {limit}.0")
        x = block.add(f"select i1 {is_within}, double {x}, double {limit}.0")
    return block.add(f"fptosi double {x} to i64")


def _bisect(block: Arithmetic, table: TableBuffers, x: str) -> str:
    row, candidates = "0", table.height
    while candidates > 1:
        middle = block.add(f"add i64 {row}, {candidates // 2}")
        is_past = block.add(f"fcmp oge double {x}, {_load(block, table.starts, middle)}")
        row = block.add(f"select i1 {is_past}, i64 {middle}, i64 {row}")
        candidates -= candidates // 2
    return row


def _load(block: Arithmetic, buffer: int | None, index: str) -> str:
    pointer = block.add(f"getelementptr double, double* %buffer{buffer}, i64 {index}")
    return block.add(f"load double, double* {pointer}")
