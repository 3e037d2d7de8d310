"""A priority queue of fixed capacity, for compiled searches."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.arrays import Indices, Vector
from nmpc_ros.core.kernels.loops import kernel
from nmpc_ros.core.kernels.struct import Struct


class Heap(Struct):
    keys: Vector
    items: Indices
    size: int


def empty_heap(capacity: int) -> Heap:
    return Heap(keys=np.zeros(capacity), items=np.zeros(capacity, np.int64))


@kernel
def push(heap: Heap, key: float, item: int) -> None:
    """A full heap drops the item."""
    place = heap.size
    if place == heap.keys.size:
        return
    heap.size += 1
    while place > 0 and heap.keys[(place - 1) // 2] > key:
        parent = (place - 1) // 2
        heap.keys[place], heap.items[place], place = heap.keys[parent], heap.items[parent], parent
    heap.keys[place], heap.items[place] = key, item


@kernel
def pop(heap: Heap) -> int:
    """The item with the least key."""
    least, size, place = int(heap.items[0]), heap.size - 1, 0
    heap.size = size
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= heap.keys[size]:
            break
        heap.keys[place], heap.items[place], place = heap.keys[child], heap.items[child], child
    heap.keys[place], heap.items[place] = heap.keys[size], heap.items[size]
    return least
