"""What the lists of hypotheses share: lines grouped by id, and the lattice that a list becomes."""

from __future__ import annotations

import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions, check_count, failed, warn
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice

MAX_ROWS = 200_000
UNSCORED = "a hypothesis with no score is taken to be half as likely as the one before it"
_IDS_REMEMBERED = 1000


class Hypotheses:
    """One path each. They share their beginnings, so that the parser meets each prefix once."""

    def __init__(self, entry: Entry) -> None:
        self._arcs, self._children, self._source = Builder(), dict[tuple[int, str], int](), entry.source

    def add(self, words: Sequence[str], acoustic: float, lm: float = 0.0) -> None:
        check_count(len(self._arcs) + len(words), "arcs", self._source)
        state = 0
        for word in words:
            if (state, word) not in self._children:
                self._children[state, word] = len(self._children) + 2
                self._arcs.add(state, self._children[state, word], word)
            state = self._children[state, word]
        self._arcs.add(state, 1, None, acoustic, lm)

    def lattice(self) -> Lattice:
        return self._arcs.lattice(len(self._children) + 2, 0, 1, producer="nbest", source=self._source)


def timed_path(words: Iterable[tuple[str | None, float, float, float, float]], **details: Any) -> Lattice:
    """From each word's start, end, and acoustic and language scores. Silence fills the gaps."""
    arcs, times = Builder(), [0.0]
    for word, start, end, acoustic, lm in words:
        if start > times[-1] + 1e-6:
            arcs.add(len(times) - 1, len(times), None)
            times.append(start)
        arcs.add(len(times) - 1, len(times), word, acoustic, lm)
        times.append(max(end, times[-1]))
    return arcs.lattice(len(times), 0, len(times) - 1, times=np.array(times), **details)


def grouped(
    rows: Iterable[tuple[str, int, Any]], read: Callable[[Entry, ReadOptions], Lattice], source: str
) -> Iterator[Entry]:
    """From (id, line, row), an entry for each run of one id, whose data is its (line, row)."""
    recent, id = OrderedDict[str, None](), None
    try:
        for id, group in itertools.groupby(rows, lambda row: row[0]):
            data = []
            for _, line, row in group:
                data.append((line, row))
                if len(data) > MAX_ROWS:
                    raise InputError(f"one id may have at most {MAX_ROWS:,} lines", source, line)
            if id in recent:
                warn(source, "the lines of one id lie apart, and so count as several lists; sort them by id")
            recent[id] = None
            if len(recent) > _IDS_REMEMBERED:
                recent.popitem(last=False)
            yield Entry(id, read, data, source, data[0][0])
    except InputError as error:
        yield failed(id, error)
