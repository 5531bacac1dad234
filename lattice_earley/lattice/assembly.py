"""Putting lattices together: arc by arc, with one start and one end, or out of smaller ones."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Flags, Floats, Ints
from lattice_earley.core.errors import InputError
from lattice_earley.lattice.lattice import SILENT, Lattice, changed
from lattice_earley.lattice.paths import topological_order

MAX_EXPANDED_ARCS = 5_000_000
"""The most arcs that the sub-lattices of one file may expand to."""

_COLUMNS = ("sources", "targets", "labels", "acoustic", "lm")


class Builder:
    """Collects arcs one at a time."""

    def __init__(self) -> None:
        self._arcs: list[float] = []  # flat, as a tuple for each arc would keep the garbage collector busy
        self._labels: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._arcs) // len(_COLUMNS)

    def add(self, source: int, target: int, word: str | None, acoustic: float = 0.0, lm: float = 0.0) -> None:
        self._arcs += source, target, self.label(word), acoustic, lm

    def label(self, word: str | None) -> int:
        return SILENT if word is None else self._labels.setdefault(word, len(self._labels))

    def lattice(self, n_states: int, start: int, end: int, **details: Any) -> Lattice:
        sources, targets, labels, acoustic, lm = np.array(self._arcs).reshape(-1, len(_COLUMNS)).T
        details.setdefault("size_in_file", (n_states, len(self)))
        words = list(self._labels)
        return Lattice(n_states, start, end, sources, targets, labels, acoustic, lm, words, **details)


def with_new_start(
    lattice: Lattice,
    states: ArrayLike,
    labels: ArrayLike = SILENT,
    acoustic: ArrayLike = 0.0,
    lm: ArrayLike = 0.0,
) -> Lattice:
    """One more state, the start, with an arc to each of these."""
    new = lattice.n_states
    return _with_state(lattice, (new, states, labels, acoustic, lm), 0.0, start=new)


def with_new_end(
    lattice: Lattice,
    states: ArrayLike,
    labels: ArrayLike = SILENT,
    acoustic: ArrayLike = 0.0,
    lm: ArrayLike = 0.0,
    time: float | None = None,
) -> Lattice:
    """One more state, the end, with an arc from each of these; by default as late as the last of them."""
    if time is None:
        time = 0.0 if lattice.times is None else lattice.times[np.asarray(states, int)].max(initial=0.0)
    new = lattice.n_states
    return _with_state(lattice, (states, new, labels, acoustic, lm), time, end=new)


def with_finals(
    lattice: Lattice, finals: Ints, acoustic: Floats, lm: Floats, time: float | None = None
) -> Lattice:
    """The lattice that ends at any of these weighted states. A weight of log 0 means not final."""
    real = (acoustic > -math.inf) & (lm > -math.inf)
    finals, acoustic, lm = finals[real], acoustic[real], lm[real]
    if len(finals) == 1 and not acoustic[0] and not lm[0]:
        end = int(finals[0])
        if not (lattice.sources == end).any() and (lattice.times is None or time == lattice.times[end]):
            return replace(lattice, end=end)
    return with_new_end(lattice, finals, SILENT, acoustic, lm, time)


def union(lattices: Sequence[Lattice], **details: Any) -> Lattice:
    """The paths of all these lattices, side by side."""
    pieces = _Pieces([], 2)
    times: list[Any] = [np.zeros(2)]
    for lattice in lattices:
        (shift,) = pieces.add_copies(lattice, 1)
        pieces.add([0, lattice.end + shift], [lattice.start + shift, 1])
        times.append(lattice.times)
    all_times = None
    if all(part is not None for part in times):
        all_times = np.concatenate(times)
        all_times[1] = all_times.max()
    return pieces.lattice(0, 1, times=all_times, **details)


def substitute(lattice: Lattice, parts: Mapping[str, Lattice], room: int) -> Lattice:
    """Put the lattice `parts[word]` in place of each arc on that word, using at most `room` more arcs."""
    pieces = _Pieces(lattice.words, lattice.n_states)
    targets, labels = lattice.targets.copy(), lattice.labels.copy()
    order = np.argsort(labels, kind="stable")
    bounds = np.searchsorted(labels[order], np.arange(len(lattice.words) + 1))
    for label, word in enumerate(lattice.words):
        if word not in parts:
            continue
        part, calls = parts[word], order[bounds[label] : bounds[label + 1]]
        # Arcs that return to the same state can share one copy.
        returns, copy = np.unique(targets[calls], return_inverse=True)
        room -= len(returns) * (max(part.n_arcs, part.n_states) + 1)
        if room < 0:
            raise InputError(f"its sub-lattices expand to more than {MAX_EXPANDED_ARCS:,} arcs")
        shifts = pieces.add_copies(part, len(returns))
        pieces.add(shifts + part.end, returns)
        targets[calls], labels[calls] = shifts[copy] + part.start, SILENT
    pieces.add(lattice.sources, targets, labels, lattice.acoustic, lattice.lm)
    whole = pieces.lattice(lattice.start, lattice.end)
    words = ["" if word in parts else word for word in whole.words]
    columns = {name: getattr(whole, name) for name in _COLUMNS}
    return replace(lattice, n_states=whole.n_states, words=words, times=None, **columns)


def useful_states(lattice: Lattice) -> Flags:
    """Those on a path from the start to the end. Cycles are allowed."""
    reached = np.zeros((2, lattice.n_states), np.bool_)
    scratch = np.empty(2 * lattice.n_states + lattice.n_arcs, np.int32)
    _reach(lattice.start, lattice.sources, lattice.targets, reached[0], scratch)
    _reach(lattice.end, lattice.targets, lattice.sources, reached[1], scratch)
    return reached[0] & reached[1]


@lean_kernel
def _reach(start: int, sources: Ints, targets: Ints, reached: Flags, scratch: Ints) -> None:
    n = len(reached)
    stack, last_arc, earlier = scratch[:n], scratch[n : 2 * n], scratch[2 * n :]
    for state in range(n):
        last_arc[state] = -1
    for arc in range(len(sources)):
        earlier[arc], last_arc[sources[arc]] = last_arc[sources[arc]], arc
    stack[0], reached[start], size = start, True, 1
    while size:
        size -= 1
        arc = last_arc[stack[size]]
        while arc >= 0:
            if not reached[targets[arc]]:
                stack[size], reached[targets[arc]] = targets[arc], True
                size += 1
            arc = earlier[arc]


def trimmed(lattice: Lattice) -> Lattice:
    """Its useful states alone, in topological order if there is one."""
    useful = useful_states(lattice)
    if not useful[lattice.start]:
        return Builder().lattice(2, 0, 1, id=lattice.id, producer=lattice.producer, scales=lattice.scales)
    if useful.all() and (lattice.sources < lattice.targets).all():
        return lattice
    try:
        order = topological_order(lattice)
    except InputError:
        order = np.argsort(np.arange(lattice.n_states) != lattice.start, kind="stable")
    order = order[useful[order]]
    number = np.zeros(lattice.n_states, np.int32)
    number[order] = np.arange(len(order))
    kept = useful[lattice.sources] & useful[lattice.targets]
    columns = {name: getattr(lattice, name)[kept] for name in _COLUMNS}
    columns |= {name: number[columns[name]] for name in ("sources", "targets")}
    times = None if lattice.times is None else lattice.times[order]
    return changed(
        lattice, n_states=len(order), start=0, end=int(number[lattice.end]), times=times, **columns
    )


class _Pieces:
    """Arcs gathered a whole array at a time."""

    def __init__(self, words: Iterable[str], n_states: int) -> None:
        self.words, self.n_states = list(words), n_states
        self.blocks: list[Sequence[Any]] = []

    def add(
        self, sources: Any, targets: Any, labels: Any = SILENT, acoustic: Any = 0.0, lm: Any = 0.0
    ) -> None:
        self.blocks.append([c.ravel() for c in np.broadcast_arrays(sources, targets, labels, acoustic, lm)])

    def add_copies(self, part: Lattice, count: int) -> Ints:
        """Returns what was added to the state numbers of each copy."""
        shifts = self.n_states + part.n_states * np.arange(count)
        labels = np.where(part.labels == SILENT, SILENT, part.labels + len(self.words))
        self.add(
            part.sources + shifts[:, None], part.targets + shifts[:, None], labels, part.acoustic, part.lm
        )
        self.n_states += count * part.n_states
        self.words += part.words
        return shifts

    def lattice(self, start: int, end: int, **details: Any) -> Lattice:
        sources, targets, labels, acoustic, lm = (np.concatenate(column) for column in zip(*self.blocks))
        index: dict[str, int] = {}
        merged = np.array([index.setdefault(word, len(index)) for word in self.words] + [SILENT])[labels]
        return Lattice(
            self.n_states, start, end, sources, targets, merged, acoustic, lm, list(index), **details
        )


def _with_state(lattice: Lattice, arcs: tuple[Any, ...], time: float, **changes: Any) -> Lattice:
    for name, column in zip(_COLUMNS, np.broadcast_arrays(*arcs)):
        changes[name] = np.append(getattr(lattice, name), column)
    times = None if lattice.times is None else np.append(lattice.times, time)
    return replace(lattice, n_states=lattice.n_states + 1, times=times, **changes)
