"""The chart's useful items and the steps that built them, listed from the top down."""

from typing import NamedTuple

import numpy as np

from lattice_earley.compile.tables import Records, Rules
from lattice_earley.core.accelerate import inlined, lean_kernel
from lattice_earley.core.addresses import by_address
from lattice_earley.core.arrays import Ints, lengthened
from lattice_earley.core.containers import LOW_HALF, as_int, heap_pop, heap_push, pack
from lattice_earley.earley.backtrace import OPTION, find_arc, find_options
from lattice_earley.earley.columns import WORK_SLICE, Columns
from lattice_earley.earley.lanes import LANES
from lattice_earley.earley.layout import Store, find_cell
from lattice_earley.earley.workspace import OutOfRoom
from lattice_earley.lattice.reduce import Arcs

NODE = np.dtype([("symbol", "i4"), ("start", "i4"), ("end", "i4"), ("run", "i4"), ("loss", "i8")])
"""`run` is a word's. `loss` is how far the node's best derivation lies below the best of all, in ticks."""
EDGE = np.dtype([("head", "i4"), ("rule", "i4"), ("left", "i4"), ("right", "i4")])
"""`right` is -1 in a unit rule and in a fold; `rule` is -1 if `left` is a fold."""
_TALLY = np.dtype([(name, np.int64) for name in ("nodes", "edges", "queued", "needed")])
_TICKS, _MOST_TICKS = 1e6, 2**31 - 1  # to a nat; that a heap's key can hold
_OPTION_STEPS = 20


class _Listing(NamedTuple):
    nodes: Records
    edges: Records
    heap: Ints
    options: Records
    node_of: Ints
    """By cell and lane; 0 if it has none."""
    tally: Records


@inlined
def _reach(store: Store, listing: _Listing, cell: int, start: int, end: int, loss: int) -> int:
    """The node of a chart entry, queued if this is the best way to it so far."""
    tally, number = listing.tally[0], as_int(listing.node_of[cell, start & (LANES - 1)])
    if not number:
        number = listing.node_of[cell, start & (LANES - 1)] = tally["nodes"]
        tally["nodes"] += 1
        node = listing.nodes[number]
        node["symbol"], node["start"], node["end"] = store.cell_keys[cell] >> 32, start, end
    elif loss >= listing.nodes[number]["loss"]:
        return number
    listing.nodes[number]["loss"] = loss
    tally["queued"] = heap_push(listing.heap, tally["queued"], pack(loss, number))
    return number


@lean_kernel
def _list(
    rules: Rules, n_words: int, root: int, arcs: Arcs, store: Store, listing: _Listing, beam: int
) -> None:
    """Dijkstra's search, in which an edge costs what it lacks of its head's best score. A negative beam
    takes all. Returns after a slice of work, or with the room needed for the next node."""
    the_rules, the_arcs, the_store = by_address(rules), by_address(arcs), by_address(store)
    the_listing, tally, work, last = by_address(listing), listing.tally[0], 0, len(arcs.first_in) - 2
    if tally["nodes"] == 1:
        _reach(
            the_store, the_listing, find_cell(the_store, root, as_int(0), last), as_int(0), last, as_int(0)
        )
    while tally["queued"] and work < WORK_SLICE:
        head = listing.heap[0] & LOW_HALF
        node, count = listing.nodes[head], as_int(0)
        symbol, start, end = as_int(node["symbol"]), as_int(node["start"]), as_int(node["end"])
        if symbol < n_words:
            node["run"] = arcs.arcs[find_arc(the_arcs, symbol, start, end)]["run"]
        elif listing.heap[0] >> 32 == node["loss"]:
            count = find_options(the_rules, the_store, symbol, start, end, listing.options)
        tally["needed"] = 2 * count + max(tally["nodes"], tally["edges"], tally["queued"])
        if tally["needed"] > len(listing.edges):
            return
        _, tally["queued"] = heap_pop(listing.heap, tally["queued"])
        best, work = -np.inf, work + _OPTION_STEPS * (count + 1)
        for at in range(count):
            best = max(best, listing.options[at]["score"])
        for at in range(count):
            option, edge = listing.options[at], listing.edges[tally["edges"]]
            lack = 0.0 if beam < 0 else (best - option["score"]) * _TICKS
            if beam < 0 or node["loss"] + lack <= beam:
                loss, split = node["loss"] + as_int(lack), option["split"]
                edge["head"], edge["rule"], edge["right"] = head, option["rule"], -1
                edge["left"] = _reach(the_store, the_listing, option["left_cell"], start, split, loss)
                if split < end:
                    edge["right"] = _reach(the_store, the_listing, option["right_cell"], split, end, loss)
                tally["edges"] += 1


def extract(columns: Columns, beam: float, bytes_an_edge: int) -> tuple[Records, Records]:
    """The nodes and edges on derivations within `beam` of the best that has words, which there must be.

    Node 0 is spare and node 1 the root. The memory limit is held to what the caller will make of them.
    """
    ticks = int(beam * _TICKS) + 1 if beam * _TICKS < _MOST_TICKS - 1 else -1
    tally, node_of = np.zeros(1, _TALLY), np.zeros((columns.n_cells, LANES), np.int32)
    tally["nodes"], tally["needed"] = 1, 2048
    lists = [np.empty(0, kind) for kind in (NODE, EDGE, np.int64, OPTION)]
    binary, rules = columns.grammar.binary, columns.rules
    while tally["queued"] or tally["nodes"] == 1:
        if (needed := int(tally["needed"][0])) > len(lists[0]):
            lists = [lengthened(array, 3 * needed) for array in lists]
        listing = _Listing(lists[0], lists[1], lists[2], lists[3], node_of, tally)
        _list(rules, binary.n_words, binary.start, columns.arcs, columns.store, listing, ticks)
        if columns.nbytes + node_of.nbytes + tally["edges"] * bytes_an_edge > columns.memory_limit:
            raise OutOfRoom("the intersection would pass the memory limit; prune with --beam")
    return lists[0][: tally["nodes"][0]], lists[1][: tally["edges"][0]]
