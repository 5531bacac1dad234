"""The chart of an input grammar that was parsed as a pushdown automaton."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from lattice_earley.automata.pushdown_moves import NONE, tree_of
from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.input_grammars.stack_strings import StackStrings
from lattice_earley.charts.reparser import Reparser
from lattice_earley.core.arrays import Floats, Ints, offsets_of, row_of_each
from lattice_earley.core.errors import DivergenceError, LimitError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.grammar.analysis import list_names
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.hypergraph.derivations import derivations, ranked_edges
from lattice_earley.pushdown.deduction import StackParser
from lattice_earley.pushdown.tables import Pair
from lattice_earley.strings.search import StringResult, StringSpace, unique_derivations

ROOT = 0
_LONGEST_DERIVATION = 5_000_000  # steps; sharing can prove a derivation that no memory holds
_NAMED_STACK_SYMBOLS = 3


class StackChart(Chart):
    """Answers questions from the recorded deductions. `work` is what the parse made.

    A parse that stopped at its best derivation can say little else, so any other question first asks
    `whole` for a finished one.
    """

    def __init__(
        self,
        pair: Pair,
        parser: StackParser,
        reparser: Reparser,
        whole: Callable[[], StackParser | None] | None = None,
    ) -> None:
        self.pair, self._reparser, self._whole = pair, reparser, whole
        self.route = "pda" if parser.pair is pair else "swapped"
        self._n_parsing_leaves = 2 * len(pair.parsing.sources)
        self._read(parser)

    def _read(self, parser: StackParser) -> None:
        self.work, self.left_out, self._forest = parser.work, parser.left_out, parser.deductions()
        self.exact, self._graph = self.left_out == -np.inf, self._forest.graph
        for name in ("_best", "_totals"):
            vars(self).pop(name, None)

    def _finish(self) -> None:
        whole, self._whole = self._whole, None
        if whole is not None and not self.exact and (parser := whole()) is not None:
            self._read(parser)

    @cached_property
    def _best(self) -> tuple[Floats, Ints]:
        return hypergraph.best(self._graph)

    @cached_property
    def _totals(self) -> Floats:
        return hypergraph.totals(self._graph)

    @property
    def best_score(self) -> float:
        return float(self._best[0][ROOT])

    @property
    def parsed(self) -> bool:
        return self.best_score > -np.inf

    @property
    def log_total(self) -> float:
        return self._finite(self._totals, "the sum over derivations")

    def _finite(self, values: Floats, what: str) -> float:
        if values[ROOT] < np.inf:
            return float(values[ROOT])
        graph, parsing = self._graph, self.pair.parsing
        edges, nodes = graph.uses()
        labels = hypergraph.components(graph.n_nodes, graph.heads[edges], nodes)[0]
        infinite = (values[nodes] == np.inf) & hypergraph.reachable(graph, ROOT)[nodes]
        on_cycle = labels[graph.heads[edges]] == labels[nodes]
        inherited = np.isin(labels[nodes], labels[graph.heads[edges[infinite & ~on_cycle]]])
        arcs = self._arcs_used(graph.select(edges[infinite & on_cycle & ~inherited]))[1]
        names = [parsing.grammar.nonterminals[k] for k in np.unique(parsing.owners[parsing.sources[arcs]])]
        raise DivergenceError(
            f"{what} diverges: the unit or empty rules of {list_names(names)} can repeat without losing "
            "weight (--normalize rescales the weights)",
            parsing.grammar.source,
        )

    def _arcs_used(self, graph: hypergraph.Hypergraph) -> tuple[Ints, Ints]:
        """(edge, arc) for each leaf that is an arc of the parsing grammar."""
        is_ours = (graph.tails < 0) & (~graph.tails < self._n_parsing_leaves)
        return row_of_each(graph.offsets)[is_ours], ~graph.tails[is_ours] >> 1

    def failure(self) -> str:
        return "" if self.parsed else explain_failure(self.pair, self.exact)

    def best_derivation(self) -> Hypothesis | None:
        return next(self._derivations(), None)

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        self._finish()
        if unique:
            return unique_derivations(self.best_derivation(), self._strings, self.exact)
        return self._derivations()

    def best_strings(self, k: int = 1, **options: Any) -> StringResult:
        self._finish()
        return super().best_strings(k, **options)

    def _derivations(self) -> Iterator[Hypothesis]:
        if not self.parsed:
            return
        self._finite(self._best[0], "the best score")
        self._check_length()
        for _, leaves in derivations(ROOT, ranked_edges(self._graph, *self._best)):
            yield self._hypothesis(np.array(leaves))

    def _strings(self) -> StringSpace:
        return StackStrings(self, self.pair.input, float(self._totals[ROOT]), self._reparser)

    def _check_length(self) -> None:
        chosen = self._graph.select(self._best[1][self._best[1] >= 0])
        uses = chosen.uses()
        n = chosen.n_nodes
        log_steps = hypergraph.path_totals(
            chosen.heads[uses[0]], uses[1], np.zeros(len(uses[0])), np.zeros(n)
        )
        if log_steps[ROOT] > np.log(_LONGEST_DERIVATION):
            cause = (
                f"the best derivation scores {self._best[0][ROOT]:.6g}, but it has about "
                f"1e{log_steps[ROOT] / np.log(10):.0f} steps, too many to write down"
            )
            raise LimitError(cause, self.pair.input.grammar.source)

    def _hypothesis(self, leaves: Ints) -> Hypothesis:
        parsing, input = self.pair.parsing, self.pair.input
        is_ours = ~leaves < self._n_parsing_leaves
        ours, theirs = leaves[is_ours], leaves[~is_ours] + self._n_parsing_leaves
        our_arcs, their_arcs = ~ours >> 1, ~theirs >> 1
        read = input.words[their_arcs[input.reads[their_arcs]]]
        matched = parsing.words[our_arcs[parsing.reads[our_arcs]]] != self.pair.any_word
        words = [input.grammar.terminals[word] for word in read.tolist()]
        input_score = float(input.weights[their_arcs].sum() + self.pair.penalties[read[matched]].sum())
        grammar_score = float(parsing.weights[our_arcs].sum())
        tree, tags = tree_of(parsing, ours.tolist(), iter(words))
        total = self._totals[ROOT]
        return Hypothesis(
            words=words,
            input_score=input_score,
            grammar_score=grammar_score,
            tree=tree,
            posterior=None if total == np.inf else float(np.exp(min(input_score + grammar_score - total, 0))),
            tags=tags,
            input_tree=tree_of(input, theirs.tolist())[0],
        )

    def rule_counts(self) -> Floats:
        self._finish()
        graph, parsing = self._graph, self.pair.parsing
        if not self.parsed:
            return np.zeros(len(parsing.grammar.rules))
        seeds = np.where(np.arange(graph.n_nodes) == ROOT, -self.log_total, -np.inf)
        counts = hypergraph.edge_counts(graph, self._totals, seeds)
        edges, arcs = self._arcs_used(graph)
        by_rule = np.bincount(parsing.rules[arcs] + 1, counts[edges], len(parsing.grammar.rules) + 1)
        return by_rule[1:].astype(np.float64)

    def forest(self) -> Forest:
        self._finish()
        input = self.pair.input
        graph = self._graph.select(np.flatnonzero(hypergraph.productive_edges(self._graph)))
        useful = hypergraph.reachable(graph, ROOT)
        graph = graph.select(np.flatnonzero(useful[graph.heads]))
        word_of_leaf = np.repeat(np.where(input.reads, input.words, NONE), 2)
        word_of_leaf = np.append(np.full(self._n_parsing_leaves, NONE), word_of_leaf)
        number, is_leaf = np.cumsum(useful) - 1, graph.tails < 0
        tails = number[graph.tails.clip(min=0)]
        tails[is_leaf] = ~word_of_leaf[~graph.tails[is_leaf]]
        kept = ~is_leaf | (tails < 0)
        offsets = offsets_of(np.bincount(row_of_each(graph.offsets)[kept], minlength=len(graph.heads)))
        graph = hypergraph.Hypergraph(
            int(useful.sum()), number[graph.heads], offsets, tails[kept], graph.weights
        )
        return Forest(graph, ROOT, list(input.grammar.terminals), self._names(np.flatnonzero(useful)))

    def _names(self, nodes: Ints) -> list[str]:
        """`NP<x/y>` takes the stack top x to y, each written from the top down and cut short."""
        parsing, cells = self._forest.roles.parsing, self._forest.cells.tolist()
        symbols = [*parsing.state_names(), *(f"word^{text}" for text in parsing.grammar.terminals)]
        stack_symbols = self._forest.roles.input.state_names()
        before_items = [
            self.pair.parsing.grammar.start,
            *(f"{name}<>" for name in symbols[: parsing.n_states]),
        ]
        before_items += [f"empty^{name}" for name in stack_symbols]

        def stack(cell: int, deepest_first: bool) -> str:
            shown: list[str] = []
            while cell and len(shown) <= _NAMED_STACK_SYMBOLS:
                shown.append(stack_symbols[cells[cell][0]] if len(shown) < _NAMED_STACK_SYMBOLS else "etc")
                cell = cells[cell][1]
            return "-".join(shown[::-1] if deepest_first else shown)

        items = self._forest.items[nodes[nodes >= len(before_items)] - len(before_items)].tolist()
        return [before_items[node] for node in nodes[nodes < len(before_items)]] + [
            f"{symbols[symbol if state == NONE else state]}<{stack(x, True)}/{stack(y, False)}>"
            for symbol, x, y, state in items
        ]


def explain_failure(pair: Pair, exact: bool) -> str:
    """Why no string was found that the two grammars have in common."""
    if not exact:
        return "the input grammar is too large to search whole, and the part that was searched has no parse"
    input = pair.input
    used = np.unique(input.words[input.reads])
    lacking = list_names(repr(input.grammar.terminals[word]) for word in used[pair.matches[used] == NONE])
    if input.start in input.sources[input.live_arcs()]:
        cause = "no string of the input grammar is a sentence of the grammar"
        return f"{cause}, which lacks {lacking}" if lacking else cause
    if lacking:
        return f"every string of the input grammar has a word that the grammar lacks: {lacking}"
    return "the input grammar derives no string"
