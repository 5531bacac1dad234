"""A non-recursive grammar as input: the choice between its automaton, its expansion and pruning."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

from lattice_earley.automata.lattice import ResolvedScales
from lattice_earley.automata.pushdown import Pushdown, RecursiveInputError, describe_count, useful_rules
from lattice_earley.automata.pushdown_expansion import Expansion, count_arcs, expand
from lattice_earley.automata.pushdown_moves import build_network
from lattice_earley.errors import LimitError
from lattice_earley.grammar.rules import Grammar
from lattice_earley.parsing.pruning import Effort
from lattice_earley.parsing.reading import read
from lattice_earley.parsing.stack_parser import StackParser
from lattice_earley.parsing.stack_tables import Pair, can_swap, make_pair
from lattice_earley.search.chart import Chart
from lattice_earley.search.forest_chart import StackChart
from lattice_earley.search.forest_expanded import ExpandedChart
from lattice_earley.search.forest_pruning import search_pruned
from lattice_earley.search.lattice_chart import LatticeChart
from lattice_earley.search.strings.reparser import Reparser

if TYPE_CHECKING:
    from lattice_earley.parser import Parser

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


def parse_input_grammar(parser: Parser, input_grammar: Grammar, scales: ResolvedScales) -> Chart:
    """Intersect the parser's grammar with this one, by the route that the parser's options allow."""
    routes = _Routes(parser, input_grammar, scales)
    route, n_arcs, n_own_arcs = parser.input_as, routes.n_expanded_arcs, len(routes.pair.input.sources)
    if route != "pda" and n_arcs <= max(_SMALL_LATTICE, _LITTLE_SHARING * n_own_arcs):
        return routes.expanded()
    expands = route != "pda" and n_arcs <= (routes.max_arcs if parser.exact else _QUICK_LATTICE)
    quick = _QUICK_STEPS + _QUICK_STEPS_AN_ARC * n_own_arcs
    budget = (
        math.inf if parser.exact else quick * (_INSISTENCE if route == "pda" and parser.beam is None else 1)
    )
    if expands:
        budget = min(budget, _STEPS_AN_EXPANDED_ARC * n_arcs)
    if route != "lattice" and (chart := routes.automaton(budget, quick)):
        return chart
    if expands:
        return routes.expanded()
    if parser.exact:
        raise routes.too_large()
    pruned = search_pruned(routes.pooled, routes.parse_lattice, parser._effort, routes.max_arcs)
    if route == "auto" and not pruned.parsed and not pruned.exact:
        return routes.automaton(quick * _INSISTENCE, 0) or pruned
    return pruned


class _Routes:
    def __init__(self, parser: Parser, input_grammar: Grammar, scales: ResolvedScales) -> None:
        self._parser, self._input, self._scales = parser, input_grammar, scales
        try:
            self._rules = sorted(rule for rules in useful_rules(input_grammar).values() for rule in rules)
        except RecursiveInputError as error:
            raise _with_swap_hint(error, parser.grammar) from None
        self.pair = make_pair(parser._forms, build_network(input_grammar, self._rules), scales)
        self.max_arcs = parser.memory_limit // _ARC_BYTES
        n_arcs = count_arcs(self.pair.input, self.max_arcs)
        self.n_expanded_arcs = math.inf if n_arcs is None else n_arcs

    @cached_property
    def pooled(self) -> Pair:
        """The pair whose input has the fewest different stacks."""
        return make_pair(
            self._parser._forms, build_network(self._input, self._rules, pooled=True), self._scales
        )

    def automaton(self, budget: float, quick: float) -> StackChart | None:
        """None if it takes more steps than the budget, or more memory than there is."""
        parser, attempts = self._parser, [(False, budget)]
        if parser.input_as == "auto" and can_swap(self.pair):
            # A right-recursive constituent touches the whole stack, and the swapped parse is polynomial.
            attempts = [(False, min(quick, budget)), (True, budget), *attempts[: budget > quick]]
        memory = min(parser.memory_limit, max(_AUTOMATON_BYTES, parser.memory_limit // _AUTOMATON_SHARE))
        for swapped, steps in attempts:
            stack_parser = StackParser(self.pair, parser.strategy == "cky", swapped)
            if forest := stack_parser.run(memory, steps):
                reparser = Reparser(parser._forms, self._scales.unknown_penalty, parser._effort, True)
                return StackChart(self.pair, forest, stack_parser.work, reparser)
        return None

    def expanded(self) -> ExpandedChart:
        expansion = expand(self.pooled.input)
        return ExpandedChart(
            self.pooled, expansion, self.parse_lattice(expansion, self._parser._effort), whole=True
        )

    def parse_lattice(self, expansion: Expansion, effort: Effort) -> LatticeChart:
        forms = self._parser._forms
        # The other scales are in the network's weights already.
        scales = ResolvedScales(unknown_penalty=self._scales.unknown_penalty)
        return LatticeChart(forms, read(forms, expansion.lattice, scales), effort)

    def too_large(self) -> LimitError:
        size, route = Pushdown(self._input).size, self._parser.input_as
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
