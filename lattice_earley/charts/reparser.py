"""Parses the sentences and lattices that a string search makes up."""

from dataclasses import replace

from lattice_earley.charts.lattice_derivations import Derivations
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.tree import Tree
from lattice_earley.earley.pruning import Limits, fill_chart
from lattice_earley.earley.reading import read
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.strings.prefix import PrefixScorer
from lattice_earley.strings.search import Scored
from lattice_earley.strings.trie import Scorer


class Reparser:
    """Exact if the searched chart `is_whole`. What pruning has left is parsed exactly where that is quick."""

    def __init__(
        self, prepared: PreparedGrammar, unknown_penalty: float, limits: Limits, is_whole: bool
    ) -> None:
        self._prepared, self._unknown_penalty, self.memory_limit = (
            prepared,
            unknown_penalty,
            limits.memory_limit,
        )
        self._limits = limits._replace(exact=is_whole, beam=None, max_items=None)

    def parse(self, lattice: Lattice) -> Derivations:
        """Its acoustic scores are input scores, scaled already."""
        source = read(self._prepared, lattice, ResolvedScales(unknown_penalty=self._unknown_penalty))
        prepared, limits = self._prepared, self._limits
        grammar = prepared.fast if limits.predicts else prepared.plain
        return Derivations(prepared, source, fill_chart(prepared, grammar, source, limits, merge=False))

    def score(
        self,
        words: list[str],
        summed_input: float,
        best_input: float,
        arcs: tuple[int, ...] = (),
        input_tree: Tree | None = None,
    ) -> Scored:
        """Join a string's trees with what the input gives it."""
        chart = self.parse(Lattice.from_words(words))
        found = chart.best()
        penalties, total = found.input_score, chart.log_total
        best = replace(found, input_score=best_input + penalties, arcs=arcs, input_tree=input_tree)
        return Scored(
            best, replace(best, input_score=summed_input + penalties, grammar_score=total - penalties)
        )

    def prefix_scorer(self, input: Scorer, words: list[str]) -> Scorer:
        return PrefixScorer(input, words, self._prepared, self._unknown_penalty, self.memory_limit)
