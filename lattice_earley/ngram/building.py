"""From n-grams in any order, one length after another, to the trie.

Pruning tools drop n-grams whose extensions they keep. Such a missing history is put back, with
the weight that backing off gives it, so that no score changes.
"""

from dataclasses import dataclass

import numpy as np

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Ints, row_of_each
from lattice_earley.core.containers import as_int
from lattice_earley.ngram.tables import ABSENT, ROOT, Singles, Tables, first_from, step

MAX_NGRAMS = 2**31 - 2


@lean_kernel
def _descend(first_child: Ints, words: Ints, nodes: Ints, wanted: Ints) -> None:
    """Replace each node by its child for the wanted word."""
    parent = word = found = as_int(ABSENT)
    for row in range(len(nodes)):
        if nodes[row] == ABSENT:
            continue
        if nodes[row] != parent or wanted[row] != word:
            parent, word = as_int(nodes[row]), as_int(wanted[row])
            last = as_int(first_child[parent + 1])
            found = first_from(words, as_int(first_child[parent]), last, word)
            found = found if found < last and words[found] == word else ABSENT
        nodes[row] = found


@lean_kernel
def _link(tables: Tables) -> None:
    """Parents come first, so each step below reads only what is finished."""
    for parent in range(1, len(tables.backoffs)):
        for node in range(tables.first_child[parent], tables.first_child[parent + 1]):
            weight, tables.shorter[node] = step(tables, tables.shorter[parent], tables.words[node])
            if np.isnan(tables.weights[node]):
                tables.weights[node] = tables.backoffs[parent] + weight


@dataclass
class _Level:
    """The n-grams of one length, in order. `first_child` is by n-gram of the level before."""

    first_child: Ints
    words: Ints
    weights: Singles
    backoffs: Singles


def _keys(parents: Ints, words: Ints) -> Ints:
    keys = parents.astype(np.int64)
    keys <<= 32
    keys |= words
    return keys


def _joined(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    """Empties the list as it goes, so that nothing is held twice."""
    end = sum(map(len, parts))
    whole: np.ndarray = np.empty(end, dtype)
    while parts:
        part = parts.pop()
        whole[end - len(part) : end] = part
        end -= len(part)
    return whole


class TrieBuilder:
    """Takes the unigrams, then `add` and `finish_level` for each further length, then `finish`."""

    def __init__(self, weights: Singles, backoffs: Singles, order: int) -> None:
        n_words, self._order = len(weights), order
        words = np.arange(n_words, dtype=np.int32)
        self._levels = [_Level(np.array([0, n_words], np.int32), words, weights, backoffs)]
        self._keys: list[np.ndarray] = []
        self._weights: list[np.ndarray] = []
        self._backoffs: list[np.ndarray] = []
        self._orphans: list[tuple[Ints, Singles, Singles]] = []
        self.n_repeated = self.n_restored = 0

    def _locate(self, rows: Ints) -> Ints:
        """The place of each row of words in its level, or ABSENT."""
        nodes = rows[:, 0].copy()
        for level, wanted in zip(self._levels[1:], rows.T[1:]):
            _descend(level.first_child, level.words, nodes, wanted.copy())
        return nodes

    def add(self, rows: Ints, weights: Singles, backoffs: Singles) -> None:
        """Some n-grams of the next length, as rows of words. The arrays may be used again."""
        parents = self._locate(rows[:, :-1])
        found = parents != ABSENT
        if not found.all():
            self._orphans.append((rows[~found], weights[~found], backoffs[~found]))
        self._keys.append(_keys(parents, rows[:, -1])[found])
        self._weights.append(weights[found])
        if rows.shape[1] < self._order:
            self._backoffs.append(backoffs[found])

    def _restore(self, rows: Ints) -> Ints:
        """Insert the histories that these rows lack. Returns where, in the last level as it was."""
        for length, level in enumerate(self._levels[1:], 2):
            lacking = rows[self._locate(rows[:, :length]) == ABSENT]
            new = np.unique(_keys(self._locate(lacking[:, : length - 1]), lacking[:, length - 1]))
            places = _keys(row_of_each(level.first_child), level.words).searchsorted(new)
            level.first_child += (new >> 32).searchsorted(np.arange(len(level.first_child))).astype(np.int32)
            level.words = np.insert(level.words, places, new.astype(np.int32))
            level.weights = np.insert(level.weights, places, np.nan)
            level.backoffs = np.insert(level.backoffs, places, 0.0)
            if length < len(self._levels):
                below = self._levels[length]
                below.first_child = np.insert(below.first_child, places, below.first_child[places])
            self.n_restored += len(new)
        return places

    def finish_level(self) -> None:
        """Of an n-gram that was given twice, the first is kept."""
        if self._orphans:
            rows, weights, backoffs = map(np.concatenate, zip(*self._orphans))
            self._orphans.clear()
            places = self._restore(rows)
            for keys in self._keys:
                keys += places.searchsorted(keys >> 32, side="right") << 32
            self.add(rows, weights, backoffs)
        keys = _joined(self._keys, np.int64)
        weights, backoffs = _joined(self._weights, np.float32), _joined(self._backoffs, np.float32)
        if not (keys[1:] > keys[:-1]).all():
            order = keys.argsort(kind="stable")
            keys.sort()
            is_first = np.append(True, keys[1:] != keys[:-1])
            if not is_first.all():
                self.n_repeated += len(keys) - int(is_first.sum())
                keys, order = keys[is_first], order[is_first]
            weights, backoffs = weights[order], backoffs[order] if len(backoffs) else backoffs
            del order
        first_child = keys.searchsorted(np.arange(len(self._levels[-1].words) + 1) << 32).astype(np.int32)
        self._levels.append(_Level(first_child, keys.astype(np.int32), weights, backoffs))

    def finish(self) -> Tables:
        levels, self._levels = self._levels, []
        starts = np.cumsum([1, *(len(level.words) for level in levels)])
        offsets = [level.first_child[:-1] + np.int32(start) for level, start in zip(levels, starts)]
        offsets.append(starts[-1:])
        words = [np.array([ABSENT], np.int32), *(level.words for level in levels)]
        weights = [np.zeros(1, np.float32), *(level.weights for level in levels)]
        backoffs = [np.zeros(1, np.float32), *(level.backoffs for level in levels[:-1])]
        del levels
        tables = Tables(
            words=_joined(words, np.int32),
            weights=_joined(weights, np.float32),
            backoffs=_joined(backoffs, np.float32),
            first_child=_joined(offsets, np.int32),
            shorter=np.full(starts[-1], ROOT, np.int32),
        )
        _link(tables)
        return tables
