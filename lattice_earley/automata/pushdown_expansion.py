"""An input grammar written out as a lattice, whose states are the stacks of its automaton."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.pushdown_moves import NONE, Network, beneath, tree_of
from lattice_earley.core.arrays import Ints
from lattice_earley.core.tree import Tree
from lattice_earley.lattice.lattice import SILENT, Lattice

END, START = 0, 1
"""The empty stack, and the one that holds the start symbol."""

Step = tuple[int, int, int]
"""(a stack, an arc of its top state, the stack after it)"""


class Expansion(NamedTuple):
    """Each path of the lattice is one derivation. `arcs` has the network's arc for each of its own."""

    lattice: Lattice
    network: Network
    arcs: Ints

    def input_tree(self, path: Iterable[int]) -> Tree:
        return tree_of(self.network, (~(2 * self.arcs[list(path)])).tolist())[0]


class Stacks:
    """The stacks met so far, by number."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.arcs_of: list[list[int]] = [[] for _ in range(network.n_states + 1)]
        live = network.live_arcs()
        for arc, source in zip(live.tolist(), network.sources[live].tolist()):
            self.arcs_of[source].append(arc)
        self._calls, self._targets = network.calls.tolist(), network.targets.tolist()
        self.cells = [(NONE, END), (network.start, END)]
        """(top, the stack beneath it)"""
        self._numbers = {self.cells[START]: START}

    def follow(self, stack: int, arc: int) -> int:
        """The stack after this arc of its top state."""
        stack = self.cells[stack][1]
        for state in (self._targets[arc], self._calls[arc]):
            if state != NONE:
                cell = (state, stack)
                stack = self._numbers.setdefault(cell, len(self.cells))
                if stack == len(self.cells):
                    self.cells.append(cell)
        return stack

    def expansion(self, steps: Collection[Step]) -> Expansion:
        """The lattice of these steps. Its acoustic scores are the network's weights."""
        network = self.network
        sources, arcs, targets = np.array(list(steps), np.int64).reshape(-1, 3).T
        stacks, states = np.unique(np.concatenate([[END, START], sources, targets]), return_inverse=True)
        sources, targets = states[2:].reshape(2, -1)
        labels = np.where(network.reads[arcs], network.words[arcs], SILENT)
        scores = network.weights[arcs], np.zeros(len(arcs))
        grammar = network.grammar
        lattice = Lattice(
            len(stacks),
            START,
            END,
            sources,
            targets,
            labels,
            *scores,
            grammar.terminals,
            source=grammar.source,
        )
        return Expansion(lattice, network, arcs)


def expand(network: Network) -> Expansion:
    """The whole lattice; see `count_arcs` first."""
    stacks, steps = Stacks(network), []
    for stack, (top, _) in enumerate(stacks.cells):  # which grows meanwhile
        steps += [(stack, arc, stacks.follow(stack, arc)) for arc in stacks.arcs_of[top]]
    return stacks.expansion(steps)


def count_arcs(network: Network, limit: int) -> int | None:
    """The arcs of the whole lattice, silent ones included, or None if they pass the limit.

    The network must not be pooled; a pooled one has no more than this.
    """
    live = network.live_arcs()
    owners = network.owners.tolist()
    own_arcs = np.bincount(network.owners[network.sources[live]], minlength=network.n_states).tolist()
    copies: dict[int, int] = {}
    total = 0
    for owner, states in beneath(network, network.sources[live], network.calls[live], network.targets[live]):
        copies[owner] = sum(1 if state == NONE else copies[owners[state]] for state in states)
        total += copies[owner] * own_arcs[owner]
        if total > limit:
            return None
    return total
