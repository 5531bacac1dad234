"""One run of the kernel, and what can be read from the items and ways that it stored."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import LOW_HALF, log_add
from lattice_earley.core.errors import LimitError
from lattice_earley.ngram import kernel
from lattice_earley.ngram.kernel import NONE, Graph, Pruning, Store
from lattice_earley.ngram.restriction import Restricted, history_gains

SUM, MAX = 0, 1
_LONGEST_DERIVATION = 1 << 23  # edges; sharing can prove a derivation that no memory holds
_FIRST_BYTES_A_CELL = 1024  # with its items and ways it takes a sixth of that
_ROUNDING = 1e-11
_MOST_ROWS = 2**31 - 1


class OverBudget(Exception):
    """The product takes more steps than it was given."""


@lean_kernel
def _best_edges(items: NDArray[Any], ways: NDArray[Any], root: int, pending: Ints, edges: Ints) -> int:
    """In preorder. Returns how many there are, or NONE if they do not fit."""
    size, depth, pending[0] = 0, 1, root
    while depth:
        depth -= 1
        if items[pending[depth]]["way"] == NONE:
            continue
        if size == len(edges):
            return NONE
        way = ways[items[pending[depth]]["way"]]
        edges[size], pending[depth], pending[depth + 1] = way["edge"], way["right"], way["left"]
        size, depth = size + 1, depth + 2
    return size


@lean_kernel
def _add_inside(ways: NDArray[Any], weights: Floats, inside: Floats) -> None:
    for way in ways:
        weight = weights[way["edge"]] + inside[way["left"]] + inside[way["right"]]
        inside[way["item"]] = log_add(inside[way["item"]], weight)


@lean_kernel
def _add_outside(
    items: NDArray[Any], ways: NDArray[Any], weights: Floats, inside: Floats, outside: Floats, through: Floats
) -> None:
    for at in range(len(ways) - 1, -1, -1):
        way = ways[at]
        total, best = (
            outside[way["item"], SUM] + weights[way["edge"]],
            outside[way["item"], MAX] + weights[way["edge"]],
        )
        for own, other in ((way["left"], way["right"]), (way["right"], way["left"])):
            if items[own]["way"] != NONE:
                outside[own, SUM] = log_add(outside[own, SUM], total + inside[other])
                outside[own, MAX] = max(outside[own, MAX], best + items[other]["best"])
        through[at, SUM] = total + inside[way["left"]] + inside[way["right"]]
        through[at, MAX] = best + items[way["left"]]["best"] + items[way["right"]]["best"]


def _empty_store(graph: Graph, n_states: int, memory_limit: int) -> Store:
    room = min(2 * len(graph.weights) + len(graph.words), memory_limit // _FIRST_BYTES_A_CELL) + 64
    slots = np.zeros(n_states, kernel.SLOT)
    slots["best"] = slots["hope"] = slots["assured"] = -np.inf
    return Store(
        cells=np.empty(room, kernel.CELL),
        table=np.full(2 * room, NONE, np.int32),
        items=np.empty(2 * room, kernel.ITEM),
        ways=np.empty(6 * room, kernel.WAY),
        slots=slots,
        used=np.empty(n_states, np.int32),
        calls=np.empty(len(graph.first_edge), kernel.CALL),
        tallies=np.zeros(1, kernel.TALLY),
    )


def _enlarged(store: Store, memory_limit: int, source: str | None) -> Store:
    tally = store.tallies[0]
    needs = {
        "cells": tally["cells"] + 1,
        "items": tally["items"] + tally["slots"] + 1,
        "ways": tally["listed"],
    }
    for name, need in needs.items():
        old = getattr(store, name)
        if need <= len(old):
            continue
        # The old array is held while it is copied.
        free = memory_limit - sum(array.nbytes for array in store)
        row_bytes = old.itemsize + 2 * store.table.itemsize * (name == "cells")
        if (size := min(2 * int(need), free // row_bytes, _MOST_ROWS)) < need:
            raise LimitError(
                f"the product with the n-gram model does not fit in {memory_limit / 2**20:,.0f} MB; "
                "prune with --beam or --max-items, or raise --memory-limit",
                source,
            )
        new = np.empty(size, old.dtype)
        new[: tally[name]] = old[: tally[name]]
        store = store._replace(**{name: new})
        if name == "cells":
            store, tally["indexed"] = store._replace(table=np.full(2 * size, NONE, np.int32)), 0
    return store


class Intersection:
    """The product from the graph's last node. Raises OverBudget, or LimitError about the file `source`."""

    def __init__(
        self,
        graph: Graph,
        model: Restricted,
        pruning: Pruning,
        memory_limit: int,
        source: str | None,
        budget: float = math.inf,
    ) -> None:
        self.graph, self.pruning, self._source = graph, pruning, source
        n_states, top = len(model.tables.words), len(graph.first_edge) - 2
        drops_items = pruning != Pruning(way_margin=pruning.way_margin)
        gains = history_gains(model) if drops_items else np.zeros((0, 2))
        store = _empty_store(graph, n_states, memory_limit)
        store.calls[0], store.tallies["calls"] = (top, model.start_state, graph.first_edge[top], 0), 1
        arguments = graph, model, gains, pruning, float(budget)
        while (status := kernel.fill(*arguments, store)) == kernel.NEEDS_ROOM:
            store = _enlarged(store, memory_limit, source)
        if status == kernel.OVER_BUDGET:
            raise OverBudget
        tally = store.tallies[0]
        self.cells, self.items, self.ways = (
            getattr(store, name)[: tally[name]] for name in ("cells", "items", "ways")
        )
        _, first, last, self._log_unit, self._loss = self.cells[-1].item()
        self.steps, self._underflowed = int(tally["steps"]), bool(tally["lost"])
        self.root: int = first if first < last else NONE
        self.best_score = float(self.items[first]["best"]) if first < last else -math.inf
        # What was dropped with no bound may have been all that could go on, and then no later cell knows.
        if drops_items and not self.cells["loss"].max() < math.inf:
            self._loss = math.inf
        self.is_whole = self._loss == -math.inf

    @property
    def left_out(self) -> float:
        """No derivation that is not stored scores more."""
        return math.inf if self._loss == math.inf else float(self.best_score + self._loss)

    @property
    def is_proven(self) -> bool:
        """Whether the best stored derivation is the best of all."""
        return bool(self._loss <= _ROUNDING * (1 + abs(self.best_score)) and self._loss < math.inf)

    @property
    def log_total(self) -> float:
        """Over all derivations made of the items that were kept."""
        if self.root == NONE:
            return -math.inf
        if self.is_whole and self._underflowed:
            return float(self.inside[self.root])
        return float(self._log_unit + math.log(self.items[self.root]["total"]))

    def best_edges(self) -> Ints:
        """The input's edges in the best derivation, in preorder."""
        room, size = 256, NONE
        while size == NONE:
            if (room := 4 * room) > _LONGEST_DERIVATION:
                cause = f"the best derivation scores {self.best_score:.6g}, but is too long to write down"
                raise LimitError(cause, self._source)
            pending, edges = np.empty((2, room + 2), np.int64)
            size = _best_edges(self.items, self.ways, self.root, pending, edges[:room])
        return edges[:size]

    @cached_property
    def inside(self) -> Floats:
        """For each item, the sum over its stored derivations."""
        inside = np.where(self.items["way"] == NONE, self.items["best"], -np.inf)
        _add_inside(self.ways, self.graph.weights, inside)
        return inside

    @cached_property
    def through(self) -> Floats:
        """For each way, the SUM and the MAX over the stored derivations that take it."""
        outside, through = np.full((len(self.items), 2), -np.inf), np.empty((len(self.ways), 2))
        if self.root != NONE:
            outside[self.root] = 0.0
        _add_outside(self.items, self.ways, self.graph.weights, self.inside, outside, through)
        return through

    def nodes_and_states(self) -> tuple[Ints, Ints]:
        """For each item, the input's node, and the state in which it was entered."""
        keys = np.repeat(self.cells["key"], self.cells["last"] - self.cells["first"])
        return keys >> 32, keys & LOW_HALF
