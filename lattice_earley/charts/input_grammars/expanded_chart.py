"""The chart of an input grammar that was expanded, wholly or in part, into a lattice."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lattice_earley.automata.pushdown_expansion import Expansion
from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.input_grammars.stack_chart import explain_failure
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.core.arrays import Floats
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.pushdown.tables import Pair
from lattice_earley.strings.search import StringResult

_SPAN = re.compile(r"<(\d+)-(\d+)>$")


class ExpandedChart(Chart):
    """Puts each question to `lattice_chart`, and turns paths back into derivations of the input."""

    def __init__(
        self, pair: Pair, expansion: Expansion, lattice_chart: LatticeChart, route: str, left_out: float
    ) -> None:
        self.pair, self.expansion, self.lattice_chart = pair, expansion, lattice_chart
        self.route, self.left_out, self.exact = route, left_out, left_out == -math.inf

    @property
    def parsed(self) -> bool:
        return self.lattice_chart.parsed

    @property
    def log_total(self) -> float:
        return self.lattice_chart.log_total

    def failure(self) -> str:
        return "" if self.parsed else explain_failure(self.pair, self.exact)

    def with_input_tree(self, hypothesis: Hypothesis) -> Hypothesis:
        """A hypothesis of `lattice_chart` as one of this chart."""
        return replace(hypothesis, arcs=(), input_tree=self.expansion.input_tree(hypothesis.arcs))

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        return map(self.with_input_tree, self.lattice_chart.derivations(unique))

    def best_strings(self, k: int = 1, **options: Any) -> StringResult:
        found = self.lattice_chart.best_strings(k, **options)
        hypotheses = [self.with_input_tree(hypothesis) for hypothesis in found.hypotheses]
        return found._replace(hypotheses=hypotheses, exact=found.exact and self.exact)

    def rule_counts(self) -> Floats:
        return self.lattice_chart.rule_counts()

    def forest(self) -> Forest:
        """Its names give each lattice state as the top of the stack that it is."""
        forest, (lattice, network, arcs) = self.lattice_chart.forest(), self.expansion
        symbols = network.state_names()
        tops = dict(
            zip(lattice.sources.tolist(), (symbols[state] for state in network.sources[arcs].tolist()))
        )

        def as_tops(span: re.Match[str]) -> str:
            return f"<{tops.get(int(span[1]), '')}/{tops.get(int(span[2]), '')}>"

        return forest._replace(names=[_SPAN.sub(as_tops, name) for name in forest.names])
