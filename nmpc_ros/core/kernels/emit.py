"""Translates a CasADi instruction list to LLVM IR: a loop over stages around one basic block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca

from nmpc_ros.core.kernels.arithmetic import Arithmetic

STRIP = 8  # columns in a strip: one cache line of doubles


class Cell(NamedTuple):
    """Where a number lives at stage k: `buffers[buffer][offset + k * stride]`."""

    buffer: int
    stride: int
    offset: int


class Strips(NamedTuple):
    """A buffer split into `parts` equal strips per stage, where each cell is `STRIP` numbers."""

    buffer: int
    parts: int


class TableBuffers(NamedTuple):
    """The indices of a `Lookup`'s buffers, and the shape of its table."""

    rows: int
    starts: int | None
    height: int
    width: int


def emit(
    name: str,
    function: ca.Function,
    reads: Sequence[Cell],
    writes: Sequence[Cell],
    tables: Mapping[int, TableBuffers],
    backwards: bool,
    lanes: int,
    strips: Strips | None,
) -> str:
    """The IR of a routine whose data is a table of buffer addresses.

    It does `lanes` stages at once with SIMD instructions. Unused lanes repeat the last stage.
    With `strips` it does each stage once for every strip, whose columns are the lanes.
    `tables` has an entry for each instruction that is a call.
    """
    rows = sorted({cell[:2] for cell in (*reads, *writes)})
    block = _StripBlock(strips) if strips else _Block(lanes)
    block.find_rows(rows, backwards)
    block.translate(function, reads, writes, tables)
    buffers = {buffer for buffer, _ in rows}
    buffers |= {i for table in tables.values() for i in (table.rows, table.starts) if i is not None}
    prologue = [
        f"%slot{buffer} = getelementptr double*, double** %table, i64 {buffer}\n"
        f"%buffer{buffer} = load double*, double** %slot{buffer}"
        for buffer in sorted(buffers)
    ]
    return "\n".join(
        [
            *sorted(block.declarations),
            f"define i64 @{name}(double** %table, i64 %first, i64 %last) nounwind {{",
            "entry:",
            *prologue,
            "%stages = sub i64 %last, %first",
            f"%count = mul i64 %stages, {strips.parts if strips else 1}",
            "%final = sub i64 %last, 1",
            "%any = icmp sgt i64 %count, 0",
            "br i1 %any, label %stage, label %end",
            "stage:",
            "%done = phi i64 [0, %entry], [%next, %stage]",
            f"%next = add i64 %done, {1 if strips else lanes}",
            *block.lines,
            "%more = icmp slt i64 %next, %count",
            "br i1 %more, label %stage, label %end",
            "end:",
            "ret i64 0",
            "}",
        ]
    )


class _Block(Arithmetic):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._loaded: dict[Cell, str] = {}

    def find_rows(self, rows: Sequence[tuple[int, int]], backwards: bool) -> None:
        for lane in range(self.lanes):
            k = self.add("sub i64 %last, %next" if backwards else "add i64 %first, %done")
            if lane:
                k = self.add(f"add i64 {k}, {lane}")
                k = self.add(
                    f"select i1 {self.add(f'icmp slt i64 {k}, %last')}, i64 {k}, i64 %final"
                )
            for buffer, stride in rows:
                self._name_row(buffer, stride, lane, self.add(f"mul i64 {k}, {stride}"))

    def translate(
        self,
        function: ca.Function,
        reads: Sequence[Cell],
        writes: Sequence[Cell],
        tables: Mapping[int, TableBuffers],
    ) -> None:
        read = set(reads)
        values: dict[int, str] = {}  # by CasADi's work register
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            sources = function.instruction_input(index)
            targets = function.instruction_output(index)
            if operation == ca.OP_INPUT:
                values[targets[0]] = self._load(reads[sources[1]])
            elif operation == ca.OP_CONST:
                values[targets[0]] = self.constant(function.instruction_constant(index))
            elif operation == ca.OP_OUTPUT:
                cell = writes[targets[1]]
                if cell in read:  # a later instruction may still want the old number
                    self._load(cell)
                self._store(cell, values[sources[0]])
            elif operation == ca.OP_CALL:
                used = [column for column, target in enumerate(targets) if target >= 0]
                row = _read_row(self, tables[index], values[sources[0]], used)
                values.update(zip([targets[column] for column in used], row, strict=True))
            else:
                values[targets[0]] = self.compute(operation, *[values[i] for i in sources])

    def _name_row(self, buffer: int, stride: int, lane: int, start: str) -> None:
        row = f"getelementptr double, double* %buffer{buffer}, i64 {start}"
        self.lines.append(f"%row{buffer}.{stride}.{lane} = {row}")

    def _pointer(self, cell: Cell, lane: int) -> str:
        row = f"%row{cell.buffer}.{cell.stride}.{lane}"
        return self.add(f"getelementptr double, double* {row}, i64 {cell.offset}")

    def _load(self, cell: Cell) -> str:
        if cell not in self._loaded:
            self._loaded[cell] = self._fetch(cell)
        return self._loaded[cell]

    def _fetch(self, cell: Cell) -> str:
        pointers = [self._pointer(cell, lane) for lane in range(self.lanes)]
        return self.join([self.add(f"load double, double* {p}") for p in pointers])

    def _store(self, cell: Cell, value: str) -> None:
        for lane in range(self.lanes):
            number, pointer = self.lane(value, lane), self._pointer(cell, lane)
            self.lines.append(f"store double {number}, double* {pointer}")


class _StripBlock(_Block):
    def __init__(self, strips: Strips) -> None:
        super().__init__(STRIP)
        self._strips = strips

    def find_rows(self, rows: Sequence[tuple[int, int]], backwards: bool) -> None:
        wide, count = self._strips
        part = self.add(f"add i64 {self.add(f'mul i64 %first, {count}')}, %done")
        k = self.add(f"udiv i64 {part}, {count}")
        for buffer, stride in rows:
            start = f"{part}, {stride // count}" if buffer == wide else f"{k}, {stride}"
            self._name_row(buffer, stride, 0, self.add(f"mul i64 {start}"))

    def _fetch(self, cell: Cell) -> str:
        if cell.buffer != self._strips.buffer:
            return self.join([self.add(f"load double, double* {self._pointer(cell, 0)}")] * STRIP)
        return self.add(f"load {self.real}, {self._whole(cell)}")

    def _store(self, cell: Cell, value: str) -> None:
        self.lines.append(f"store {self.real} {value}, {self._whole(cell)}")

    def _whole(self, cell: Cell) -> str:
        pointer = self.add(f"bitcast double* {self._pointer(cell, 0)} to {self.real}*")
        return f"{self.real}* {pointer}, align 8"


def _read_row(block: Arithmetic, table: TableBuffers, x: str, columns: Sequence[int]) -> list[str]:
    """Look up some columns of the row for `x`. Even a NaN picks a row inside the table.

    The table is data, so the code does not grow with it.
    """
    find = _truncate if table.starts is None else _bisect
    firsts = [
        block.add(f"mul i64 {find(block, table, block.lane(x, lane))}, {table.width}")
        for lane in range(block.lanes)
    ]
    return [
        block.join(
            [_table_entry(block, table.rows, block.add(f"add i64 {i}, {column}")) for i in firsts]
        )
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
        is_past = block.add(f"fcmp oge double {x}, {_table_entry(block, table.starts, middle)}")
        row = block.add(f"select i1 {is_past}, i64 {middle}, i64 {row}")
        candidates -= candidates // 2
    return row


def _table_entry(block: Arithmetic, buffer: int | None, index: str) -> str:
    pointer = block.add(f"getelementptr double, double* %buffer{buffer}, i64 {index}")
    return block.add(f"load double, double* {pointer}")
