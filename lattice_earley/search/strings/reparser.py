"""Parses the sentences and lattices that a string search makes up."""

from dataclasses import replace

from lattice_earley.automata.lattice import Lattice, ResolvedScales
from lattice_earley.grammar.forms import Forms
from lattice_earley.parsing.pruning import Effort
from lattice_earley.parsing.reading import read
from lattice_earley.search.lattice_chart import LatticeChart
from lattice_earley.search.strings.prefix import PrefixScorer
from lattice_earley.search.strings.search import Scored
from lattice_earley.search.strings.trie import Scorer
from lattice_earley.tree import Tree


class Reparser:
    """Exact if the searched chart `is_whole`. What pruning has left is parsed exactly where that is quick."""

    def __init__(self, forms: Forms, unknown_penalty: float, effort: Effort, is_whole: bool) -> None:
        self._forms, self._unknown_penalty, self.memory_limit = forms, unknown_penalty, effort.memory_limit
        self._effort = effort._replace(exact=is_whole, beam=None, max_items=None)

    def parse(self, lattice: Lattice) -> LatticeChart:
        """Its acoustic scores are input scores, scaled already."""
        source = read(self._forms, lattice, ResolvedScales(unknown_penalty=self._unknown_penalty))
        return LatticeChart(self._forms, source, self._effort, merge=False)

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
        found = chart.best_derivation()
        assert found is not None
        penalties, total = found.input_score, chart._derivations.log_total
        best = replace(found, input_score=best_input + penalties, arcs=arcs, input_tree=input_tree)
        return Scored(
            best, replace(best, input_score=summed_input + penalties, grammar_score=total - penalties)
        )

    def prefix_scorer(self, input: Scorer, words: list[str]) -> Scorer:
        return PrefixScorer(input, words, self._forms, self._unknown_penalty, self.memory_limit)
