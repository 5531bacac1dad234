"""A network spelled out in tokens. It grows as searches reach its edge, and later searches reuse it."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

import numpy as np

from lattice_earley.core.arrays import Ints, entries_of, offsets_of
from lattice_earley.core.errors import LimitError
from lattice_earley.emissions.branching import N_NODES, WALK_FIELDS, Records, branch
from lattice_earley.emissions.layout import ARC, NODE, NONE, PLACE
from lattice_earley.emissions.lexicon import Lexicon
from lattice_earley.emissions.network import NO_STATE, Network, Outgoing

_FIRST_ROOM, _SPARE_PLACES = 512, 400


def enlarged(records: Records, used: int, needed: int, room: int) -> Records:
    """The same first records in an array of at least this length, which may take `room` bytes."""
    if needed <= len(records):
        return records
    if needed * records.itemsize > room or needed >= 2**31:
        raise LimitError("the search would pass the memory limit; raise --memory-limit, or give a --beam")
    larger = np.empty(min(max(needed, 2 * len(records)), room // records.itemsize, 2**31 - 1), records.dtype)
    larger[:used].view(np.uint8)[:] = records[:used].view(np.uint8)
    return larger


class Graph:
    """A state has two nodes in a row: after a word, and after a separator. `known` states are made now."""

    def __init__(
        self, network: Network, lexicon: Lexicon, memory_limit: int, known: Sequence[int] = ()
    ) -> None:
        self.network, self.lexicon, self._room = network, lexicon, memory_limit // 4
        self.lock = threading.Lock()
        """Held while a search reads frames."""
        self._heap, self._targets = np.empty((2, len(lexicon.pieces.texts) + 2), np.int64)
        self._walk = np.empty((lexicon.longest_piece + 2, WALK_FIELDS), np.int64)
        size = _FIRST_ROOM + len(self._heap)
        self.nodes, self.places = np.empty(size, NODE), np.empty(size, PLACE)
        self.arcs, self.texts = np.empty(_FIRST_ROOM, ARC), np.empty(_FIRST_ROOM, np.int32)
        self._counts, self._n_arcs = np.zeros(2, np.int64), 0
        self._node_of_state: dict[int, int] = {}
        self._entries([network.start, *known])
        self.beginnings = self._beginnings()
        """The places before the first frame, with their weights."""

    @property
    def n_bytes(self) -> int:
        return self.nodes.nbytes + self.places.nbytes + self.arcs.nbytes

    def _beginnings(self) -> list[tuple[int, float, float]]:
        found, entry, best, total = [], self._node_of_state[self.network.start] + 1, 0.0, 0.0
        while entry != NONE:
            node = self.nodes[entry]
            first, last = int(node["first_place"]), int(node["last_place"])
            blank = first + self.places["token"][first:last].tolist().index(self.lexicon.pieces.blank)
            found.append((blank, best, total))
            entry, best, total = (
                node["fallback"],
                best + node["fallback_best"],
                total + node["fallback_total"],
            )
        return found

    def prepare(self, wanted: Ints) -> None:
        """Make all that a step from these nodes needs."""
        self._branch(wanted)
        first, last = self.nodes["first_arc"][wanted], self.nodes["first_longer"][wanted]
        if (last > first).any():
            ending = np.arange((last - first).sum()) + np.repeat(
                first - offsets_of(last - first)[:-1], last - first
            )
            entries = self._entries([*map(self.network.canonical, self.arcs["target"][ending].tolist())])
            self.arcs["entry"][ending] = entries + self.lexicon.joins[self.arcs["word"][ending]]
        self.nodes["is_ready"][wanted] = True

    def complete(self) -> None:
        """Make the whole graph, which had better be small."""
        done = 0
        while done < self._counts[N_NODES]:
            wanted, done = np.arange(done, self._counts[N_NODES], dtype=np.int32), int(self._counts[N_NODES])
            self._branch(wanted)
        self.prepare(np.arange(done, dtype=np.int32))

    def _branch(self, wanted: Ints) -> None:
        while len(wanted):
            n_nodes, n_places = self._counts.tolist()
            self.nodes = enlarged(self.nodes, n_nodes, n_nodes + len(self._heap), self._room)
            self.places = enlarged(self.places, n_places, n_places + len(self._heap), self._room)
            arrays = self.nodes, self.places, self.arcs, self.texts, self._counts
            scratch = _SPARE_PLACES, self._heap, self._targets, self._walk
            wanted = wanted[branch(self.lexicon.pieces, *arrays, wanted, *scratch) :]

    def _entries(self, states: list[int]) -> Ints:
        """The node after a word in each of these states. New ones are made, with those they fall back on."""
        new: dict[int, Outgoing] = {}
        for state in states:
            while state != NO_STATE and state not in self._node_of_state and state not in new:
                new[state] = self.network.outgoing(state)
                state = new[state].fallback
        if new:
            self._add_states(new)
        return np.array([self._node_of_state[state] for state in states], np.int64)

    def _add_states(self, new: dict[int, Outgoing]) -> None:
        first_node, states = int(self._counts[N_NODES]), list(new.values())
        self.nodes = enlarged(self.nodes, first_node, first_node + 2 * len(new), self._room)
        bounds = self._add_arcs(states)
        numbers = dict(zip(new, range(first_node, first_node + 2 * len(new), 2)))
        arcs, starts = self.arcs[bounds[0] : bounds[-1]], bounds[:-1] - bounds[0]
        aheads = np.maximum.reduceat(arcs["best"], starts).tolist()
        masses = np.add.reduceat(np.exp(arcs["total"].clip(-700, 700)), starts).tolist()
        rows: list[tuple[float, ...]] = []
        for state, first, last, ahead, mass in zip(
            states, bounds.tolist(), bounds[1:].tolist(), aheads, masses
        ):
            fallback = numbers.get(state.fallback, self._node_of_state.get(state.fallback, NONE))
            weights = (ahead, mass, ahead, mass, *state.final, *state.fallback_weight)
            for depth, sibling in ((0, first_node + len(rows) + 1), (1, NONE)):
                other = fallback + depth if fallback != NONE else NONE
                rows.append((NONE, NONE, first, first, True, other, last, depth, sibling, *weights))
        self.nodes[first_node : first_node + len(rows)] = rows
        self.arcs["node"][bounds[:-1]] = list(numbers.values())
        self._counts[N_NODES] += len(rows)
        self._branch(np.arange(first_node, first_node + len(rows), dtype=np.int32))
        self._node_of_state.update(numbers)

    def _add_arcs(self, states: list[Outgoing]) -> Ints:
        """An arc for each spelling of each word, and one for the end. Returns where each state's begin."""
        lexicon, count = self.lexicon, len(states)
        finals = np.array([state.final for state in states])
        words = np.concatenate([*(state.words for state in states), np.full(count, lexicon.end)])
        targets = np.concatenate([*(state.targets for state in states), np.full(count, NO_STATE)])
        bests = np.concatenate([*(state.bests for state in states), finals[:, 0]])
        totals = np.concatenate([*(state.totals for state in states), finals[:, 1]])
        owners = np.append(
            np.repeat(np.arange(count), [len(state.words) for state in states]), np.arange(count)
        )
        usable = np.flatnonzero((bests > -math.inf) | (words == lexicon.end))
        spellings = entries_of(lexicon.first_text, words[usable])
        origins = np.repeat(usable, lexicon.first_text[words[usable] + 1] - lexicon.first_text[words[usable]])
        order = np.argsort(owners[origins] << 32 | lexicon.texts[spellings], kind="stable")
        origins, spellings = origins[order], spellings[order]
        first, last = self._n_arcs, self._n_arcs + len(order)
        self.arcs = enlarged(self.arcs, first, last, self._room)
        self.texts = enlarged(self.texts, first, last, self._room)
        arcs, self.texts[first:last], self._n_arcs = self.arcs[first:last], lexicon.texts[spellings], last
        arcs["word"], arcs["target"], arcs["length"] = (
            words[origins],
            targets[origins],
            lexicon.lengths[spellings],
        )
        arcs["best"], arcs["total"], arcs["entry"], arcs["node"] = bests[origins], totals[origins], NONE, NONE
        return first + offsets_of(np.bincount(owners[origins]))
