"""The product of an acyclic input with a model, from the top down and only where it is reached.

A *cell* is an input node entered in one state. Its *items* are the states in which it can be left.

    word w in state p                        ⇒  (w, p, q)   weighs P(w | p), where q is p followed by w
    A -> B C,  (B, p, q),  (C, q, r)         ⇒  (A, p, r)

A history can only gain so much from what follows it, and only lose so much. So an item far enough
behind another of its cell is behind it after every ending, and dropping it loses nothing. A beam
drops more. Either way each cell keeps its `loss`: a derivation that is not stored, with any
ending, scores at most that much more than some stored one with the same ending.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import as_index, as_int, bucket, pack
from lattice_earley.ngram.restriction import LEAST, MOST, Restricted
from lattice_earley.ngram.tables import ROOT, step

NONE, UNUSABLE = -1, -2
DONE, NEEDS_ROOM, OVER_BUDGET = range(3)

CELL = np.dtype([("key", "i8"), ("first", "i4"), ("last", "i4"), ("log_unit", "f8"), ("loss", "f8")])
ITEM = np.dtype([("best", "f8"), ("total", "f8"), ("state", "i4"), ("way", "i4")])
"""`total` is in its cell's unit, and `way` is the best one; a word has none."""
WAY = np.dtype([("item", "i4"), ("edge", "i4"), ("left", "i4"), ("right", "i4")])
SLOT = np.dtype([("best", "f8"), ("total", "f8"), ("hope", "f8"), ("assured", "f8"), ("item", "i8")])
"""What the cell in hand has for one state. `hope` bounds the derivations that are not stored.
From here, with any ending, one of the items whose states end in this one scores at least `assured`."""
CALL = np.dtype([("node", "i4"), ("state", "i4"), ("edge", "i4"), ("left", "i4")])
TALLY = np.dtype(
    [
        (name, "i8")
        for name in ("calls", "cells", "indexed", "items", "ways", "steps", "slots", "listed", "lost")
    ]
)
"""How many of each are in use. `listed` counts the ways that the last cell needed room for,
and `lost` the totals that underflowed."""
_STEPS_A_LOOK_UP = 4
_ROUNDING = 1e-9
_SMALLEST_TOTAL = 1e-250


class Graph(NamedTuple):
    """Node k < len(words) reads word `words[k]` of the model, or nothing if that is NONE.

    One that is UNUSABLE leads nowhere. Any further node has the edges from `first_edge[node]` on,
    each to a left and a right node.
    """

    words: Ints
    first_edge: Ints
    lefts: Ints
    rights: Ints
    weights: Floats


class Pruning(NamedTuple):
    """In nats, but for the last. The defaults drop nothing."""

    item_margin: float = math.inf
    """Keeps the items that some ending might bring this close to the best."""
    way_margin: float = math.inf
    """Stores the ways this close to their item's best. The others still count in its total."""
    beam: float = math.inf
    max_items: int = 2**31


class Store(NamedTuple):
    cells: NDArray[Any]
    table: Ints
    """A hash table of the cells."""
    items: NDArray[Any]
    ways: NDArray[Any]
    slots: NDArray[Any]
    """By state."""
    used: Ints
    """The states whose slots are in use."""
    calls: NDArray[Any]
    tallies: NDArray[Any]


@inlined
def _place(cells: NDArray[Any], table: Ints, key: int) -> int:
    at = bucket(key, len(table))
    while table[as_index(at)] != NONE and cells[as_index(table[as_index(at)])]["key"] != key:
        at = at + 1 if at + 1 < len(table) else 0
    return at


@inlined
def _find(cells: NDArray[Any], table: Ints, node: int, state: int) -> int:
    return as_int(table[as_index(_place(cells, table, pack(node, state)))])


@inlined
def _add_cell(store: Store, key: int, first: int, log_unit: float, loss: float) -> None:
    tally = store.tallies[0]
    cell = store.cells[tally["cells"]]
    cell["key"], cell["first"], cell["last"], cell["log_unit"], cell["loss"] = (
        key,
        first,
        tally["items"],
        log_unit,
        loss,
    )
    store.table[_place(store.cells, store.table, key)] = tally["cells"]
    tally["indexed"] = tally["cells"] = tally["cells"] + 1


@inlined
def _cell(graph: Graph, model: Restricted, node: int, state: int, store: Store) -> int:
    """A filled cell, or a word's, which is made if need be. NONE if there is no room for it."""
    cell, tally = _find(store.cells, store.table, node, state), store.tallies[0]
    if cell != NONE or tally["cells"] == len(store.cells) or tally["items"] == len(store.items):
        return cell
    word = graph.words[node]
    weight, after = 0.0 if word == NONE else -np.inf, state
    if word >= 0:
        weight, after = step(model.tables, state, word)
    first, item = tally["items"], store.items[tally["items"]]
    item["best"], item["total"], item["way"] = weight, 1.0, NONE
    item["state"] = ROOT if word == model.end_word else after
    tally["items"] += weight > -np.inf
    _add_cell(store, pack(node, state), first, weight, -np.inf)
    return as_int(tally["cells"] - 1)


@inlined
def _awaited(graph: Graph, model: Restricted, call: Any, store: Store) -> tuple[int, int]:
    """The next cell that a call must wait for, or NONE. It is a word's only if there is no room."""
    cells, state, n_words = store.cells, as_int(call["state"]), len(graph.words)
    while call["edge"] < graph.first_edge[call["node"] + 1]:
        left, right = as_int(graph.lefts[call["edge"]]), as_int(graph.rights[call["edge"]])
        if left < n_words:
            cell = _cell(graph, model, left, state, store)
        else:
            cell = _find(cells, store.table, left, state)
        if cell == NONE:
            return left, state
        for item in range(cells[cell]["first"] + call["left"], cells[cell]["last"] * (right >= n_words)):
            call["left"] += 1
            if _find(cells, store.table, right, as_int(store.items[item]["state"])) == NONE:
                return right, as_int(store.items[item]["state"])
        call["edge"], call["left"] = call["edge"] + 1, 0
    return as_int(NONE), as_int(NONE)


@subroutine
def _combine(
    graph: Graph, model: Restricted, node: int, state: int, margin: float, store: Store
) -> tuple[int, float]:
    """Fill the slots, and list ways after the stored ones. Returns the steps taken, and the slots' unit."""
    cells, table, items, ways, slots, used, _, tallies = store
    n_ways, n_used, steps, log_unit = as_int(tallies[0]["ways"]), 0, 0, -np.inf
    for edge in range(graph.first_edge[node], graph.first_edge[node + 1]):
        lefts = cells[_find(cells, table, as_int(graph.lefts[edge]), state)]
        for left in range(lefts["first"], lefts["last"]):
            cell = _cell(graph, model, as_int(graph.rights[edge]), as_int(items[left]["state"]), store)
            if cell == NONE:
                continue
            rights = cells[cell]
            first, last = rights["first"], rights["last"]
            steps += _STEPS_A_LOOK_UP + last - first
            before = graph.weights[edge] + items[left]["best"]
            if first == last or not before > -np.inf:
                continue
            unit = graph.weights[edge] + lefts["log_unit"] + rights["log_unit"]
            if unit > log_unit:
                shrink, log_unit = math.exp(log_unit - unit), unit
                for at in range(n_used):
                    slots[used[at]]["total"] *= shrink
            factor = items[left]["total"] * math.exp(unit - log_unit)
            loss = max(lefts["loss"] + max(rights["loss"], 0.0), rights["loss"])
            for right in range(first, last):
                item = items[as_index(right)]
                slot, score = slots[as_index(item["state"])], before + item["best"]
                if not score > -np.inf:
                    continue
                if slot["best"] == -np.inf:
                    used[n_used] = item["state"]
                    n_used += 1
                slot["best"] = max(slot["best"], score)
                slot["total"] += factor * item["total"]
                if score >= slot["best"] - margin:
                    slot["hope"] = max(slot["hope"], score + loss)
                    if n_ways < len(ways):
                        way = ways[n_ways]
                        way["item"], way["edge"], way["left"], way["right"] = item["state"], edge, left, right
                    n_ways += 1
                else:
                    slot["hope"] = max(slot["hope"], score + max(loss, 0.0))
    tallies[0]["slots"], tallies[0]["listed"] = n_used, n_ways
    return steps, log_unit


@subroutine
def _threshold(slots: NDArray[Any], used: Ints, pruning: Pruning) -> float:
    """The least score that the beam and the cap on items let through."""
    high, low = -np.inf, np.inf
    for state in used:
        high, low = max(high, slots[state]["best"]), min(low, slots[state]["best"])
    if len(used) <= pruning.max_items:
        return high - pruning.beam
    floor = high - pruning.beam
    for _ in range(30):
        middle, count = (high + low) / 2, 0
        for state in used:
            count += slots[state]["best"] >= middle
        high, low = (high, middle) if count > pruning.max_items else (middle, low)
    return max(high, floor)


@inlined
def _assure(slots: NDArray[Any], shorter: Ints, gains: Floats, state: int) -> None:
    score = slots[state]["best"]
    slots[state]["assured"] = max(slots[state]["assured"], score)
    while state != ROOT and len(gains):
        score, state = score + gains[state, LEAST], as_int(shorter[state])
        slots[state]["assured"] = max(slots[state]["assured"], score)


@inlined
def _lead(slots: NDArray[Any], shorter: Ints, gains: Floats, state: int) -> float:
    """The most by which a score of 0 in this state can end up above all the cell's items."""
    lead, gain = -slots[state]["assured"], 0.0
    while state != ROOT and len(gains):
        gain, state = gain + gains[state, MOST], as_int(shorter[state])
        if gain - slots[state]["assured"] < lead:
            lead = gain - slots[state]["assured"]
    return float(lead)


@subroutine
def _keep(graph: Graph, shorter: Ints, gains: Floats, pruning: Pruning, store: Store) -> float:
    """Make items of the slots and store their ways. Returns the loss."""
    _, _, items, ways, slots, used, _, tallies = store
    tally = tallies[0]
    used = used[: tally["slots"]]
    threshold, loss = _threshold(slots, used, pruning), -np.inf
    for state in used:
        if slots[state]["best"] >= threshold:
            _assure(slots, shorter, gains, as_int(state))
    for state in used:
        slot = slots[state]
        lead = slot["best"] + _lead(slots, shorter, gains, as_int(state))
        if slot["best"] >= threshold and not lead < -pruning.item_margin - _ROUNDING:
            slot["item"], item = tally["items"], items[tally["items"]]
            item["best"], item["total"], item["state"], item["way"] = slot["best"], slot["total"], state, NONE
            tally["items"] += 1
        else:
            slot["item"], slot["hope"] = NONE, max(slot["hope"], slot["best"])
    for at in range(tally["ways"], tally["listed"]):
        way, slot = ways[at], slots[ways[at]["item"]]
        score = graph.weights[way["edge"]] + items[way["left"]]["best"] + items[way["right"]]["best"]
        if slot["item"] == NONE or score < slot["best"] - pruning.way_margin:
            slot["hope"] = max(slot["hope"], score)
            continue
        if score == slot["best"] and items[slot["item"]]["way"] == NONE:
            items[slot["item"]]["way"] = tally["ways"]
        way["item"] = slot["item"]
        ways[tally["ways"]] = way
        tally["ways"] += 1
    for state in used:
        if slots[state]["hope"] > -np.inf:
            loss = max(loss, slots[state]["hope"] + _lead(slots, shorter, gains, as_int(state)))
    return loss


@inlined
def _rescale(items: NDArray[Any], log_unit: float, tally: Any) -> float:
    """Give a cell's totals a unit near the largest, and return its log."""
    largest, smallest, top = 0.0, np.inf, -np.inf
    for item in items:
        largest, smallest = max(largest, item["total"]), min(smallest, item["total"])
        top = max(top, item["best"])
    if largest > 0:
        top = max(top, log_unit + math.log(largest))
    factor = math.exp(min(log_unit - top, 700.0))
    for item in items:
        item["total"] *= factor
    if smallest < _SMALLEST_TOTAL:
        tally["lost"] += 1
        for item in items:
            item["total"] = max(item["total"], math.exp(item["best"] - top))
    return top


@subroutine
def _complete(
    graph: Graph, model: Restricted, gains: Floats, pruning: Pruning, node: int, state: int, store: Store
) -> bool:
    """Fill a cell whose parts are filled. False if there is no room."""
    tally = store.tallies[0]
    steps, log_unit = _combine(graph, model, node, state, pruning.way_margin, store)
    first = tally["items"]
    fits = (
        tally["listed"] <= len(store.ways)
        and tally["cells"] < len(store.cells)
        and first + tally["slots"] < len(store.items)
    )
    if fits:
        loss = _keep(graph, model.tables.shorter, gains, pruning, store)
        _add_cell(
            store,
            pack(node, state),
            first,
            _rescale(store.items[first : tally["items"]], log_unit, tally),
            loss,
        )
        tally["steps"] += steps
    for used in store.used[: tally["slots"]]:
        slot = store.slots[used]
        slot["best"], slot["total"], slot["hope"] = -np.inf, 0.0, -np.inf
        while slot["assured"] > -np.inf:
            slot["assured"], used = -np.inf, model.tables.shorter[used]
            slot = store.slots[used]
    return bool(fits)


@lean_kernel
def fill(
    graph: Graph, model: Restricted, gains: Floats, pruning: Pruning, budget: float, store: Store
) -> int:
    """Serve the calls, last first. With no `gains`, no item may be dropped.

    After NEEDS_ROOM it can go on in a larger store, with an empty table.
    """
    cells, table, calls, tally = store.cells, store.table, store.calls, store.tallies[0]
    for cell in range(tally["indexed"], tally["cells"]):
        table[_place(cells, table, cells[cell]["key"])] = cell
    tally["indexed"] = tally["cells"]
    while tally["calls"]:
        call = calls[tally["calls"] - 1]
        node, state = as_int(call["node"]), as_int(call["state"])
        wanted, entered = _awaited(graph, model, call, store)
        if 0 <= wanted < len(graph.words):
            return NEEDS_ROOM
        if wanted != NONE:
            call = calls[tally["calls"]]
            call["node"], call["state"], call["edge"], call["left"] = (
                wanted,
                entered,
                graph.first_edge[wanted],
                0,
            )
            tally["calls"] += 1
        elif not _complete(graph, model, gains, pruning, node, state, store):
            return NEEDS_ROOM
        elif tally["steps"] > budget:
            return OVER_BUDGET
        else:
            tally["calls"] -= 1
    return DONE
