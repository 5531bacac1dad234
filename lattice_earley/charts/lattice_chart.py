"""The chart of a lattice or a sentence, and the questions it answers."""

import math
import warnings
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.lattice_derivations import Derivations
from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.errors import InputWarning
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.columns import Columns
from lattice_earley.earley.pruning import Filled, Limits, fill_chart
from lattice_earley.earley.reading import Input
from lattice_earley.earley.workspace import OutOfRoom
from lattice_earley.grammar.marks import FIRST_RULE_MARK, marked_rules
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.lattice.reduce import spread_outer
from lattice_earley.strings.search import StringSpace, unique_derivations


class Constituent(NamedTuple):
    """A nonterminal between two input states; in a sentence, state k lies after k words."""

    label: str
    start: int
    end: int
    posterior: float
    """Its expected number of occurrences, which only a unit cycle can raise above 1."""


class LatticeChart(Chart):
    """Answers about single states or nonterminals fill a second chart, in which none is merged or inlined."""

    def __init__(
        self,
        prepared: PreparedGrammar,
        source: Input,
        limits: Limits,
        merge: bool = True,
        inline: bool = True,
    ) -> None:
        self._prepared, self._source, self._limits = prepared, source, limits
        self._filled = self._fill(merge, inline)
        self._columns = self._filled.columns
        self._derivations = Derivations(prepared, source, self._filled.reduced, self._columns)
        self._others: dict[tuple[bool, bool], LatticeChart] = {}
        self.lattice = source.lattice
        self.exact = self._filled.exact

    def _fill(self, merge: bool, inline: bool) -> Filled:
        prepared, as_written = self._prepared, not (inline and self._limits.predicts)
        grammar = (
            prepared.bracketed
            if self._source.bracket_arcs
            else prepared.plain
            if as_written
            else prepared.fast
        )
        return fill_chart(prepared, grammar, self._source, self._limits, merge)

    @property
    def parsed(self) -> bool:
        return self._derivations.best_score > -math.inf

    @property
    def log_total(self) -> float:
        self._require_finite_total()
        return self._derivations.log_total

    def failure(self) -> str:
        from lattice_earley.charts.failure import explain

        return "" if self.parsed else explain(self._prepared, self._source, self._limits.memory_limit)

    def best_derivation(self) -> Hypothesis | None:
        self._prepared.checked(self._derivations.best_score, "the best score")
        return self._derivations.best() if self.parsed else None

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        if unique:
            yield from unique_derivations(self.best_derivation(), self._strings, self.exact)
            return
        if (first := self.best_derivation()) is None:
            return
        yield first
        # Both walks take the first of equal options, so the enumeration begins with the same one.
        yield from islice(self._derivations, 1, None)

    def _strings(self) -> StringSpace:
        from lattice_earley.charts.lattice_strings import LatticeStrings

        return LatticeStrings(self)

    def _refilled(self, merge: bool, inline: bool) -> "LatticeChart":
        """This chart, if it already keeps apart what is asked for; else another that does."""
        plain = (
            self._source.bracket_arcs or self._columns.grammar is self._prepared.fast is self._prepared.plain
        )
        if (merge or not self._filled.reduced.has_twins) and (inline or plain or not self._limits.predicts):
            return self
        if (merge, inline) not in self._others:
            self._others[merge, inline] = self._fill_again(merge, inline)
        return self._others[merge, inline]

    def _fill_again(self, merge: bool, inline: bool) -> "LatticeChart":
        """What an exact chart tells must be exact, however much longer the second chart takes."""
        if self.exact and not self._limits.exact:
            try:
                return LatticeChart(
                    self._prepared, self._source, self._limits._replace(exact=True), merge, inline
                )
            except OutOfRoom:
                message = "posteriors and forests are approximate: exact ones would pass the memory limit"
                warnings.warn(message, InputWarning, stacklevel=4)
        return LatticeChart(self._prepared, self._source, self._limits, merge, inline)

    def _require_finite_total(self) -> None:
        self._prepared.checked(self._derivations.log_total, "the sum over derivations")

    @property
    def _log_worded_share(self) -> float:
        return self._derivations.worded[0] - self.log_total if self.parsed else -math.inf

    @cached_property
    def _through_arcs(self) -> Floats:
        """For each input arc, its log posterior and the best score of a derivation that takes it."""
        reduced, found = self._filled.reduced, self._derivations
        through, outer = np.full((self.lattice.n_arcs, 2), -np.inf), np.full((len(reduced.runs), 2), -np.inf)
        if found.worded[1] > -math.inf:
            outer[self._columns.arcs.arcs["run"]] = self._columns.arc_outer()
            if found.log_total < math.inf:
                outer[:, 0] += self._log_worded_share
        if found.empty[1] > -math.inf:
            total, best = empty_weights(self._columns.grammar, self._columns.grammar.binary.start)
            outer[reduced.empty_run_of[self.lattice.end]] = total - found.log_total, best
        spread_outer(reduced.runs, reduced.links, outer, through)
        return through

    def arc_posteriors(self) -> Floats:
        """For each arc of `lattice`, the share of the total that passes through it."""
        self._require_finite_total()
        chart = self._refilled(merge=False, inline=True)
        return np.asarray(np.exp(chart._through_arcs[:, 0].clip(max=0.0)))

    def _posteriors_by_time(self) -> Floats:
        """As `arc_posteriors`, but arcs with one word and the same times may pool theirs on one of
        them. That spares filling the chart again with no states merged."""
        times = self.lattice.times
        if times is None or not self._filled.reduced.twins_agree(times):
            return self.arc_posteriors()
        self._require_finite_total()
        return np.asarray(np.exp(self._through_arcs[:, 0].clip(max=0.0)))

    def arc_best_scores(self) -> Floats:
        """For each arc of `lattice`, the score of the best derivation that takes it."""
        self._prepared.checked(self._derivations.best_score, "the best score")
        return self._refilled(merge=False, inline=True)._through_arcs[:, 1].copy()

    def rule_counts(self) -> Floats:
        grammar, n_rules = self._columns.grammar, len(self._prepared.grammar.rules)
        if not self.parsed:
            return np.zeros(n_rules)
        graph, uses = grammar.binary.graph, math.exp(self._log_worded_share) * self._columns.outer.counts
        if len(grammar.silent_rules):
            uses[grammar.silent_rules] = self._silent_counts(uses)
        marks = graph.tails <= FIRST_RULE_MARK
        uses_of_marks = uses[row_of_each(graph.offsets)[marks]]
        return np.bincount(marked_rules(graph.tails[marks]), uses_of_marks, n_rules).astype(np.float64)

    def _silent_counts(self, uses: Floats) -> Floats:
        """The expected uses of the rules that derive nothing, from those of the rules above them."""
        grammar, binary = self._columns.grammar, self._columns.grammar.binary
        edges, nodes = binary.graph.uses()
        entering = np.bincount(nodes, uses[edges], binary.graph.n_nodes).astype(np.float64)
        if binary.start in binary.empty:
            entering[binary.empty[binary.start]] += math.exp(self._derivations.empty[0] - self.log_total)
        with np.errstate(divide="ignore", invalid="ignore"):
            seeds = np.log(entering) - grammar.silent_totals
        return hypergraph.edge_counts(grammar.silent_graph, grammar.silent_totals, seeds)

    def constituents(self, threshold: float = 0.0) -> list[Constituent]:
        """Those that hold a word and have a posterior above the threshold, likeliest first.

        Silence belongs to the word before it, and leading silence to the first word.
        """
        chart = self._refilled(merge=False, inline=False)
        columns, names, first = chart._columns, self._prepared.grammar.nonterminals, self._prepared.n_words
        wanted = np.zeros(columns.grammar.n_symbols, np.bool_)
        wanted[first : first + len(names)] = [name not in self._prepared.grammar.hidden for name in names]
        spans, states = columns.spans(wanted), chart._column_states()
        with np.errstate(invalid="ignore"):
            shares = columns.log_inner(spans) + columns.log_outer(spans)[:, 0] + chart._log_worded_share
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
            self._prepared.plain, reduced.arcs, self._limits.settings(), self._limits.memory_limit
        )
        return columns, reduced.column_of

    def _column_states(self) -> Ints:
        """An input state for each column; with brackets, the number of words before it."""
        states = self._filled.states()
        return states - np.searchsorted(sorted(self._source.bracket_arcs), states)

    def forest(self) -> Forest:
        from lattice_earley.charts.lattice_forest import extract_forest

        self._require_finite_total()
        chart = self._refilled(merge=True, inline=False)
        return extract_forest(
            self._prepared, chart._derivations, chart._column_states(), self._limits.memory_limit
        )
