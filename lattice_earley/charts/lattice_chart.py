"""The chart of a lattice or a sentence, and the questions it answers."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.lattice_derivations import Derivations
from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.columns import Columns
from lattice_earley.earley.pruning import Limits, fill_chart
from lattice_earley.earley.reading import Input
from lattice_earley.grammar.marks import FIRST_RULE_MARK, SILENCE, marked_rules
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.lattice.paths import longest_silence
from lattice_earley.strings.search import StringSpace, unique_derivations

_LONG_SILENCE = 500  # arcs in a row
_LOG_ROUNDING = math.log(1e-16)


class Constituent(NamedTuple):
    """A nonterminal between two input states; in a sentence, state k lies after k words."""

    label: str
    start: int
    end: int
    posterior: float
    """Its expected number of occurrences, which only a unit cycle can raise above 1."""


class LatticeChart(Chart):
    """Answers about single states or nonterminals fill a second chart, in which none is merged or inlined.

    Removing silent arcs joins every word to every state that silence reaches from it, which is quadratic
    in a long confusion network whose bins may all be skipped. With `may_read_silence`, a finite-state
    grammar's automaton reads such arcs instead, in linear time and with no pruning.
    """

    def __init__(
        self, prepared: PreparedGrammar, source: Input, limits: Limits, may_read_silence: bool = False
    ) -> None:
        self._prepared, self._source, self._limits, self.lattice = prepared, source, limits, source.lattice
        automaton = self._automaton_for_silence() if may_read_silence and limits.predicts else None
        if automaton is None:
            filled = fill_chart(prepared, self._form(inline=True), source, limits, merge=True)
        else:
            reading = source.reading._replace(silence=prepared.n_words + SILENCE)
            whole = limits._replace(exact=True)
            filled = fill_chart(prepared, automaton, source._replace(reading=reading), whole, merge=False)
        self.packed = Derivations(prepared, source, filled)
        self._others: dict[tuple[bool, CompiledGrammar], Derivations] = {}
        self.exact = filled.exact

    def _automaton_for_silence(self) -> CompiledGrammar | None:
        is_long = self.lattice.n_states > _LONG_SILENCE and self._prepared.recursion.finite_state
        suits = is_long and longest_silence(self.lattice) >= _LONG_SILENCE
        return self._prepared.reading_silence if suits else None

    def _form(self, inline: bool) -> CompiledGrammar:
        if self._source.bracket_arcs:
            return self._prepared.bracketed
        return self._prepared.fast if inline and self._limits.predicts else self._prepared.plain

    def _refilled(self, merge: bool, grammar: CompiledGrammar) -> Derivations:
        """The first chart, if it keeps apart what is asked for; else another, exact if the first is."""
        if grammar is self.packed.columns.grammar and (merge or not self.packed.reduced.has_twins):
            return self.packed
        if (merge, grammar) not in self._others:
            limits = self._limits.beside([self.packed, *self._others.values()][-1].columns)._replace(
                exact=self.exact
            )
            filled = fill_chart(self._prepared, grammar, self._source, limits, merge)
            self._others[merge, grammar] = Derivations(self._prepared, self._source, filled)
        return self._others[merge, grammar]

    @property
    def parsed(self) -> bool:
        return self.packed.best_score > -math.inf

    @property
    def log_total(self) -> float:
        self._require_finite_total()
        return self.packed.log_total

    def failure(self) -> str:
        from lattice_earley.charts.failure import explain

        return "" if self.parsed else explain(self._prepared, self._source, self._limits.memory_limit)

    def best_derivation(self) -> Hypothesis | None:
        self._prepared.checked(self.packed.best_score, "the best score")
        return self.packed.best() if self.parsed else None

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        if unique:
            yield from unique_derivations(self.best_derivation(), self._strings, self.exact)
            return
        if (first := self.best_derivation()) is None:
            return
        yield first
        # Both walks take the first of equal options, so the enumeration begins with the same one.
        yield from islice(self.packed, 1, None)

    def _strings(self) -> StringSpace:
        from lattice_earley.charts.lattice_strings import LatticeStrings

        return LatticeStrings(self._refilled(True, self._form(inline=True)), self._limits)

    def _require_finite_total(self) -> None:
        self._prepared.checked(self.packed.log_total, "the sum over derivations")

    def arc_posteriors(self) -> Floats:
        """For each arc of `lattice`, the share of the total that passes through it."""
        self._require_finite_total()
        unmerged = self._refilled(False, self.packed.columns.grammar)
        return np.asarray(np.exp(unmerged.through_arcs(maxima=False)[0].clip(max=0.0)))

    def posteriors_by_time(self) -> Floats:
        """As `arc_posteriors`, but arcs with one word and the same times may pool theirs on one of
        them, which spares a second chart with no states merged; and what rounding would hide is left out."""
        self._require_finite_total()
        chart = self.packed
        if self.lattice.times is None:
            chart = self._refilled(False, chart.columns.grammar)
        return np.asarray(np.exp(chart.through_arcs(False, _LOG_ROUNDING)[0].clip(max=0.0)))

    def arc_best_scores(self) -> Floats:
        """For each arc of `lattice`, the score of the best derivation that takes it."""
        self._prepared.checked(self.packed.best_score, "the best score")
        return self._refilled(False, self.packed.columns.grammar).through_arcs(maxima=True)[0]

    def rule_counts(self) -> Floats:
        grammar, n_rules = self.packed.columns.grammar, len(self._prepared.graph.heads)
        if not self.parsed:
            return np.zeros(n_rules)
        self._require_finite_total()
        graph, uses = (
            grammar.binary.graph,
            math.exp(self.packed.log_worded_share) * self.packed.columns.outer(counting=True).counts,
        )
        if len(grammar.silent_rules):
            uses[grammar.silent_rules] = self._silent_counts(uses)
        marks = graph.tails <= FIRST_RULE_MARK
        uses_of_marks = uses[row_of_each(graph.offsets)[marks]]
        return np.bincount(marked_rules(graph.tails[marks]), uses_of_marks, n_rules).astype(np.float64)

    def _silent_counts(self, uses: Floats) -> Floats:
        """The expected uses of the rules that derive nothing, from those of the rules above them."""
        grammar, binary = self.packed.columns.grammar, self.packed.columns.grammar.binary
        edges, nodes = binary.graph.uses()
        entering = np.bincount(nodes, uses[edges], binary.graph.n_nodes).astype(np.float64)
        if binary.start in binary.empty:
            entering[binary.empty[binary.start]] += math.exp(self.packed.empty[0] - self.log_total)
        with np.errstate(divide="ignore", invalid="ignore"):
            seeds = np.log(entering) - grammar.silent_totals
        return hypergraph.edge_counts(grammar.silent_graph, grammar.silent_totals, seeds)

    def constituents(self, threshold: float = 0.0) -> list[Constituent]:
        """Those that hold a word and have a posterior above the threshold, likeliest first.

        Silence belongs to the word before it, and leading silence to the first word.
        """
        self._require_finite_total()
        chart = self._refilled(False, self._form(inline=False))
        columns, names, first = chart.columns, self._prepared.grammar.nonterminals, self._prepared.n_words
        wanted = np.zeros(columns.grammar.n_symbols, np.bool_)
        wanted[first : first + len(names)] = [name not in self._prepared.grammar.hidden for name in names]
        spans, states = columns.spans(wanted), chart.column_states()
        with np.errstate(invalid="ignore"):
            shares = (
                columns.log_inner(spans) + columns.log_outer(columns.outer(), spans) + chart.log_worded_share
            )
        labels = [names[symbol - first] for symbol in spans.symbols.tolist()]
        fields = states[spans.starts], states[spans.ends], np.exp(shares)
        found = map(Constituent, labels, *(field.tolist() for field in fields))
        return sorted(
            (each for each in found if each.posterior > threshold), key=lambda each: -each.posterior
        )

    def inside(self, nonterminal: str, start: int, end: int) -> float:
        """The log weight with which a nonterminal predicted at state `start` derives the input up to `end`.

        The states are those of `constituents`. Where it is not predicted, the result is log 0.
        """
        if nonterminal not in self._prepared.grammar.nonterminals:
            raise KeyError(f"the grammar has no nonterminal {nonterminal!r}")
        if not (0 <= start < self.lattice.n_states and 0 <= end < self.lattice.n_states):
            raise IndexError(f"the input's states are 0 to {self.lattice.n_states - 1}")
        symbol = self._prepared.n_words + self._prepared.grammar.nonterminals.index(nonterminal)
        columns, column_of = self._whole
        if start == end:
            weight = empty_weights(columns.grammar, symbol)[0]
        elif min(column_of[start], column_of[end]) < 0:
            weight = -math.inf
        else:
            weight = columns.inner(symbol, int(column_of[start]), int(column_of[end]))[0]
        return self._prepared.checked(weight, "the inside probability")

    @cached_property
    def _whole(self) -> tuple[Columns, Ints]:
        reduced = self._source.reduced(self._limits.memory_limit, merge=False, keep_all=True)
        columns = Columns(
            self._prepared.plain,
            reduced.arcs,
            self._limits.settings()._replace(looks_beyond=False),
            self._limits.memory_limit,
            held=self.packed.columns.nbytes,
        )
        return columns, reduced.column_of

    def forest(self) -> Forest:
        from lattice_earley.charts.lattice_forest import extract_forest

        self._require_finite_total()
        return extract_forest(self._refilled(True, self._form(inline=False)))

    def forest_within(self, beam: float) -> Forest:
        """The edges of the derivations within `beam` nats of the best, with maxima for weights.

        It is acyclic, an edge has at most two tails, and its nodes have no names.
        """
        from lattice_earley.charts.lattice_forest import forest_within

        self._prepared.checked(self.packed.best_score, "the best score")
        return forest_within(self.packed, beam)
