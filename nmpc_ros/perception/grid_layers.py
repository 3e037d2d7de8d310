"""What the rolling grid holds.

Cell (i, j) of the plane is stored at [j mod size, i mod size], so rolling only wipes a strip.
Free space is shared. Each sensor has its own layer of obstacles and clears only that, since
another may look over or under them.
"""

from __future__ import annotations

import math

from nmpc_ros.core.arrays import ByteMatrix, IndexMatrix, Indices, Matrix, SingleMatrix
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct
from nmpc_ros.perception.beams import Beams

RECENT = 5.0  # s; a return where it was clear so recently may be a mover's
# Evidence. A lone return is a rumour until a second one confirms it. A thin thing is then kept
# long, unless the beams are close enough together to be sure that it has gone.
UNCONFIRMED, SOLID, WIDE, THIN = 2, 8, 24, 64
QUIET = 2.0  # s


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
    passed: ByteMatrix  # by one scan, in the window
    passed_words: IndexMatrix
    shown: ByteMatrix


class Layer(Struct):
    space: Space
    beams: Beams
    evidence: ByteMatrix
    words: IndexMatrix  # the same, eight cells at a time, so that empty ones cost little
    has_marks: Indices  # by row; it may have lost them since
    across: SingleMatrix  # where in the cell its returns lie, as shares
    up: SingleMatrix
    codes: ByteMatrix  # those two, as the grid that goes out has them
    heights: SingleMatrix
    hit_at: Matrix  # the time
    hit_since: Matrix  # and when its returns began
    seen_at: SingleMatrix  # the distance driven by then
    now: float
    since: float  # only cells hit since then are shown
    circles: Matrix  # rows of x, y, radius and the time when a mover was there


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
    for k in range(words.size):  # with no branch, for vector registers
        bits |= words[k]
    return words.size if bits else 0
