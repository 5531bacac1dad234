"""Parsing a word at a time, with any number of branches.

A state owns a copy of its last column and shares the earlier ones with its ancestors. The kernel
needs a path's columns side by side, so one workspace holds the path that was extended last, and
moving to another branch copies back only the columns in which the two differ.
"""

from __future__ import annotations

import math
import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.core.arrays import Floats, row_of_each
from lattice_earley.earley.columns import NeedsLogs, fill_columns, read_inner
from lattice_earley.earley.lanes import LANES
from lattice_earley.earley.layout import Settings, Store
from lattice_earley.earley.reading import read_words
from lattice_earley.earley.workspace import Workspace
from lattice_earley.lattice.reduce import ARC, Arcs


def _slices(store: Store, column: int, n_slots: int) -> list[np.ndarray]:
    """Views of all that one column adds to the store; its record and the next must be in place."""
    here, following = store.columns[column : column + 2]
    cells, groups, waiting = (
        slice(here[key], following[key]) for key in ("first_cell", "first_group", "first_waiting")
    )
    block, lane = divmod(column, LANES)
    return [
        store.values[cells],
        store.cells[cells],
        store.cell_keys[cells],
        store.cell_index[2 * cells.start : 2 * cells.stop],
        store.groups[groups],
        store.group_keys[groups],
        store.group_index[2 * groups.start : 2 * groups.stop],
        store.waiting[waiting],
        store.predicted[block],
        store.predictions[block * n_slots : (block + 1) * n_slots, lane],
    ]


class Column(NamedTuple):
    """A column lifted out of the store."""

    in_logs: bool
    records: np.ndarray
    parts: list[np.ndarray]
    log_forward: float
    log_sentence: float
    """The weight of the words so far as a whole sentence, if there are any."""


class Stepper:
    """The workspace that all states of one parser share."""

    def __init__(
        self, prepared: PreparedGrammar, grammar: CompiledGrammar, unknown_penalty: float, memory_limit: int
    ) -> None:
        self.prepared, self.grammar, self.unknown_penalty = prepared, grammar, unknown_penalty
        self._memory_limit, self._n_slots = memory_limit, grammar.tables(True).n_slots
        self._lock, self._workspace = threading.Lock(), Workspace(grammar.tables(True))
        self._loaded: list[Column] = []
        self._first_in, self._first_out = np.zeros((2, 0), np.int64)

    def extend(self, parent: State | None, word: str) -> Column:
        with self._lock:
            try:
                return self._fill(parent, word, parent is not None and parent._column.in_logs)
            except NeedsLogs:
                ancestors = parent._lineage() if parent else []
                for state in ancestors:
                    if not state._column.in_logs:
                        state._column = self._fill(state._parent, state._word, in_logs=True)
                return self._fill(parent, word, in_logs=True)

    def _load(self, parent: State | None, settings: Settings) -> None:
        """Make the workspace hold exactly the columns of `parent`, with room for one more."""
        loaded, depth = self._loaded, 0 if parent is None else parent._length + 1
        if depth + 2 > len(self._first_in) or not loaded or loaded[0].in_logs != settings.in_logs:
            self._workspace.begin(2 * depth + 16, settings, self._memory_limit)
            self._first_in, self._first_out = np.zeros((2, 2 * depth + 17), np.int64)
            loaded.clear()
        missing = []
        while parent is not None and not (
            parent._length < len(loaded) and loaded[parent._length] is parent._column
        ):
            missing.append(parent._column)
            parent = parent._parent
        del loaded[depth - len(missing) :]
        store = self._workspace.store
        for column in reversed(missing):
            store.columns[len(loaded) : len(loaded) + 2] = column.records
            for view, part in zip(_slices(store, len(loaded), self._n_slots), column.parts):
                view[...] = part
            loaded.append(column)
        block, lane = divmod(depth, LANES)
        store.predicted[block] &= (1 << lane) - 1
        store.predictions[block * self._n_slots : (block + 1) * self._n_slots, lane] = (
            -np.inf if settings.in_logs else 0.0
        )
        self._workspace.tally["needs"] = 0

    def _fill(self, parent: State | None, word: str, in_logs: bool) -> Column:
        settings = Settings(in_logs=in_logs, looks_ahead=False, forward=True)
        self._load(parent, settings)
        end, reading = len(self._loaded), read_words(self.prepared, [word], self.unknown_penalty)
        readings = [(reading.terminals[0], reading.penalties[0]), (reading.wildcard, 0.0)] if end else []
        incoming = np.array(
            [(end - 1, read, weight, weight, 0) for read, weight in readings if read >= 0], ARC
        )
        self._first_in[end : end + 2] = 0, len(incoming)
        arcs = Arcs(self._first_in, incoming, self._first_out, self._first_out)
        fill_columns(self.grammar, self._workspace, arcs, settings, range(end, end + 1), self._memory_limit)
        store = self._workspace.store
        column = Column(
            in_logs,
            store.columns[end : end + 2].copy(),
            [view.copy() for view in _slices(store, end, self._n_slots)],
            float(store.columns[end]["forward"]),
            read_inner(store, in_logs, self.grammar.binary.start, 0, end)[0],
        )
        self._loaded.append(column)
        return column

    def word_forwards(self, column: Column) -> Floats:
        """For each terminal, the log prefix probability of the column's words followed by it."""
        forward = self.grammar.forward(True, finite=False)
        assert forward is not None
        *_, groups, awaited, _, _, _, by_slot = column.parts
        by_group = groups["forward"]
        if not column.in_logs:
            with np.errstate(divide="ignore"):
                by_group, by_slot = (
                    np.log(by_group) + column.log_forward,
                    np.log(by_slot) + column.log_forward,
                )
        predictions = np.full(self.prepared.n_words, -np.inf)
        predictions[awaited[awaited < len(predictions)]] = by_group[awaited < len(predictions)]
        opened = np.flatnonzero(by_slot[forward.openers["slot"]] > -np.inf)
        openers = forward.openers[opened]
        np.logaddexp.at(
            predictions,
            row_of_each(forward.first_opener)[opened],
            by_slot[openers["slot"]] + openers["total"],
        )
        return predictions


class State:
    """The parser after some words. Immutable: `advance` returns a new state and leaves this one usable."""

    def __init__(self, stepper: Stepper, parent: State | None = None, word: str = "") -> None:
        self._stepper, self._parent, self._word = stepper, parent, word
        self._length: int = 0 if parent is None else parent._length + 1
        self._column = stepper.extend(parent, word)

    def _lineage(self) -> list[State]:
        states = [self]
        while states[-1]._parent is not None:
            states.append(states[-1]._parent)
        return states[::-1]

    def advance(self, word: str) -> State:
        """The state after one more word. After an impossible one, every weight is log 0."""
        return State(self._stepper, self, word)

    @property
    def words(self) -> list[str]:
        return [state._word for state in self._lineage()[1:]]

    @property
    def log_prefix(self) -> float:
        """The grammar's total weight on the finite sentences that begin with these words."""
        prepared = self._stepper.prepared
        weight = self._column.log_forward if self._length else float(prepared.masses[prepared.start])
        return prepared.checked(weight, "the prefix probability", of_prefixes=True)

    @property
    def log_total(self) -> float:
        """The weight of these words as a whole sentence."""
        grammar = self._stepper.grammar
        weight = (
            self._column.log_sentence if self._length else empty_weights(grammar, grammar.binary.start)[0]
        )
        return self._stepper.prepared.checked(weight, "the sum over derivations")

    @cached_property
    def _next(self) -> list[tuple[str | None, float]]:
        if self.log_prefix == -math.inf:
            return []
        terminals = self._stepper.prepared.grammar.terminals
        shares = (
            np.append(self._stepper.word_forwards(self._column)[: len(terminals)], self.log_total)
            - self.log_prefix
        )
        likeliest = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > -np.inf)].tolist()
        names = (*terminals, None)
        return list(zip((names[k] for k in likeliest), shares[likeliest].tolist()))

    def next_words(self) -> dict[str | None, float]:
        """The log probability, given these words, of each terminal that can follow; likeliest first.

        None stands for the end of the sentence. The probabilities sum to 1, unless the prefix is impossible.
        """
        return dict(self._next)
