"""Parsing a word at a time, with any number of branches.

Columns are filled by the lattice kernel. A state owns a copy of its last column and shares the
earlier ones with its ancestors. The kernel needs a path's columns side by side, so one workspace
holds the path that was used last, and moving to another branch copies back only the columns in
which the two differ.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.compile.tables import CompiledGrammar, Forward, Tables
from lattice_earley.core.accelerate import inlined, kernel, lean_kernel
from lattice_earley.core.arrays import Bytes, Floats, Ints
from lattice_earley.earley.columns import NO_BEAMS, NeedsLogs, fill_columns
from lattice_earley.earley.kernel import fill
from lattice_earley.earley.lanes import LANE_BITS, LANES, ZERO, to_log, zero_of
from lattice_earley.earley.layout import COLUMN, Settings, Store, find_cell
from lattice_earley.earley.prediction import word_forward
from lattice_earley.earley.reading import read_words
from lattice_earley.earley.workspace import Workspace
from lattice_earley.lattice.reduce import ARC, Arcs

# The store's arrays in which a column has a run of cells, of groups, and of waiting items.
_RUNS = (
    ("values", "cells", "cell_keys", "cell_index"),
    ("groups", "group_keys", "group_index"),
    ("waiting",),
)
_RECORD_BYTES = COLUMN.itemsize
_NO_PAUSE = 2**62
_SETTINGS = {logs: Settings(in_logs=logs, looks_ahead=False, forward=True) for logs in (False, True)}


class _Raw(NamedTuple):
    """The store as bytes, so that one loop copies every kind of record."""

    columns: Bytes
    arrays: tuple[Bytes, ...]
    runs: Ints
    """By array: which of `_RUNS` it is in."""
    widths: Ints
    """By array: its bytes for each member of that run."""


def _as_bytes(store: Store) -> _Raw:
    arrays = [(run, getattr(store, name), names[0]) for run, names in enumerate(_RUNS) for name in names]
    return _Raw(
        store.columns.view(np.uint8),
        tuple(array.reshape(-1).view(np.uint8) for _, array, _ in arrays),
        np.array([run for run, _, _ in arrays]),
        np.array([array.nbytes // len(getattr(store, counted)) for _, array, counted in arrays]),
    )


@inlined
def _run_start(store: Store, raw: _Raw, array: int, end: int) -> int:
    column = store.columns[end]
    firsts = column["first_cell"], column["first_group"], column["first_waiting"]
    return firsts[raw.runs[array]] * raw.widths[array]


@inlined
def _copy_bytes(stored: Bytes, lifted: Bytes, at: int, lifting: bool) -> int:
    part = lifted[at : at + len(stored)]
    source, target = (stored, part) if lifting else (part, stored)
    for k in range(len(source)):
        target[k] = source[k]
    return at + len(stored)


@lean_kernel
def _copy_column(store: Store, raw: _Raw, end: int, runs: Bytes, predictions: Floats, lifting: bool) -> None:
    """Copy all that a column adds to the store: out of it if `lifting`, else back in."""
    at = _copy_bytes(raw.columns[end * _RECORD_BYTES : (end + 2) * _RECORD_BYTES], runs, 0, lifting)
    at = _copy_bytes(store.predicted[end >> LANE_BITS], runs, at, lifting)
    for array in range(len(raw.arrays)):
        first, last = _run_start(store, raw, array, end), _run_start(store, raw, array, end + 1)
        at = _copy_bytes(raw.arrays[array][first:last], runs, at, lifting)
    first, lane = (end >> LANE_BITS) * len(predictions), end & (LANES - 1)
    for slot in range(len(predictions)):
        if lifting:
            predictions[slot] = store.predictions[first + slot, lane]
        else:
            store.predictions[first + slot, lane] = predictions[slot]


@kernel
def _lift(store: Store, raw: _Raw, start: int, end: int, in_logs: bool) -> tuple[Bytes, Floats, float, float]:
    """A `Column`'s fields, but for `in_logs`."""
    n_slots = store.predicted.shape[1]
    size = 2 * _RECORD_BYTES + n_slots
    for array in range(len(raw.arrays)):
        size += _run_start(store, raw, array, end + 1) - _run_start(store, raw, array, end)
    runs, predictions = np.empty(size, np.uint8), np.empty(n_slots)
    _copy_column(store, raw, end, runs, predictions, size > 0)
    cell, sentence = find_cell(store, start, 0, end), ZERO
    if cell >= 0 and store.values[cell, LANES] > ZERO:
        scale = 0.0 if in_logs else store.columns[end]["scale"] - store.columns[0]["scale"]
        sentence = to_log(store.values[cell, 0], in_logs) + scale
    return runs, predictions, store.columns[end]["forward"], sentence


@lean_kernel
def _begin_column(
    store: Store, arcs: Arcs, end: int, terminal: int, penalty: float, wildcard: int, in_logs: bool
) -> None:
    """Erase another branch's predictions, and lead an arc here for each terminal that reads the word."""
    block, lane, n_slots = end >> LANE_BITS, end & (LANES - 1), store.predicted.shape[1]
    for slot in range(n_slots):
        store.predicted[block, slot] &= (1 << lane) - 1
        store.predictions[block * n_slots + slot, lane] = zero_of(in_logs)
    count = 0
    for word, weight in ((terminal, penalty), (wildcard, 0.0)):
        if word >= 0 and end > 0:
            arc = arcs.arcs[count]
            arc["source"], arc["word"], arc["total"], arc["best"] = end - 1, word, weight, weight
            count += 1
    arcs.first_in[end], arcs.first_in[end + 1] = 0, count


@lean_kernel
def _weigh_words(
    tables: Tables, forward: Forward, store: Store, end: int, in_logs: bool, weights: Floats
) -> None:
    scale = 0.0 if in_logs else store.columns[end]["forward"]
    for word in range(len(weights)):
        weight = word_forward(tables, forward, store, end, word, in_logs)
        weights[word] = ZERO if weight == zero_of(in_logs) else to_log(weight, in_logs) + scale


@kernel
def _rank(weights: Floats, order: Ints) -> int:
    """List the places above log 0, heaviest first and ties in order, and count them."""
    possible = np.flatnonzero(weights > ZERO)
    for rank, at in enumerate(np.argsort(-weights[possible], kind="mergesort")):
        order[rank] = possible[at]
    return len(possible)


class _Direct:
    """A kernel whose arguments keep their types. Numba's look at them takes longer than a small column."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self.call: Callable[..., Any] = self._bind if hasattr(function, "compile") else function

    def _bind(self, *arguments: Any) -> Any:
        self.call = self._function.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


class Column(NamedTuple):
    """A column lifted out of the store."""

    in_logs: bool
    runs: Bytes
    predictions: Floats
    log_forward: float
    log_sentence: float
    """The weight of the words so far as a whole sentence, if there are any."""


class _Link:
    """A word and its column, which is filled again in logs if a later one needs that."""

    __slots__ = ("column", "depth", "parent", "word")
    column: Column

    def __init__(self, parent: _Link | None, word: str) -> None:
        self.parent, self.word = parent, word
        self.depth: int = 0 if parent is None else parent.depth + 1

    def lineage(self) -> list[_Link]:
        links = [self]
        while links[-1].parent is not None:
            links.append(links[-1].parent)
        return links[::-1]


class Stepper:
    """The workspace that all states of one parser share."""

    def __init__(
        self, prepared: PreparedGrammar, grammar: CompiledGrammar, unknown_penalty: float, memory_limit: int
    ) -> None:
        self.prepared, self.grammar, self.unknown_penalty = prepared, grammar, unknown_penalty
        self.outcomes = np.array([*prepared.grammar.terminals, None], object)
        """What may come next: each terminal, and the end."""
        self._memory_limit, self._lock = memory_limit, threading.Lock()
        self._workspace, self._loaded = Workspace(grammar.tables(True)), list[Column]()
        self._fill, self._begin_column, self._lift, self._copy_column, self._weigh_words = map(
            _Direct, (fill, _begin_column, _lift, _copy_column, _weigh_words)
        )
        self._begin(0, in_logs=True)

    def _begin(self, depth: int, in_logs: bool) -> None:
        """Empty the workspace, and make room for twice this many columns."""
        forward = self.grammar.forward(in_logs, finite=False)
        if forward is None or not (in_logs or self.grammar.fits_scaled):
            raise NeedsLogs
        room = 2 * depth + 32
        self._workspace.begin(room, _SETTINGS[in_logs], self._memory_limit)
        self._in_logs, self._tables, self._forward = in_logs, self.grammar.tables(in_logs), forward
        first_in, first_out = np.zeros((2, room + 1), np.int64)
        self._arcs, self._room = Arcs(first_in, np.zeros(2, ARC), first_out, first_out), room
        self._raw = _as_bytes(self._workspace.store)
        self._loaded.clear()

    def _load(self, link: _Link | None, in_logs: bool) -> None:
        """Make the workspace begin with the columns of `link`, with room for one more."""
        loaded, depth = self._loaded, 0 if link is None else link.depth + 1
        if depth >= self._room or in_logs != self._in_logs:
            self._begin(depth, in_logs)
        missing = []
        while link is not None and not (link.depth < len(loaded) and loaded[link.depth] is link.column):
            missing.append(link.column)
            link = link.parent
        if missing:
            del loaded[depth - len(missing) :]
        for column in reversed(missing):
            store = self._workspace.store
            self._copy_column.call(store, self._raw, len(loaded), column.runs, column.predictions, False)
            loaded.append(column)

    def extend(self, link: _Link) -> None:
        """Give a new link its column."""
        with self._lock:
            try:
                self._fill_column(link, link.parent is not None and link.parent.column.in_logs)
            except NeedsLogs:
                for each in link.lineage():
                    if each is link or not each.column.in_logs:
                        self._fill_column(each, in_logs=True)

    def _read(self, word: str) -> tuple[int, float]:
        if (terminal := self.prepared.word_ids.get(word)) is not None:
            return terminal, 0.0
        reading = read_words(self.prepared, [word], self.unknown_penalty)
        return int(reading.terminals[0]), float(reading.penalties[0])

    def _fill_column(self, link: _Link, in_logs: bool) -> None:
        self._load(link.parent, in_logs)
        workspace, arcs, settings, end = self._workspace, self._arcs, _SETTINGS[in_logs], link.depth
        store, (terminal, penalty) = workspace.store, self._read(link.word)
        del self._loaded[end:]
        self._begin_column.call(store, arcs, end, terminal, penalty, self.prepared.wildcard, in_logs)
        arguments = self._tables, self._forward, arcs, NO_BEAMS, store, workspace.scratch, settings
        if self._fill.call(*arguments, end, end + 1, _NO_PAUSE) == end:  # it needs room, or logs
            try:
                fill_columns(self.grammar, workspace, arcs, settings, range(end, end + 1), self._memory_limit)
            finally:
                workspace.tally["needs"], self._raw = 0, _as_bytes(workspace.store)
        lifted = self._lift.call(workspace.store, self._raw, self._tables.start, end, in_logs)
        link.column = Column(in_logs, *lifted)
        self._loaded.append(link.column)

    def word_forwards(self, column: Any) -> Floats:
        return np.asarray(column.state.log_forwards())

    def weigh_words(self, link: _Link, weights: Floats) -> None:
        """Write, for each terminal, the log prefix probability of the link's words followed by it."""
        with self._lock:
            in_logs = link.column.in_logs
            self._load(link, in_logs)
            store = self._workspace.store
            self._weigh_words.call(self._tables, self._forward, store, link.depth, in_logs, weights)


class State:
    """The parser after some words. Immutable: `advance` returns a new state and leaves this one usable."""

    def __init__(self, stepper: Stepper, parent: _Link | None = None, word: str = "") -> None:
        self._stepper, self._link = stepper, _Link(parent, word)
        stepper.extend(self._link)

    def advance(self, word: str) -> State:
        """The state after one more word. After an impossible one, every weight is log 0."""
        return State(self._stepper, self._link, word)

    @property
    def words(self) -> list[str]:
        return [link.word for link in self._link.lineage()[1:]]

    @property
    def terminals(self) -> tuple[str, ...]:
        return self._stepper.prepared.grammar.terminals

    @property
    def _column(self) -> Any:
        from types import SimpleNamespace

        return SimpleNamespace(state=self, parts=[self])

    @property
    def nbytes(self) -> int:
        """The memory that this state adds to its parent's."""
        return self._link.column.runs.nbytes + self._link.column.predictions.nbytes

    @property
    def log_prefix(self) -> float:
        """The grammar's total weight on the finite sentences that begin with these words."""
        prepared, link = self._stepper.prepared, self._link
        weight = link.column.log_forward if link.depth else float(prepared.masses[prepared.start])
        return prepared.checked(weight, "the prefix probability", of_prefixes=True)

    @property
    def log_total(self) -> float:
        """The weight of these words as a whole sentence."""
        grammar, link = self._stepper.grammar, self._link
        weight = link.column.log_sentence if link.depth else empty_weights(grammar, grammar.binary.start)[0]
        return self._stepper.prepared.checked(weight, "the sum over derivations")

    def log_forwards(self) -> Floats:
        """For each of `terminals`, the log prefix probability of these words followed by it."""
        weights = np.empty(len(self.terminals))
        self._stepper.weigh_words(self._link, weights)
        return weights

    def next_words(self) -> dict[str | None, float]:
        """The log probability, given these words, of each terminal that can follow; likeliest first.

        None stands for the end of the sentence. The probabilities sum to 1, unless the prefix is impossible.
        """
        log_prefix, outcomes = self.log_prefix, self._stepper.outcomes
        if log_prefix == -math.inf:
            return {}
        weights = np.empty(len(outcomes))
        self._stepper.weigh_words(self._link, weights[:-1])
        weights[-1] = self.log_total
        order = np.empty(len(outcomes), np.int64)
        likeliest = order[: _rank(weights, order)]
        return dict(zip(outcomes[likeliest].tolist(), (weights[likeliest] - log_prefix).tolist()))
