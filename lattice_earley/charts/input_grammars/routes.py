"""A non-recursive grammar as input: the choice between its automaton, its expansion and pruning."""

from __future__ import annotations

import math
from functools import cached_property

from lattice_earley.automata.pushdown import Pushdown, RecursiveInputError, describe_count, useful_rules
from lattice_earley.automata.pushdown_expansion import Expansion, count_arcs, expand
from lattice_earley.automata.pushdown_moves import build_network
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.input_grammars.expanded_chart import ExpandedChart
from lattice_earley.charts.input_grammars.local_search import search_pruned
from lattice_earley.charts.input_grammars.stack_chart import StackChart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.reparser import Reparser
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.pruning import Limits
from lattice_earley.earley.reading import read
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import ResolvedScales
from lattice_earley.pushdown.deduction import StackParser
from lattice_earley.pushdown.tables import Pair, can_swap, make_pair

_ARC_BYTES = 600  # while it is expanded, and as the lattice parser reduces it
# Beyond these bytes the automaton gets only one part in so many of the limit. What has grown
# that far is nearly always exponential, and filling a large machine would only delay the message.
_AUTOMATON_BYTES, _AUTOMATON_SHARE = 2**31, 5
_SMALL_LATTICE = 2_000  # arcs; and a lattice is small if it is at most so many times its grammar:
_LITTLE_SHARING = 4
_QUICK_LATTICE = 20_000
# The automaton is quick if it takes at most these steps, and so many more for each arc of the input.
_QUICK_STEPS, _QUICK_STEPS_AN_ARC = 3_000_000, 40
_STEPS_AN_EXPANDED_ARC = 50  # about what making and parsing a lattice arc costs, at the least
_INSISTENCE = 4  # how much longer the automaton is given where it was asked for, or is the last hope


def parse_input_grammar(
    prepared: PreparedGrammar, input_grammar: Grammar, scales: ResolvedScales, limits: Limits, route: str
) -> Chart:
    """Intersect the two grammars by this route, which is auto, pda or lattice."""
    routes = _Routes(prepared, input_grammar, scales, limits, route)
    n_arcs, n_own_arcs = routes.n_expanded_arcs, len(routes.pair.input.sources)
    if route != "pda" and n_arcs <= max(_SMALL_LATTICE, _LITTLE_SHARING * n_own_arcs):
        return routes.expanded()
    expands = route != "pda" and n_arcs <= (routes.max_arcs if limits.exact else _QUICK_LATTICE)
    quick = _QUICK_STEPS + _QUICK_STEPS_AN_ARC * n_own_arcs
    budget = (
        math.inf if limits.exact else quick * (_INSISTENCE if route == "pda" and limits.beam is None else 1)
    )
    if expands:
        budget = min(budget, _STEPS_AN_EXPANDED_ARC * n_arcs)
    if route != "lattice" and (chart := routes.automaton(budget, quick)):
        return chart
    if expands:
        return routes.expanded()
    if limits.exact:
        raise routes.too_large()
    pruned = search_pruned(routes.pooled, routes.parse_lattice, limits, routes.max_arcs)
    if route == "auto" and not pruned.parsed and not pruned.exact:
        return routes.automaton(quick * _INSISTENCE, 0) or pruned
    return pruned


class _Routes:
    def __init__(
        self,
        prepared: PreparedGrammar,
        input_grammar: Grammar,
        scales: ResolvedScales,
        limits: Limits,
        route: str,
    ) -> None:
        self._prepared, self._input, self._scales = prepared, input_grammar, scales
        self._limits, self._route = limits, route
        try:
            self._rules = sorted(rule for rules in useful_rules(input_grammar).values() for rule in rules)
        except RecursiveInputError as error:
            raise _with_swap_hint(error, prepared.grammar) from None
        self.pair = make_pair(prepared, build_network(input_grammar, self._rules), scales)
        self.max_arcs = limits.memory_limit // _ARC_BYTES
        n_arcs = count_arcs(self.pair.input, self.max_arcs)
        self.n_expanded_arcs = math.inf if n_arcs is None else n_arcs

    @cached_property
    def pooled(self) -> Pair:
        """The pair whose input has the fewest different stacks."""
        return make_pair(self._prepared, build_network(self._input, self._rules, pooled=True), self._scales)

    def automaton(self, budget: float, quick: float) -> StackChart | None:
        """None if it takes more steps than the budget, or more memory than there is."""
        limits, attempts = self._limits, [(False, budget)]
        if self._route == "auto" and can_swap(self.pair):
            # A right-recursive constituent touches the whole stack, and the swapped parse is polynomial.
            attempts = [(False, min(quick, budget)), (True, budget), *attempts[: budget > quick]]
        memory = min(limits.memory_limit, max(_AUTOMATON_BYTES, limits.memory_limit // _AUTOMATON_SHARE))
        for swapped, steps in attempts:
            stack_parser = StackParser(self.pair, not limits.predicts, swapped)
            if forest := stack_parser.run(memory, steps):
                reparser = Reparser(self._prepared, self._scales.unknown_penalty, limits, True)
                return StackChart(self.pair, forest, stack_parser.work, reparser)
        return None

    def expanded(self) -> ExpandedChart:
        expansion = expand(self.pooled.input)
        return ExpandedChart(self.pooled, expansion, self.parse_lattice(expansion, self._limits), whole=True)

    def parse_lattice(self, expansion: Expansion, limits: Limits) -> LatticeChart:
        prepared = self._prepared
        # The other scales are in the network's weights already.
        scales = ResolvedScales(unknown_penalty=self._scales.unknown_penalty)
        return LatticeChart(prepared, read(prepared, expansion.lattice, scales), limits)

    def too_large(self) -> LimitError:
        size, route = Pushdown(self._input).size, self._route
        faults = ["parsing it as an automaton blows up"] * (route != "lattice")
        faults += [f"it would expand to {describe_count(size.expanded_arcs)} arcs"] * (route != "pda")
        other = "raise --memory-limit" if route == "auto" else "try --input-as auto"
        return LimitError(
            f"this input grammar cannot be parsed exactly within the memory limit: "
            f"{', and '.join(faults)}; use --beam in place of --exact, or {other}",
            self._input.source,
        )


def _with_swap_hint(error: RecursiveInputError, grammar: Grammar) -> RecursiveInputError:
    try:
        useful_rules(grammar)
    except RecursiveInputError:
        return error
    hint = "; the parsing grammar is not recursive, so are the two swapped? The input comes second"
    return RecursiveInputError(error.cause + hint, error.source)
