"""Runs the stack kernel within a budget, and turns its record into a hypergraph."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from lattice_earley.automata.pushdown_moves import NONE, Moves
from lattice_earley.core.arrays import Flags, Floats, Ints, offsets_of
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.pushdown import kernel
from lattice_earley.pushdown.kernel import FULL, KIND, N_EDGES, N_ROWS, STEPS, Store
from lattice_earley.pushdown.tables import Pair, lay_out, swap

_STEPS_AT_A_TIME = 2_000_000  # between them, Python serves signals
_FIRST_ROWS = 16  # a power of 2; so few that the smallest parses exercise the growing too
_ROW_BYTES = 100  # with its hash slots, and the copy made while the table grows
_EDGE_BYTES = 48  # with its copy, and the search for the useful ones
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
    """One intersection, by Earley or `bottom_up` by CKY. With `swapped`, see `stack_tables.swap`."""

    def __init__(self, pair: Pair, bottom_up: bool = False, swapped: bool = False) -> None:
        self._first_leaves = (0, 2 * len(pair.parsing.sources))[:: -1 if swapped else 1]
        self.pair = pair = swap(pair) if swapped else pair
        self._tables, self._moves, self._input_moves = lay_out(pair, bottom_up and not swapped)
        rows, slots = np.zeros((_FIRST_ROWS, kernel.WIDTH), np.int32), np.zeros(2 * _FIRST_ROWS, np.int32)
        counters, scratch = np.zeros(FULL + 1, np.int64), np.zeros(pair.input.n_states + 1, np.int32)
        counters[N_ROWS] = 1
        self._store = Store(rows, slots, np.zeros((_FIRST_ROWS, 4), np.int32), counters, scratch)

    @property
    def work(self) -> Work:
        counters = self._store.counters
        kinds = self._store.rows[1 : counters[N_ROWS], KIND]
        return Work(int(np.count_nonzero(kinds != kernel.CELL)), int(counters[N_EDGES]))

    def run(self, memory: int, max_steps: float = np.inf) -> Deductions | None:
        """The forest, or None if it takes more than these bytes, or more steps in all."""
        counters = self._store.counters
        with suppress(MemoryError):
            while counters[STEPS] < max_steps and (not counters[FULL] or self._grow(memory)):
                if kernel.deduce(
                    self._tables, self._store, int(min(counters[STEPS] + _STEPS_AT_A_TIME, max_steps))
                ):
                    return self._forest(memory)
        return None

    def _grow(self, memory: int) -> bool:
        rows, slots, edges, counters, _ = self._store
        if counters[N_ROWS] == len(rows):
            size = min(2 * len(rows), (memory - len(edges) * _EDGE_BYTES) // _ROW_BYTES, 2**30)
            if size <= len(rows):
                return False
            slots = np.zeros(2 << (size - 1).bit_length(), np.int32)
            kernel.rehash(rows, slots)
            rows = _extended(rows, size)
        else:
            size = min(2 * len(edges), (memory - len(rows) * _ROW_BYTES) // _EDGE_BYTES)
            if size <= len(edges):
                return False
            edges = _extended(edges, size)
        counters[FULL] = 0
        self._store = self._store._replace(rows=rows, slots=slots, edges=edges)
        return True

    def _goal(self, rows: Ints) -> int:
        """The row of [S, the input's start, ε], or 0."""
        row = 0
        for kind, a, b in (
            (kernel.CELL, self.pair.input.start, 0),
            (kernel.CALL, self.pair.parsing.start, None),
            (kernel.DONE, None, 0),
        ):
            keys = (rows[:, 1] == (row if a is None else a)) & (rows[:, 2] == (row if b is None else b))
            row = int(np.argmax(keys & (rows[:, KIND] == kind)))
            if not row:
                break
        return row

    def _forest(self, memory: int) -> Deductions | None:
        counters = self._store.counters
        rows, edges = self._store.rows[: counters[N_ROWS]], self._store.edges[: counters[N_EDGES]]
        goal = self._goal(rows)
        useful = _below(goal, edges, len(rows))
        edges = edges[useful[edges[:, 0]]]
        if len(edges) * _USEFUL_EDGE_BYTES + self._store.rows.nbytes + self._store.edges.nbytes > memory:
            return None
        first_item = 1 + self.pair.parsing.n_states + self.pair.input.n_states
        node_of = np.where(useful, first_item + np.cumsum(useful) - 1, NONE)
        parts = [self._deductions(edges, node_of), *self._empty_strings(int(node_of[goal]))]
        heads, lengths, tails, weights = map(np.concatenate, zip(*parts))
        graph = Hypergraph(first_item + int(useful.sum()), heads, offsets_of(lengths), tails, weights)
        return Deductions(graph, self.pair, *_describe(rows, np.flatnonzero(useful)))

    def _deductions(self, edges: Ints, node_of: Ints) -> _Edges:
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
        matched = (scanned >= 0) & (rows[rows[heads, 1], 1] != self._tables.any_word)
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


def _extended(table: Ints, size: int) -> Ints:
    larger = np.zeros((size, table.shape[1]), table.dtype)
    larger[: len(table)] = table
    return larger


def _below(goal: int, edges: Ints, n_rows: int) -> Flags:
    """The rows that the goal was deduced from, itself included."""
    useful = np.zeros(n_rows, np.bool_)
    if goal:
        ends = np.tile(edges[:, 0], 2), np.append(edges[:, 1], edges[:, 3])
        arcs = sparse.csr_matrix((np.ones(len(ends[0]), np.bool_), ends), (n_rows, n_rows))
        useful[breadth_first_order(arcs, goal, return_predecessors=False)] = True
        useful[0] = False
    return useful


def _describe(rows: Ints, items: Ints) -> tuple[Ints, Ints]:
    """The `items` and `cells` of a Deductions, so that the kernel's table can be freed."""
    is_cell = rows[:, KIND] <= kernel.CELL
    cell_of = np.cumsum(is_cell) - 1
    calls = rows[items, 1]
    states = np.where(rows[items, KIND] == kernel.DOTTED, rows[items, 3], NONE)
    described = np.column_stack([rows[calls, 1], cell_of[rows[calls, 2]], cell_of[rows[items, 2]], states])
    return described, np.column_stack([rows[is_cell, 1], cell_of[rows[is_cell, 2]]])
