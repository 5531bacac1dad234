"""Runs the stack kernel, and turns its record into a hypergraph."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from lattice_earley.automata.pushdown_moves import NONE, Moves
from lattice_earley.core.arrays import Flags, Floats, Ints, offsets_of
from lattice_earley.core.errors import LimitError
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.pushdown import kernel, layout
from lattice_earley.pushdown.costs import move_costs
from lattice_earley.pushdown.layout import (
    CALLER,
    CELL,
    CONSEQUENT,
    COST,
    CURRENT,
    FULL,
    KIND,
    LEAST_DROPPED,
    N_EDGES,
    N_ROWS,
    N_WAITING,
    NATS,
    NEVER,
    STEPS,
    SYMBOL,
    Store,
)
from lattice_earley.pushdown.store import find, rehash
from lattice_earley.pushdown.tables import Pair, lay_out, swap

_STEPS_AT_A_TIME = 2_000_000  # between them, Python serves signals
_FIRST_ROWS = 16  # a power of 2; so few that the smallest parses exercise the growing too
_POSITIONS = 4096  # items that have read more words than this all count as one position
_SEARCHED_EDGE_BYTES = 48  # while the useful ones are found
_USEFUL_EDGE_BYTES = 400  # in the hypergraph, and while its sums are solved

_Edges = tuple[Ints, Ints, Ints, Floats]
"""Heads, numbers of tails, tails and weights."""


class Work(NamedTuple):
    """What a parse made: items of every kind, and deductions among them."""

    items: int
    deductions: int


class Deductions(NamedTuple):
    """The useful items of a parse. Node 0 is the root.

    The empty derivations of each state of the parsing grammar come next, then the input's, then
    the items. Leaves are those of the two networks, the input's arcs being numbered second.
    """

    graph: Hypergraph
    roles: Pair
    """The two grammars as the nodes see them, which is swapped if the parse was; the leaves never are."""
    items: Ints
    """For each item: the parsing grammar's symbol, x, y, and its state if it is unfinished, else NONE."""
    cells: Ints
    """(stack symbol, next cell) of the lists x and y; cell 0 ends them."""


class StackParser:
    """One intersection, by Earley or `bottom_up` by CKY. With `swapped`, see `tables.swap`.

    It raises LimitError rather than take more than `memory` bytes.
    """

    def __init__(self, pair: Pair, memory: int, bottom_up: bool = False, swapped: bool = False) -> None:
        self._first_leaves = (0, 2 * len(pair.parsing.sources))[:: -1 if swapped else 1]
        self._memory, self._source = memory, pair.input.grammar.source
        self.pair = pair = swap(pair) if swapped else pair
        self._tables, self._moves, self._input_moves = lay_out(pair, bottom_up and not swapped)
        self._bound = math.inf
        self.restart()

    def weigh(self) -> None:
        """Take the best items first. Until this is called, none is better than another."""
        self._bound, costs = move_costs(self.pair, self._moves, self._input_moves)
        self._tables = self._tables._replace(costs=(costs * NATS).clip(0, NEVER).astype(np.int32))

    def restart(self, beam: float | None = None, max_items: int | None = None) -> None:
        """Begin with an empty chart. Both limits compare the items that have read as many words."""
        counters = np.zeros(layout.N_COUNTERS, np.int64)
        counters[N_ROWS], counters[LEAST_DROPPED] = 1, NEVER
        counters[layout.BEAM] = min((beam or math.inf) * NATS, NEVER)
        counters[layout.MAX_ITEMS] = min(max_items or NEVER, NEVER)
        positions = np.zeros((_POSITIONS, 2), np.int32)
        positions[:, layout.CEILING] = NEVER
        self._store = Store(
            rows=np.zeros((_FIRST_ROWS, layout.ROW_WIDTH), np.int32),
            slots=np.zeros(2 * _FIRST_ROWS, np.int32),
            edges=np.zeros((_FIRST_ROWS, layout.EDGE_WIDTH), np.int32),
            agenda=np.zeros(_FIRST_ROWS, np.int64),
            positions=positions,
            counters=counters,
            scratch=np.zeros(self.pair.input.n_states + 1, np.int32),
        )

    @property
    def steps(self) -> int:
        return int(self._store.counters[STEPS])

    @property
    def words_read(self) -> int:
        """The most that any item has."""
        return int(np.flatnonzero(self._store.positions[:, layout.N_TAKEN]).max(initial=0))

    @property
    def work(self) -> Work:
        counters = self._store.counters
        kinds = self._store.rows[1 : counters[N_ROWS], KIND]
        return Work(int(np.count_nonzero(kinds != CELL)), int(counters[N_EDGES]))

    @property
    def _frontier(self) -> int:
        """The least cost of a row that has still to be processed."""
        rows, agenda, counters = self._store.rows, self._store.agenda, self._store.counters
        if counters[layout.SEEDED] < len(self._tables.seeds):
            return 0
        current = rows[counters[CURRENT], COST] if counters[CURRENT] else NEVER
        return int(min(current, agenda[0] >> 32 if counters[N_WAITING] else NEVER))

    @property
    def left_out(self) -> float:
        """A score that no derivation outside the chart exceeds; log 0 if there is none."""
        cost = min(self._frontier, int(self._store.counters[LEAST_DROPPED]))
        return -math.inf if cost == NEVER else self._bound - cost / NATS

    @property
    def lead(self) -> float:
        """The nats by which the best parse so far is ahead of the agenda; log 0 if there is none yet."""
        goal = self._goal()
        return (self._frontier - int(self._store.rows[goal, COST])) / NATS if goal else -math.inf

    def advance(self, until_step: float) -> bool:
        """Work until the agenda is empty (True), or until so many steps have been taken since the start."""
        while self.steps < until_step:
            if self._store.counters[FULL]:
                self._grow()
            if kernel.deduce(
                self._tables, self._store, math.ceil(min(self.steps + _STEPS_AT_A_TIME, until_step))
            ):
                return True
        return False

    def _grow(self) -> None:
        store, counters = self._store, self._store.counters
        for name, flag in (
            ("rows", layout.ROWS_FULL),
            ("edges", layout.EDGES_FULL),
            ("agenda", layout.AGENDA_FULL),
        ):
            if counters[FULL] & flag:
                table = getattr(store, name)
                self._check_memory(2 * table.nbytes + (2 * store.slots.nbytes if name == "rows" else 0))
                larger = np.zeros((2 * len(table), *table.shape[1:]), table.dtype)
                larger[: len(table)] = table
                self._store = store = store._replace(**{name: larger})
        if len(store.slots) < 2 * len(store.rows):
            self._store = store._replace(slots=np.zeros(2 * len(store.rows), np.int32))
            rehash(store.rows[: counters[N_ROWS]], self._store.slots)
        counters[FULL] = 0

    def _check_memory(self, more: int) -> None:
        if sum(table.nbytes for table in self._store) + more > self._memory:
            cause = f"parsing this input grammar as an automaton needs over {self._memory / 2**20:,.0f} MB"
            raise LimitError(f"{cause}; raise --memory-limit", self._source)

    def _goal(self) -> int:
        """The row of [S, the input's start, ε], or NIL."""
        rows, slots = self._store.rows, self._store.slots
        start = find(rows, slots, int(CELL), self.pair.input.start, 0)
        call = start and find(rows, slots, int(layout.CALL), self.pair.parsing.start, start)
        return call and find(rows, slots, int(layout.DONE), call, 0)

    def deductions(self) -> Deductions:
        """The forest of what has been found so far."""
        counters = self._store.counters
        rows, edges = self._store.rows[: counters[N_ROWS]], self._store.edges[: counters[N_EDGES]]
        goal = self._goal()
        self._check_memory(len(edges) * _SEARCHED_EDGE_BYTES)
        useful = _below(goal, edges, len(rows))
        edges = edges[useful[edges[:, CONSEQUENT]]]
        self._check_memory(len(edges) * _USEFUL_EDGE_BYTES)
        first_item = 1 + self.pair.parsing.n_states + self.pair.input.n_states
        node_of = np.where(useful, first_item + np.cumsum(useful) - 1, NONE)
        parts = [self._edges(edges, node_of), *self._empty_strings(int(node_of[goal]))]
        heads, lengths, tails, weights = map(np.concatenate, zip(*parts))
        graph = Hypergraph(first_item + int(useful.sum()), heads, offsets_of(lengths), tails, weights)
        return Deductions(graph, self.pair, *_describe(rows, np.flatnonzero(useful)))

    def _edges(self, edges: Ints, node_of: Ints) -> _Edges:
        parsing, input = self.pair.parsing, self.pair.input
        ours, theirs = self._moves, self._input_moves
        heads, items, moves, results = edges.T

        def empty_nodes(moves: Moves, first: int) -> Ints:
            return np.where(moves.emptied == NONE, NONE, first + moves.emptied)

        leaves = np.append(ours.leaves - self._first_leaves[0], theirs.leaves - self._first_leaves[1])[moves]
        emptied = np.append(empty_nodes(ours, 1), empty_nodes(theirs, 1 + parsing.n_states))[moves]
        weights = np.append(parsing.weights[ours.arcs], input.weights[theirs.arcs])[moves]
        scanned = np.append(np.full(len(ours.firsts), NONE), theirs.firsts - input.n_states)[moves]
        rows = self._store.rows
        matched = (scanned >= 0) & (rows[rows[heads, CALLER], SYMBOL] != self._tables.any_word)
        weights[matched] += self.pair.penalties[scanned[matched]]
        # Leaves must come out in preorder. Earley's item precedes its move, and CKY's is part of it.
        columns, at = [emptied, node_of[results]], 0 if self._tables.bottom_up else 1
        columns.insert(1 - at, node_of[items])
        columns.insert(at, leaves)
        tails = np.column_stack(columns)
        present = tails != NONE
        present[:, at] = True
        return node_of[heads], present.sum(axis=1), tails[present], weights

    def _empty_strings(self, goal: int) -> list[_Edges]:
        """The edges of the two grammars' empty derivations, and those of the root."""
        parts: list[_Edges] = []
        first_node, starts = 1, []
        for network, first_leaf in zip((self.pair.parsing, self.pair.input), self._first_leaves):
            graph = network.empty_strings()
            tails = np.where(graph.tails < 0, graph.tails - first_leaf, graph.tails + first_node)
            parts.append((graph.heads + first_node, np.diff(graph.offsets), tails, graph.weights))
            starts.append(first_node + network.start)
            first_node += network.n_states
        for ways in [starts] if goal == NONE else [starts, [goal]]:
            parts.append((np.array([0]), np.array([len(ways)]), np.array(ways), np.zeros(1)))
        return parts


def _below(goal: int, edges: Ints, n_rows: int) -> Flags:
    """The rows that the goal was deduced from, itself included."""
    useful = np.zeros(n_rows, np.bool_)
    if goal:
        ends = np.tile(edges[:, CONSEQUENT], 2), edges[:, [layout.EDGE_ITEM, layout.EDGE_RESULT]].T.ravel()
        arcs = sparse.csr_matrix((np.ones(len(ends[0]), np.bool_), ends), (n_rows, n_rows))
        useful[breadth_first_order(arcs, goal, return_predecessors=False)] = True
        useful[0] = False
    return useful


def _describe(rows: Ints, items: Ints) -> tuple[Ints, Ints]:
    """The `items` and `cells` of a Deductions, so that the kernel's table can be freed."""
    is_cell = rows[:, KIND] <= CELL
    cell_of = np.cumsum(is_cell) - 1
    found, cells = rows[items], rows[is_cell]
    calls, states = (
        rows[found[:, CALLER]],
        np.where(found[:, KIND] == layout.DOTTED, found[:, layout.STATE], NONE),
    )
    stacks = cell_of[calls[:, layout.TOUCHED]], cell_of[found[:, layout.STACK]]
    described = np.column_stack([calls[:, SYMBOL], *stacks, states])
    return described, np.column_stack([cells[:, SYMBOL], cell_of[cells[:, layout.TAIL]]])
