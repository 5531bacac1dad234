"""The sentences of a repair chart: each one's best derivation, their sums, and the forest of them all."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lattice_earley.charts.chart import Forest
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.lattice_derivations import Node, Run, Span
from lattice_earley.charts.repair.grammar import RepairGrammar
from lattice_earley.charts.repair.lattice import Edited
from lattice_earley.core.arrays import offsets_of, row_of_each
from lattice_earley.core.errors import LimitError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.pruning import Limits
from lattice_earley.earley.reading import Input
from lattice_earley.grammar.marks import FIRST_RULE_MARK, deferred, marked_rules, reduce_mark
from lattice_earley.hypergraph.distinct import distinct_derivations
from lattice_earley.hypergraph.graph import Hypergraph, productive_edges
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import log_mass
from lattice_earley.lattice.reduce import UNUSABLE, Reading

_BYTES_PER_STATE = _BYTES_PER_EDGE = 600  # as Python objects


class Sentences:
    """Reads the chart of the edited lattice as a hypergraph in which inserted words are leaves too."""

    def __init__(self, prepared: RepairGrammar, edited: Edited, chart: LatticeChart, limits: Limits) -> None:
        self._prepared, self._edited, self._limits = prepared, edited, limits
        self._found, self._reduced = chart.packed, chart.packed.reduced

    def _check_size(self, size: int) -> None:
        if size > self._limits.memory_limit:
            cause = "listing the repairs would pass the memory limit; ask for fewer, or prune with --beam"
            raise LimitError(cause, self._edited.lattice.source)

    def _leaf(self, leaf: int) -> tuple[int, float]:
        """Its label in the edited lattice, SILENT if it is no word of the sentence; and its weight."""
        if leaf <= self._found.first_link_leaf:
            link = self._reduced.links[self._found.first_link_leaf - leaf]
            label = int(self._edited.lattice.labels[link["arc"]])
            return SILENT if label == self._prepared.junk else label, float(link["weight"])
        if leaf > FIRST_RULE_MARK:
            return SILENT, 0.0
        rule = int(marked_rules(np.array(leaf)))
        return self._prepared.inserted_by.get(rule, SILENT), float(self._prepared.graph.weights[rule])

    def _is_open(self, terminal: int) -> bool:
        return 0 <= terminal < self._prepared.junk and not self._prepared.spelled[terminal]

    def _word_of(self, tail: Node) -> str | None:
        label = SILENT
        if isinstance(tail, int) and tail < 0:
            label = self._leaf(tail)[0]
        elif isinstance(tail, Span) and tail.symbol < self._prepared.junk and not self._is_open(tail.symbol):
            label = tail.symbol
        return None if label == SILENT else self._edited.lattice.words[label]

    def _has_choices(self, tail: Node) -> bool:
        if isinstance(tail, Run):
            return self._is_open(int(self._reduced.runs["word"][tail.number]))
        if isinstance(tail, int):
            return tail in self._inserting
        return tail is None or tail.symbol != self._prepared.junk

    @cached_property
    def _inserting(self) -> set[int]:
        """The silent nodes that can insert a word. The others may have endless derivations, all alike."""
        graph = self._found.columns.grammar.silent_graph
        marks = [reduce_mark(rule) for rule in self._prepared.inserted_by]
        uses = (graph.tails >= 0) | np.isin(graph.tails, [*marks, *map(deferred, marks)])
        heads, n = graph.heads[row_of_each(graph.offsets)[uses]], np.count_nonzero(uses)
        links = Hypergraph(graph.n_nodes, heads, np.arange(n + 1), graph.tails[uses], np.zeros(n))
        return set(heads[productive_edges(links)].tolist())

    def distinct(self, deadline: float = math.inf) -> Iterator[Hypothesis]:
        """The best derivation of each sentence, best first, in the terms of the edited lattice."""

        def check(n_states: int) -> None:
            self._check_size(n_states * _BYTES_PER_STATE)
            if time.monotonic() >= deadline:
                raise TimeoutError

        found = self._found
        for listed in distinct_derivations(None, found.edges_of, self._word_of, self._has_choices, check):
            leaves = np.array(listed, np.int64)
            is_link = leaves <= found.first_link_leaf
            yield found.hypothesis(leaves[~is_link], found.first_link_leaf - leaves[is_link])

    def _alignments(self, labels: list[int]) -> float:
        """The input score of a sentence, summed over all its paths and edits.

        After k words there are two copies of the lattice: words are inserted in the first, and
        passed over in the second, so that each alignment is one path.
        """
        edited, n = self._edited.lattice, self._edited.lattice.n_states
        passed = np.flatnonzero((edited.labels == SILENT) | (edited.labels == self._prepared.junk))
        states, parts = np.arange(n), []
        for position, label in enumerate([*labels, None]):
            first, second, following = 2 * position * n, (2 * position + 1) * n, (2 * position + 2) * n
            parts.append((states + first, states + second, np.zeros(n)))
            parts.append(
                (edited.sources[passed] + second, edited.targets[passed] + second, edited.acoustic[passed])
            )
            if label is not None:
                read = np.flatnonzero(edited.labels == label)
                parts.append(
                    (edited.sources[read] + second, edited.targets[read] + following, edited.acoustic[read])
                )
                cost = self._prepared.insertions[label] if label < self._prepared.junk else math.inf
                parts.append((states + first, states + following, np.full(n, -cost)))
        sources, targets, scores = map(np.concatenate, zip(*parts))
        silent, zeros = np.full(len(scores), SILENT), np.zeros(len(scores))
        product = Lattice(
            following, edited.start, edited.end + second, sources, targets, silent, scores, zeros, []
        )
        return log_mass(product, ResolvedScales())

    def _trees(self, labels: list[int]) -> float:
        """The grammar score of a sentence, summed over all its trees."""
        chain = Lattice.from_words(map(str, range(len(labels))))
        reading = Reading(self._edited.terminals[labels], np.zeros(len(labels)), UNUSABLE)
        source = Input(chain, ResolvedScales(), np.zeros(len(labels)), reading)
        return LatticeChart(self._prepared.strict, source, self._limits).log_total

    def summed(self, hypothesis: Hypothesis, labels: list[int]) -> Hypothesis:
        """With the scores of its sentence, which these labels spell."""
        return replace(hypothesis, input_score=self._alignments(labels), grammar_score=self._trees(labels))

    def forest(self, parsed: bool) -> Forest:
        nodes: list[Node] = [None]
        numbers: dict[Node, int] = {None: 0}
        heads, weights, tails = [], [], list[list[int]]()
        for head, node in enumerate(nodes if parsed else ()):
            scores, tails_of = self._found.edges_of(node)
            for rank in range(len(scores)):
                weight, listed = 0.0, []
                for tail in tails_of(rank):
                    if isinstance(tail, int) and tail < 0:
                        label, added = self._leaf(tail)
                        weight += added
                        listed += [~label] * (label != SILENT)
                    else:
                        if numbers.setdefault(tail, len(nodes)) == len(nodes):
                            nodes.append(tail)
                        listed.append(numbers[tail])
                heads.append(head)
                weights.append(weight)
                tails.append(listed)
            self._check_size(len(heads) * _BYTES_PER_EDGE)
        flat = np.array([tail for listed in tails for tail in listed], np.int64)
        offsets = offsets_of([len(listed) for listed in tails])
        graph = Hypergraph(
            len(nodes), np.array(heads, np.int64), offsets, flat, np.array(weights, np.float64)
        )
        names = [self._prepared.strict.grammar.start, *(f"part{number}" for number in range(1, len(nodes)))]
        return Forest(graph, 0, list(self._edited.lattice.words), names)
