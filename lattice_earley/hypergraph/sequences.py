"""The best distinct leaf sequences of an acyclic hypergraph whose edges have at most two tails.

Each node lists its own best sequences, children first. The node's best context completes each of
them to a different sentence, so a list holds no more than the root's, and only what that context
keeps within the beam.
"""

from typing import NamedTuple

import numpy as np

from lattice_earley.core.accelerate import inlined, kernel, lean_kernel
from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.core.containers import LOW_HALF
from lattice_earley.hypergraph.graph import Hypergraph, components

# Sequences are told apart by their polynomials modulo two primes, 62 bits in all.
_PRIME, _OTHER_PRIME = 2_147_483_647, 2_147_483_629
_BASE, _OTHER_BASE = 1_103_515_245, 1_664_525_013
_ROUNDING = 1e-9

_ENTRY = np.dtype(
    [("score", "f8"), *((name, "i8") for name in ("hash", "power", "length", "left", "right"))], align=True
)
"""A sequence as the join of two earlier entries; `hash` and `power` each hold both residues."""


class _Forest(NamedTuple):
    """Nodes are the empty sequence, then the leaves, then the others children first. Edges go by head."""

    first_edge: Ints
    lefts: Ints
    rights: Ints
    weights: Floats


@lean_kernel
def _find_floors(forest: _Forest, root: int, beam: float, inside: Floats, floors: Floats) -> None:
    """The least score with which each node's sequences can come within the beam."""
    first_edge, lefts, rights, weights = forest
    for node in range(len(inside)):
        for edge in range(first_edge[node], first_edge[node + 1]):
            inside[node] = max(inside[node], weights[edge] + inside[lefts[edge]] + inside[rights[edge]])
    floors[root] = inside[root] - beam - _ROUNDING * (1 + abs(inside[root]))
    for node in range(root, -1, -1):
        for edge in range(first_edge[node], first_edge[node + 1]):
            left, right, needed = lefts[edge], rights[edge], floors[node] - weights[edge]
            if inside[left] + inside[right] >= needed:
                floors[left] = min(floors[left], needed - inside[right])
                floors[right] = min(floors[right], needed - inside[left])


@inlined
def _times_plus(first: int, second: int, added: int) -> int:
    high = ((first >> 32) * (second >> 32) + (added >> 32)) % _PRIME
    return high << 32 | ((first & LOW_HALF) * (second & LOW_HALF) + (added & LOW_HALF)) % _OTHER_PRIME


@kernel
def _keep_best(entries: np.ndarray, first: int, last: int, most: int) -> int:
    """Sort a range best first, with each sequence once and at most `most` of them. Returns its new end."""
    found = entries[first:last].copy()
    costs = np.empty(len(found))
    for k in range(len(found)):
        costs[k] = -found[k]["score"]
    slots, end = np.full(2 * len(found) + 1, -1), first
    for k in np.argsort(costs, kind="mergesort"):
        slot = found[k]["hash"] % len(slots)
        while slots[slot] >= 0 and slots[slot] != found[k]["hash"]:
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0 and end - first < most:
            slots[slot], entries[end] = found[k]["hash"], found[k]
            end += 1
    return end


@kernel
def _list(
    forest: _Forest, floors: Floats, most: int, n_ready: int, entries: np.ndarray, firsts: Ints
) -> bool:
    """Fill `entries[firsts[node] : firsts[node + 1]]` for each node. False if they have no room."""
    first_edge, lefts, rights, weights = forest
    for node in range(n_ready, len(floors)):
        first = end = firsts[node]
        floor = floors[node]
        # A -> B C,  x in B's list,  y in C's  =>  x y in A's
        for edge in range(first_edge[node], first_edge[node + 1]):
            for left in range(firsts[lefts[edge]], firsts[lefts[edge] + 1]):
                for right in range(firsts[rights[edge]], firsts[rights[edge] + 1]):
                    x, y = entries[left], entries[right]
                    score = weights[edge] + x["score"] + y["score"]
                    if score < floor:
                        break
                    if end == len(entries):
                        return False
                    joined = entries[end]
                    joined["score"], joined["length"] = score, x["length"] + y["length"]
                    joined["hash"] = _times_plus(x["hash"], y["power"], y["hash"])
                    joined["power"] = _times_plus(x["power"], y["power"], 0)
                    joined["left"], joined["right"] = left, right
                    end += 1
                    if end - first >= 4 * most:
                        end = _keep_best(entries, first, end, most)
                        if end - first == most:  # from here on, a tie gains nothing
                            floor = np.nextafter(entries[end - 1]["score"], np.inf)
        firsts[node + 1] = _keep_best(entries, first, end, most) if end - first > 1 else end
    return True


@lean_kernel
def _spell(entries: np.ndarray, entry: int, n_ready: int, pending: Ints, leaves: Ints) -> None:
    pending[0], size, at = entry, 1, 0
    while size:
        size -= 1
        entry = pending[size]
        if entries[entry]["length"] and entry < n_ready:
            leaves[at] = entry - 1
            at += 1
        elif entries[entry]["length"]:
            for part in (entries[entry]["right"], entries[entry]["left"]):
                if entries[part]["length"]:
                    pending[size] = part
                    size += 1


def best_sequences(graph: Hypergraph, root: int, most: int, beam: float) -> list[tuple[float, list[int]]]:
    """Up to `most` sequences within `beam` of the best, each with its best score. Leaf `~k` is given as k."""
    edges, nodes = graph.uses()
    ranks, cyclic = components(graph.n_nodes, graph.heads[edges], nodes)
    arities = np.diff(graph.offsets)
    if cyclic.any() or arities.max(initial=0) > 2:
        raise ValueError("the hypergraph must be acyclic and binary")
    n_ready = 1 - int(graph.tails.min(initial=0))
    tails = np.append(
        np.where(graph.tails < 0, -graph.tails, n_ready + ranks[graph.tails.clip(min=0)]), [0, 0]
    )
    n, root = n_ready + graph.n_nodes, n_ready + int(ranks[root])
    first_edge, order = group_by(n_ready + ranks[graph.heads], n)
    lefts, rights = (np.where(arities > k, tails[graph.offsets[:-1] + k], 0)[order] for k in (0, 1))
    forest = _Forest(first_edge, lefts, rights, graph.weights[order])
    inside, floors = np.where(np.arange(n) < n_ready, 0.0, -np.inf), np.full(n, np.inf)
    _find_floors(forest, root, min(beam, 1e300), inside, floors)
    if inside[root] == -np.inf:
        return []
    firsts, room = np.arange(n + 1), 8 * n
    while True:
        entries = np.zeros(room, _ENTRY)
        entries["hash"][:n_ready] = np.arange(n_ready) * (1 << 32 | 1)
        entries["power"][0], entries["power"][1:n_ready] = 1 << 32 | 1, _BASE << 32 | _OTHER_BASE
        entries["length"][1:n_ready] = 1
        if _list(forest, floors, most, n_ready, entries, firsts):
            break
        room *= 4
    found = []
    for entry in range(firsts[root], firsts[root + 1]):
        leaves = np.empty(entries["length"][entry], np.int64)
        _spell(entries, entry, n_ready, np.empty(len(leaves) + 1, np.int64), leaves)
        found.append((float(entries["score"][entry]), leaves.tolist()))
    return found
