"""Parsing a word at a time, with any number of branches.

Columns are filled by the lattice kernel. A state owns a copy of its last column and shares the
earlier ones with its ancestors. The kernel needs a path's columns side by side, so one workspace
holds the path that was used last, and moving to another branch copies back only the columns in
which the two differ.
"""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.compile.tables import CompiledGrammar, Forward, Tables
from lattice_earley.core.accelerate import Unchecked, inlined, lean_kernel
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
_RECORD_BYTES, _FLOAT_BYTES = COLUMN.itemsize, 8
_NO_PAUSE = 2**62
_FEW = 32  # next words, which are quicker sorted by insertion than by NumPy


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
def _copy_column(store: Store, raw: _Raw, end: int, lifted: Bytes, floats: Floats, lifting: bool) -> None:
    """Copy all that a column adds to the store: out of it if `lifting`, else back in.

    `floats` is a view of `lifted`, which begins with the predictions.
    """
    block, lane, n_slots = end >> LANE_BITS, end & (LANES - 1), store.predicted.shape[1]
    for slot in range(n_slots):
        if lifting:
            floats[slot] = store.predictions[block * n_slots + slot, lane]
        else:
            store.predictions[block * n_slots + slot, lane] = floats[slot]
    at = _copy_bytes(store.predicted[block], lifted, _FLOAT_BYTES * n_slots, lifting)
    at = _copy_bytes(raw.columns[end * _RECORD_BYTES : (end + 2) * _RECORD_BYTES], lifted, at, lifting)
    for array in range(len(raw.arrays)):
        first, last = _run_start(store, raw, array, end), _run_start(store, raw, array, end + 1)
        at = _copy_bytes(raw.arrays[array][first:last], lifted, at, lifting)


@lean_kernel
def _lift(
    store: Store, raw: _Raw, start: int, end: int, in_logs: bool, lifted: Bytes, floats: Floats
) -> tuple[int, float, float]:
    """Copy a column out if it fits. Returns its size, and its weight as a prefix and as a sentence."""
    size = 2 * _RECORD_BYTES + (_FLOAT_BYTES + 1) * store.predicted.shape[1]
    for array in range(len(raw.arrays)):
        size += _run_start(store, raw, array, end + 1) - _run_start(store, raw, array, end)
    fits = size <= len(lifted)
    if fits:
        _copy_column(store, raw, end, lifted, floats, fits)
    cell, sentence = find_cell(store, start, 0, end), ZERO
    if cell >= 0 and store.values[cell, LANES] > ZERO:
        scale = 0.0 if in_logs else store.columns[end]["scale"] - store.columns[0]["scale"]
        sentence = to_log(store.values[cell, 0], in_logs) + scale
    return size, store.columns[end]["forward"], sentence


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
    tables: Tables,
    forward: Forward,
    store: Store,
    end: int,
    in_logs: bool,
    log_sentence: float,
    relative_to: float,
    outcomes: Ints,
    weights: Floats,
) -> int:
    """List and count what may come next; the end is the last outcome. The first few are sorted."""
    scale, count = 0.0 if in_logs else store.columns[end]["forward"], 0
    for outcome in range(len(outcomes)):
        weight = log_sentence
        if outcome < len(outcomes) - 1:
            weight = word_forward(tables, forward, store, end, outcome, in_logs)
            weight = ZERO if weight == zero_of(in_logs) else to_log(weight, in_logs) + scale
        if weight > ZERO:
            at, weight = count, weight - relative_to
            while at > 0 and count < _FEW and weights[at - 1] < weight:
                outcomes[at], weights[at] = outcomes[at - 1], weights[at - 1]
                at -= 1
            outcomes[at], weights[at] = outcome, weight
            count += 1
    return count


class _Link:
    """A word and its column, which is filled again in logs if a later one needs that."""

    __slots__ = ("column", "depth", "in_logs", "log_prefix", "log_total", "parent", "word")
    column: Bytes
    in_logs: bool
    log_prefix: float
    log_total: float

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
        self.prepared, self._grammar, self._unknown_penalty = prepared, grammar, unknown_penalty
        self._memory_limit, self._lock = memory_limit, threading.Lock()
        self._workspace, self._loaded = Workspace(grammar.tables(True)), list[Bytes]()
        self._names = np.array([*prepared.grammar.terminals, None], object)
        self._outcomes, self._weights = np.empty(len(self._names), np.int64), np.empty(len(self._names))
        self._floats = np.empty(0)
        self._lifted = self._floats.view(np.uint8)
        self._fill, self._begin_column = Unchecked(fill), Unchecked(_begin_column)
        self._lift, self._copy_column = Unchecked(_lift), Unchecked(_copy_column)
        self._weigh_words = Unchecked(_weigh_words)
        self._begin(0, in_logs=True)

    def _begin(self, depth: int, in_logs: bool) -> None:
        """Empty the workspace, and make room for twice this many columns."""
        forward = self._grammar.forward(in_logs, finite=False)
        if forward is None or not (in_logs or self._grammar.fits_scaled):
            raise NeedsLogs
        room, self._settings = 2 * depth + 32, Settings(in_logs=in_logs, looks_ahead=False, forward=True)
        self._loaded.clear()
        self._room = 0
        self._workspace.begin(room, self._settings, self._memory_limit)
        self._in_logs, self._tables, self._forward = in_logs, self._grammar.tables(in_logs), forward
        first_in, first_out = np.zeros((2, room + 1), np.int64)
        self._arcs, self._room = Arcs(first_in, np.zeros(2, ARC), first_out, first_out), room
        self._raw = _as_bytes(self._workspace.store)

    def _load(self, link: _Link | None, depth: int, in_logs: bool) -> None:
        """Make the workspace begin with the `depth` columns of `link`, with room for one more."""
        loaded = self._loaded
        if depth >= self._room or in_logs != self._in_logs:
            self._begin(depth, in_logs)
        missing = []
        while link is not None and not (link.depth < len(loaded) and loaded[link.depth] is link.column):
            missing.append(link.column)
            link = link.parent
        if missing:
            del loaded[depth - len(missing) :]
            for column in reversed(missing):
                floats = np.frombuffer(column, np.float64, self._tables.n_slots)
                self._copy_column.call(self._workspace.store, self._raw, len(loaded), column, floats, False)
                loaded.append(column)

    def extend(self, parent: _Link | None, word: str) -> _Link:
        link = _Link(parent, word)
        with self._lock:
            try:
                self._fill_column(link, parent is not None and parent.in_logs)
            except NeedsLogs:
                for each in link.lineage():
                    if each is link or not each.in_logs:
                        self._fill_column(each, in_logs=True)
        return link

    def _fill_column(self, link: _Link, in_logs: bool) -> None:
        end, prepared, workspace = link.depth, self.prepared, self._workspace
        self._load(link.parent, end, in_logs)
        del self._loaded[end:]
        terminal, penalty = prepared.word_ids.get(link.word), 0.0
        if terminal is None:
            reading = read_words(prepared, [link.word], self._unknown_penalty)
            terminal, penalty = int(reading.terminals[0]), float(reading.penalties[0])
        store, arcs, tables, settings = workspace.store, self._arcs, self._tables, self._settings
        self._begin_column.call(store, arcs, end, terminal, penalty, prepared.wildcard, in_logs)
        scratch, last = workspace.scratch, end + 1
        if (
            self._fill.call(
                tables, self._forward, arcs, NO_BEAMS, store, scratch, settings, end, last, _NO_PAUSE
            )
            < last
        ):
            try:  # it needs room, or logs
                fill_columns(self._grammar, workspace, arcs, settings, range(end, last), self._memory_limit)
            finally:
                store = workspace.store
                workspace.tally["needs"], self._raw = 0, _as_bytes(store)
        while True:
            size, link.log_prefix, link.log_total = self._lift.call(
                store, self._raw, tables.start, end, in_logs, self._lifted, self._floats
            )
            if size <= len(self._lifted):
                break
            self._floats = np.empty(2 * size // _FLOAT_BYTES)
            self._lifted = self._floats.view(np.uint8)
        link.column, link.in_logs = self._lifted[:size].copy(), in_logs
        self._loaded.append(link.column)
        if not end:  # the kernel leaves out the empty string
            link.log_prefix = float(prepared.masses[prepared.start])
            link.log_total = empty_weights(self._grammar, self._grammar.binary.start)[0]

    def _weigh(self, link: _Link, log_sentence: float, relative_to: float) -> tuple[Ints, Floats]:
        """Views that last until the lock is released."""
        self._load(link, link.depth + 1, link.in_logs)
        store, outcomes, weights = self._workspace.store, self._outcomes, self._weights
        count = self._weigh_words.call(
            self._tables,
            self._forward,
            store,
            link.depth,
            link.in_logs,
            log_sentence,
            relative_to,
            outcomes,
            weights,
        )
        return outcomes[:count], weights[:count]

    def log_forwards(self, link: _Link) -> Floats:
        dense = np.empty(len(self._names) - 1)
        dense.fill(-math.inf)
        with self._lock:
            terminals, weights = self._weigh(link, -math.inf, 0.0)
            dense[terminals] = weights
        return dense

    def next_words(self, link: _Link) -> dict[str | None, float]:
        with self._lock:
            outcomes, weights = self._weigh(link, link.log_total, link.log_prefix)
            if len(outcomes) > _FEW:
                order = np.argsort(-weights, kind="stable")
                outcomes, weights = outcomes[order], weights[order]
            return dict(zip(self._names[outcomes].tolist(), weights.tolist()))


class State:
    """The parser after some words. Immutable: `advance` returns a new state and leaves this one usable."""

    __slots__ = ("__weakref__", "_link", "_stepper")

    def __init__(self, stepper: Stepper, parent: _Link | None = None, word: str = "") -> None:
        self._stepper, self._link = stepper, stepper.extend(parent, word)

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
    def nbytes(self) -> int:
        """The memory that this state adds to its parent's."""
        return self._link.column.nbytes

    @property
    def log_prefix(self) -> float:
        """The grammar's total weight on the finite sentences that begin with these words."""
        return self._stepper.prepared.checked(
            self._link.log_prefix, "the prefix probability", of_prefixes=True
        )

    @property
    def log_total(self) -> float:
        """The weight of these words as a whole sentence."""
        return self._stepper.prepared.checked(self._link.log_total, "the sum over derivations")

    def log_forwards(self) -> Floats:
        """For each of `terminals`, the log prefix probability of these words followed by it."""
        return self._stepper.log_forwards(self._link)

    def next_words(self) -> dict[str | None, float]:
        """The log probability, given these words, of each terminal that can follow; likeliest first.

        None stands for the end of the sentence. The probabilities sum to 1, unless the prefix is impossible.
        """
        link = self._link
        if -math.inf < link.log_prefix < math.inf:  # and so the total is finite too
            return self._stepper.next_words(link)
        _ = self.log_prefix  # raises if it diverges
        return {}
