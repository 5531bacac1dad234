"""Word prefixes, the bounds on their completions, and the queue that orders them."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import count
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lattice_earley.core.arrays import Floats, Ints

ROOT = 0
"""The empty prefix."""
END = -1
"""The word after the last one."""

_LARGEST_CACHE = 1 << 27  # bytes

Words = tuple[int, ...]
Column = TypeVar("Column")


def log_add(first: float, second: float) -> float:
    """For plain Python loops, where NumPy's costs ten times as much."""
    low, high = (first, second) if first < second else (second, first)
    return high + math.log1p(math.exp(low - high)) if high - low < 40 else high


class Trie:
    """Prefixes by number. Words are numbers too."""

    def __init__(self) -> None:
        self.parents, self.last_words = [ROOT], [END]
        self._numbers: dict[tuple[int, int], int] = {}

    def child(self, prefix: int, word: int) -> int:
        child = self._numbers.setdefault((prefix, word), len(self.parents))
        if child == len(self.parents):
            self.parents.append(prefix)
            self.last_words.append(word)
        return child

    def spell(self, prefix: int) -> Words:
        words = []
        while prefix != ROOT:
            words.append(self.last_words[prefix])
            prefix = self.parents[prefix]
        return tuple(words[::-1])


class Extensions(NamedTuple):
    """What can follow a prefix, END included, each with a bound on every string that goes on so."""

    words: Ints
    bounds: Floats

    def above(self, floor: float) -> "Extensions":
        """Those whose bounds pass the floor, highest first."""
        order = np.argsort(-self.bounds, kind="stable")[: np.count_nonzero(self.bounds > floor)]
        return Extensions(self.words[order], self.bounds[order])


class Scorer(ABC):
    """Bounds the strings that begin with each prefix of its trie."""

    work = 0
    """The steps of the Earley kernel that it has taken, or as many as would take as long."""

    def __init__(self) -> None:
        self.trie = Trie()

    @abstractmethod
    def extend(self, prefix: int, floor: float) -> Extensions:
        """Its parent has been extended already. Words whose bounds are below the floor may be left out."""


class Agenda:
    """Extensions, highest bound first. Of those of one prefix, only the next in turn is on the heap."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, int, int, Extensions]] = []
        self._tiebreak = count(0, -1)  # the newest first, which is the deepest

    @property
    def top(self) -> float:
        return -self._heap[0][0] if self._heap else -math.inf

    def push(self, prefix: int, ranked: Extensions, rank: int = 0) -> None:
        """Add a prefix's sorted extensions from this rank on."""
        if rank < len(ranked.words):
            heapq.heappush(
                self._heap, (-float(ranked.bounds[rank]), next(self._tiebreak), prefix, rank, ranked)
            )

    def pop(self) -> tuple[int, int]:
        """A prefix and the word that extends it."""
        _, _, prefix, rank, ranked = heapq.heappop(self._heap)
        self.push(prefix, ranked, rank + 1)
        return prefix, int(ranked.words[rank])


class ColumnCache(Generic[Column]):
    """Each prefix's column, made from its parent's. Past `room` bytes they are dropped, to be remade."""

    def __init__(
        self,
        trie: Trie,
        first: Column,
        advance: Callable[[Column, int], Column],
        size: Callable[[Column], int],
        room: int,
    ) -> None:
        self._trie, self._advance, self._size, self._room = trie, advance, size, room
        self._columns, self._used = {ROOT: first}, 0

    def __getitem__(self, prefix: int) -> Column:
        missing = []
        while prefix not in self._columns:
            missing.append(prefix)
            prefix = self._trie.parents[prefix]
        if missing and self._used > self._room:
            line = [prefix]
            while line[-1] != ROOT:
                line.append(self._trie.parents[line[-1]])
            self._columns, self._used = {kept: self._columns[kept] for kept in line}, 0
        column = self._columns[prefix]
        for prefix in reversed(missing):
            column = self._columns[prefix] = self._advance(column, self._trie.last_words[prefix])
            self._used += self._size(column)
        return column


def cache_room(memory_limit: int) -> int:
    """The bytes that one ColumnCache may fill."""
    return min(memory_limit // 4, _LARGEST_CACHE)
