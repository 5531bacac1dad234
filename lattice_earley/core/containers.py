"""Small parts for kernels: a heap and a hash index over plain arrays, and addition in logs."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.arrays import Ints

LOW_HALF = 0xFFFFFFFF

# Casts. An unsigned index needs no test for wrapping round, and a subroutine compiles again for
# each integer type, and each literal, that it is called with.
as_index = cast(Callable[[Any], int], np.uint32)
as_int = cast(Callable[[Any], int], np.int64)


@inlined
def log_add(first: float, second: float) -> float:
    low, high = (first, second) if first < second else (second, first)
    # Past 40 nats the smaller term is below the larger one's last bit. So is what the slower log1p would add.
    return high + math.log(1 + math.exp(low - high)) if high - low < 40 else high


@inlined
def pack(high: int, low: int) -> int:
    """Two numbers as one key that sorts by the first."""
    return as_int(high) << 32 | as_int(low)


@subroutine
def heap_push(heap: Ints, size: int, key: int) -> int:
    """Add to a min-heap, and return its new size."""
    at = size
    while at > 0 and heap[(at - 1) >> 1] > key:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = key
    return size + 1


@subroutine
def heap_pop(heap: Ints, size: int) -> tuple[int, int]:
    """The least key and the new size."""
    least, size = heap[0], size - 1
    at, child, moved = 0, 1, heap[size]
    while child < size:
        child += (child + 1 < size) & (heap[child + 1] < heap[child])
        if heap[child] >= moved:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = moved
    return least, size


@inlined
def bucket(key: int, size: int) -> int:
    """A well-spread number below `size`."""
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    return as_int(mixed * np.uint64(size) >> np.uint64(32))


@subroutine
def build_index(keys: Ints, index: Ints, first: int, last: int) -> None:
    """Index the distinct `keys[first:last]` in `index[2 * first : 2 * last]`."""
    for at in range(2 * first, 2 * last):
        index[at] = -1
    for position in range(first, last):
        at = 2 * first + bucket(keys[position], 2 * (last - first))
        while index[at] >= 0:
            at = at + 1 if at + 1 < 2 * last else 2 * first
        index[at] = position


@inlined
def find(keys: Ints, index: Ints, first: int, last: int, key: int) -> int:
    """The position of `key` in an indexed range, or -1."""
    if first == last:
        return -1
    at = 2 * first + bucket(key, 2 * (last - first))
    while index[at] >= 0 and keys[index[at]] != key:
        at = at + 1 if at + 1 < 2 * last else 2 * first
    return index[at]
