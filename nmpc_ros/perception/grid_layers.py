"""The rolling grid's storage.

Cell (i, j) of the plane is stored at [j mod size, i mod size], so rolling only wipes a strip. Free
space is shared. Each sensor has its own layer of obstacles and clears only that, since another
sensor may look over or under them.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import ByteMatrix, IndexMatrix, Indices, Matrix, SingleMatrix
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.beams import Beams

RECENT = 5.0  # s; a return where it was free this recently may be from a moving obstacle
# Levels of evidence. A lone return is unconfirmed until a second one arrives. A thin object is then
# kept for long, unless the beams are close enough together to show that it has gone.
UNCONFIRMED, SOLID, WIDE, THIN = 2, 8, 24, 64
QUIET = 2.0  # s without a return that end a cell's run of hits


class Space(Struct):
    cell: float
    left: int
    bottom: int
    size: int
    mask: int
    driven: float
    fade: float
    free_at: SingleMatrix  # the distance driven when it was last seen free
    clear_at: Matrix  # the time when a beam last went well past it, and it held nothing
    ground: ByteMatrix  # free or unseen, as `free_at` says
    scans: int
    passed: ByteMatrix  # the cells of the window that the present scan passed
    passed_words: IndexMatrix
    shown: ByteMatrix


class Layer(Struct):
    space: Space
    beams: Beams
    evidence: ByteMatrix
    words: IndexMatrix  # the same, eight cells at a time, to skip empty ones quickly
    has_marks: Indices  # by row; may still be set after the row has been cleared
    across: SingleMatrix  # where in the cell its returns lie, from 0 to 1
    up: SingleMatrix
    codes: ByteMatrix  # those two, encoded as in the published grid
    heights: SingleMatrix
    hit_at: Matrix  # the time of the last return
    hit_since: Matrix  # the time when its returns began
    seen_at: SingleMatrix  # the distance driven at the last return
    now: float
    since: float  # only cells hit since then are shown
    circles: Matrix  # rows of x, y, radius and the time when a moving obstacle was there


@kernel
def hit_since(layer: Layer, j: int, i: int) -> float:
    """Since when the cell has had returns, even if only now and then; infinite if it has none."""
    return layer.hit_since[j, i] if layer.hit_at[j, i] >= layer.now - QUIET else math.inf


@kernel
def index_of(space: Space, x: float, y: float) -> tuple[int, int]:
    """The row and column; -1 for both outside the window."""
    i, j = math.floor(x / space.cell), math.floor(y / space.cell)
    if 0 <= i - space.left < space.size and 0 <= j - space.bottom < space.size:
        return j & space.mask, i & space.mask
    return -1, -1


@kernel
def size_unless_blank(words: Indices) -> int:
    bits = 0
    for k in range(words.size):  # branch-free, so that it vectorises
        bits |= words[k]
    return words.size if bits else 0
