"""Lattices and input grammars in the one form that the n-gram kernel reads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.automata import pushdown_moves
from lattice_earley.automata.pushdown import useful_rules
from lattice_earley.core.arrays import Flags, Floats, Ints, group_by
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import checked_scores, sort
from lattice_earley.lattice.spelling import is_silent
from lattice_earley.ngram.intersection import Intersection
from lattice_earley.ngram.kernel import NONE, UNUSABLE, Graph, Pruning
from lattice_earley.ngram.restriction import any_sentence, one_sentence
from lattice_earley.ngram.tables import ABSENT


class Reading(NamedTuple):
    """What a model makes of each of an input's words."""

    numbers: Ints
    """Its own word, its <unk>, or ABSENT."""
    penalties: Floats
    is_unknown: Flags
    """Whether the classes lack the word too."""
    strays: bool
    """Whether a word that only a class has may be <unk>."""


class Layout(NamedTuple):
    """An input for the kernel, with the model's numbers for words, and the way back from it."""

    graph: Graph
    spelled: Ints
    """For each word node, the input's word, or SILENT."""
    origins: Ints
    """For each edge, the input's, or NONE."""
    nodes: Ints
    """For each further node, the input's, or NONE."""
    moves: Sequence[Any] = ()
    """For each edge, what it does in a class."""


class Input(ABC):
    """An input as a hypergraph with two tails on each edge.

    The first nodes read its `words`, then nothing, then the end of the sentence; its own follow.
    `arcs` has the input's arc for each edge, or NONE, and `labels` the word that the edge reads.
    """

    def __init__(self, words: Sequence[str], n_states: int, name: str | None) -> None:
        self.words, self.name = words, name
        self.empty, self.end, self.first_state = len(words), len(words) + 1, len(words) + 2
        self.root = self.first_state + n_states

    def _lay_out(
        self,
        heads: Ints,
        lefts: Ints,
        rights: Ints,
        scores: Floats,
        others: Sequence[tuple[int, int, int, float]],
    ) -> None:
        """An edge for each of the input's arcs, and others as (head, left, right, score)."""
        columns: list[np.ndarray] = [
            np.concatenate(pair) for pair in zip((heads, lefts, rights, scores), zip(*others))
        ]
        self._first_edge, order = group_by(columns[0], self.root + 1)
        self._lefts, self._rights, self.scores = (column[order] for column in columns[1:])
        self.arcs = np.where(order < len(heads), order, NONE)
        labels = np.minimum(self._lefts, self._rights)
        self.labels = np.where(labels < self.empty, labels, SILENT)

    def graph(self) -> Graph:
        """Each word stands for itself, and the end of the sentence follows them."""
        words = np.append(np.arange(self.empty), [NONE, self.empty])
        return Graph(words, self._first_edge, self._lefts, self._rights, self.scores)

    def layout(self, reading: Reading, end_word: int) -> Layout:
        words = np.append(np.where(reading.numbers == ABSENT, UNUSABLE, reading.numbers), [NONE, end_word])
        scores = self.scores + np.append(reading.penalties, 0.0)[self.labels]
        graph = Graph(words, self._first_edge, self._lefts, self._rights, scores)
        spelled = np.append(np.arange(self.empty), [SILENT, SILENT])
        return Layout(graph, spelled, np.arange(len(scores)), np.arange(self.root + 1))

    def alone(self, memory_limit: int, labels: Sequence[int] | None = None) -> Intersection:
        """The input's own derivations, with no model: all of them, or those of one string."""
        model = any_sentence(self.empty) if labels is None else one_sentence(self.empty, labels)
        return Intersection(self.graph(), model, Pruning(), memory_limit, self.name)

    def longest_run(self, chosen: Flags, memory_limit: int) -> float:
        """The most chosen words in a row in any of its strings."""
        found, none = self.alone(memory_limit), -math.inf
        # For each item: the longest string of chosen words alone, and such a beginning, ending and part.
        leaves = [
            (1.0, 1.0, 1.0, 1.0) if is_chosen else (none, 0.0, 0.0, 0.0) for is_chosen in chosen.tolist()
        ]
        leaves.append((0.0, 0.0, 0.0, 0.0))
        nodes = found.nodes_and_states()[0].tolist()
        runs = [
            leaves[min(node, self.empty)] if node < self.first_state else (none, 0.0, 0.0, 0.0)
            for node in nodes
        ]
        for item, _, left, right in found.ways.tolist():
            (whole, first, last, part), (next_whole, next_first, next_last, next_part) = (
                runs[left],
                runs[right],
            )
            old = runs[item]
            runs[item] = (
                max(old[0], whole + next_whole),
                max(old[1], first, whole + next_first),
                max(old[2], next_last, last + next_whole),
                max(old[3], part, next_part, last + next_first),
            )
        return runs[found.root][3] if found.root != NONE else 0.0

    @abstractmethod
    def trace(self, edges: Ints) -> tuple[list[int], tuple[int, ...], Tree | None]:
        """From a derivation's edges in preorder: its words, and its path or its tree in the input."""

    @abstractmethod
    def state_name(self, state: int) -> str: ...


class LatticeInput(Input):
    """A state derives the paths that lead to it. With `dead_ends`, every state is visited."""

    def __init__(self, lattice: Lattice, scales: ResolvedScales, dead_ends: bool = False) -> None:
        super().__init__(lattice.words, lattice.n_states, lattice.source)
        self.lattice, first = lattice, self.first_state
        sort(lattice)  # refuses cycles
        others = [
            (self.root, first + lattice.end, self.end, 0.0),
            (first + lattice.start, self.empty, self.empty, 0.0),
        ]
        if dead_ends:
            others += [(self.root, state, self.end, -math.inf) for state in range(first, self.root)]
        words = np.where(lattice.labels == SILENT, np.int64(self.empty), lattice.labels).astype(np.int64)
        ends = (states.astype(np.int64) + first for states in (lattice.targets, lattice.sources))
        self._lay_out(next(ends), next(ends), words, checked_scores(lattice, scales), others)

    def trace(self, edges: Ints) -> tuple[list[int], tuple[int, ...], Tree | None]:
        labels, arcs = self.labels[edges[::-1]], self.arcs[edges[::-1]]
        return labels[labels != SILENT].tolist(), tuple(arcs[arcs != NONE].tolist()), None

    def state_name(self, state: int) -> str:
        return f"state{state}"


class GrammarInput(Input):
    """A state derives the rest of its rules. Silence and noise are words only if the model has them."""

    def __init__(self, grammar: Grammar, scales: ResolvedScales, known: Container[str]) -> None:
        rules = sorted(rule for rules in useful_rules(grammar).values() for rule in rules)
        network = self._network = pushdown_moves.build_network(grammar, rules, pooled=True)
        super().__init__(grammar.terminals, network.n_states, grammar.source)
        is_word = np.array([word in known or not is_silent(word) for word in self.words] + [False])
        reads = is_word[network.words]
        calls, targets = (
            np.where(states == pushdown_moves.NONE, self.empty, states + self.first_state)
            for states in (network.calls, network.targets)
        )
        scores = scales.acoustic_scale * network.weights + scales.word_penalty * reads
        whole = self.root, self.first_state + network.start, self.end, 0.0
        self._lay_out(
            network.sources + self.first_state,
            np.where(reads, network.words, calls),
            targets,
            scores,
            [whole],
        )

    def trace(self, edges: Ints) -> tuple[list[int], tuple[int, ...], Tree | None]:
        labels, arcs = self.labels[edges], self.arcs[edges]
        tree, _ = pushdown_moves.tree_of(self._network, (~(2 * arcs[arcs != NONE])).tolist())
        return labels[labels != SILENT].tolist(), (), tree

    @cached_property
    def _names(self) -> list[str]:
        return self._network.state_names()

    def state_name(self, state: int) -> str:
        return self._names[state]
