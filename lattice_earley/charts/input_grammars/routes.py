"""A non-recursive grammar as input: the choice between its automaton, its expansion and pruning."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from lattice_earley.automata.pushdown import Pushdown, RecursiveInputError, describe_count, useful_rules
from lattice_earley.automata.pushdown_expansion import Expansion, count_arcs, expand
from lattice_earley.automata.pushdown_moves import build_network
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.input_grammars.bounded_search import BoundedSearch, quick_bound
from lattice_earley.charts.input_grammars.expanded_chart import ExpandedChart
from lattice_earley.charts.input_grammars.stack_chart import StackChart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.reparser import Reparser
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.pruning import Limits
from lattice_earley.earley.reading import read
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph import graph as hypergraph
from lattice_earley.lattice.lattice import ResolvedScales
from lattice_earley.pushdown.deduction import StackParser
from lattice_earley.pushdown.tables import Pair, can_swap, make_pair

_ARC_BYTES = 600  # while it is expanded, and as the lattice parser reduces it
# Beyond these bytes the automaton gets only one part in so many of the limit. What has grown
# that far is nearly always exponential, and filling a large machine would only delay the message.
_AUTOMATON_BYTES, _AUTOMATON_SHARE = 2**31, 5
_SMALL_LATTICE = 2_000  # arcs; and a lattice is small if it is at most so many times its grammar:
_LITTLE_SHARING = 4
_QUICK_LATTICE, _LARGEST_LATTICE = 20_000, 20_000_000
# The automaton is quick if it takes at most these steps, and so many more for each arc of the input.
_QUICK_STEPS, _QUICK_STEPS_AN_ARC = 3_000_000, 40
_HOPELESS_WORDS = 8  # if a tenth of those steps reads fewer, and under half of a string, the rest are spared
_STEPS_AN_EXPANDED_ARC = 50  # about what making and parsing a lattice arc costs, at the least
_WHOLE_STEPS, _MANY_STEPS = 40_000, 12_000_000
_MAX_ITEMS = 4_000  # for each number of words read, where the user sets no limit
_ROUNDING = 1e-10
_LEAD = 1.0  # nats by which the best parse is ahead of the agenda when a pruned parse stops


def parse_input_grammar(
    prepared: PreparedGrammar, input_grammar: Grammar, scales: ResolvedScales, limits: Limits, route: str
) -> Chart:
    """Intersect the two grammars by this route, which is auto, pda or lattice.

    Only sizes and counts of steps decide the way. The memory limit can do no more than refuse it.
    """
    routes = Routes(prepared, input_grammar, scales, limits)
    try:
        return _follow(routes, limits, route)
    except LimitError as error:
        if not limits.exact:
            raise
        other = "" if route == "auto" else ", or try --input-as auto"
        advice = f", or use --beam in place of --exact{other}"
        raise LimitError(error.cause + advice, input_grammar.source) from None


def _follow(routes: Routes, limits: Limits, route: str) -> Chart:
    if route == "pda":
        if chart := routes.automaton(math.inf) if limits.exact else routes.pruned_automaton():
            return chart
        raise LimitError(
            f"this input grammar cannot be parsed as an automaton: no parse was found in {_MANY_STEPS:,} "
            "steps; try --input-as auto, or a narrower --beam",
            routes.pair.input.grammar.source,
        )
    counted, n_own_arcs = count_arcs(routes.pair.input, _LARGEST_LATTICE), len(routes.pair.input.sources)
    n_arcs = math.inf if counted is None else counted
    is_small = n_arcs <= max(_SMALL_LATTICE, _LITTLE_SHARING * n_own_arcs)
    expands = is_small or n_arcs <= (_LARGEST_LATTICE if limits.exact else _QUICK_LATTICE)
    if route == "auto" and not is_small:
        steps = min(_STEPS_AN_EXPANDED_ARC * n_arcs, _MANY_STEPS + 2 * n_arcs) if expands else math.inf
        steps = steps if limits.exact else min(steps, routes.quick)
        # A right-recursive constituent touches the whole stack, and the swapped parse is polynomial.
        swaps = can_swap(routes.pair)
        if chart := routes.automaton(min(steps, routes.quick) if swaps else steps):
            return chart
        if swaps and (chart := routes.automaton(steps, swapped=True)):
            return chart
    if expands or limits.exact:
        return routes.expanded()
    found = routes.bounded()
    if route == "auto" and not found.parsed and not found.exact:
        return routes.pruned_automaton() or found
    return found


class Routes:
    """The ways to intersect one pair of grammars."""

    def __init__(
        self, prepared: PreparedGrammar, input_grammar: Grammar, scales: ResolvedScales, limits: Limits
    ) -> None:
        self._prepared, self._input, self._scales, self._limits = prepared, input_grammar, scales, limits
        try:
            self._rules = sorted(rule for rules in useful_rules(input_grammar).values() for rule in rules)
        except RecursiveInputError as error:
            raise _with_swap_hint(error, prepared.grammar) from None
        self.pair = make_pair(prepared, build_network(input_grammar, self._rules), scales)
        self.quick = _QUICK_STEPS + _QUICK_STEPS_AN_ARC * len(self.pair.input.sources)

    @cached_property
    def _pooled(self) -> Pair:
        """The pair whose input has the fewest different stacks."""
        return make_pair(self._prepared, build_network(self._input, self._rules, pooled=True), self._scales)

    def _stack_parser(self, swapped: bool = False) -> StackParser:
        limit = self._limits.memory_limit
        memory = min(limit, max(_AUTOMATON_BYTES, limit // _AUTOMATON_SHARE))
        return StackParser(self.pair, memory, not self._limits.predicts, swapped)

    def _stack_chart(self, parser: StackParser) -> StackChart:
        limits = self._limits
        reparser = Reparser(self._prepared, self._scales.unknown_penalty, limits, True)
        whole = None if limits.beam or limits.max_items else partial(self._finished, self.quick)
        return StackChart(self.pair, parser, reparser, whole)

    def _finished(self, steps: float, swapped: bool = False) -> StackParser | None:
        parser = self._stack_parser(swapped)
        if steps <= self.quick and not swapped and not parser.advance(min(self.quick // 10, steps)):
            input = self.pair.input
            longest = hypergraph.best(input.hypergraph(input.reads.astype(np.float64)))[0][input.start]
            if parser.words_read < min(_HOPELESS_WORDS, longest / 2):
                return None
        return parser if parser.advance(steps) else None

    def automaton(self, steps: float, swapped: bool = False) -> StackChart | None:
        """The whole chart, or None if it takes more steps, or plainly would."""
        parser = self._finished(steps, swapped)
        return None if parser is None else self._stack_chart(parser)

    def pruned_automaton(self) -> StackChart | None:
        """Best first: the whole chart if that is quick, else until the best parse within the beam is known.

        A beam that loses every parse is widened. None if the steps run out before there is any.
        """
        parser, steps = self._stack_parser(), _MANY_STEPS
        parser.weigh()
        beam, max_items = self._limits.beam, self._limits.max_items or _MAX_ITEMS
        while steps > 0:
            parser.restart(beam, max_items)
            is_over = parser.advance(_WHOLE_STEPS + _QUICK_STEPS_AN_ARC * len(self.pair.input.sources))
            while not is_over and parser.lead < _LEAD and parser.steps < steps:
                is_over = parser.advance(min(1.1 * parser.steps + 1, steps))
            if (chart := self._stack_chart(parser)).parsed or chart.exact:
                if not chart.proves(chart.best_score):
                    chart.left_out = min(chart.left_out, quick_bound(self._pooled, self._limits.memory_limit))
                return chart
            steps -= parser.steps
            beam, max_items = beam and 2 * beam + 1, 4 * max_items
        return None

    def expanded(self) -> ExpandedChart:
        if count_arcs(self.pair.input, self._limits.memory_limit // _ARC_BYTES) is None:
            size = describe_count(Pushdown(self._input).size.expanded_arcs)
            raise LimitError(
                f"this input grammar would expand to {size} arcs, too many for the memory limit; "
                "raise --memory-limit",
                self._input.source,
            )
        expansion = expand(self._pooled.input)
        chart = self._parse_lattice(expansion, self._limits)
        if chart.exact:
            return ExpandedChart(self._pooled, expansion, chart, "lattice", -math.inf)
        # A beam says nothing of what it dropped. The search with bounds does, and may find more.
        bounded = self.bounded()
        pruned = ExpandedChart(self._pooled, expansion, chart, "lattice", bounded.upper_bound)
        ours, theirs = pruned.best_derivation(), bounded.best_derivation()
        is_worse = theirs is not None and (ours is None or ours.score < theirs.score - _ROUNDING)
        return bounded if is_worse or bounded.exact else pruned

    def bounded(self) -> ExpandedChart:
        return BoundedSearch(self._pooled, self._parse_lattice, self._limits).run()

    def _parse_lattice(self, expansion: Expansion, limits: Limits) -> LatticeChart:
        prepared = self._prepared
        # The other scales are in the network's weights already.
        scales = ResolvedScales(unknown_penalty=self._scales.unknown_penalty)
        return LatticeChart(prepared, read(prepared, expansion.lattice, scales), limits)


def _with_swap_hint(error: RecursiveInputError, grammar: Grammar) -> RecursiveInputError:
    try:
        useful_rules(grammar)
    except RecursiveInputError:
        return error
    hint = "; the parsing grammar is not recursive, so are the two swapped? The input comes second"
    return RecursiveInputError(error.cause + hint, error.source)
