"""How much of the product with an n-gram model is made."""

import math
from contextlib import suppress

import numpy as np

from lattice_earley.charts.ngrams.inputs import Input, LatticeInput
from lattice_earley.earley.pruning import Limits
from lattice_earley.ngram.intersection import Intersection, OverBudget
from lattice_earley.ngram.kernel import NONE, Graph, Pruning
from lattice_earley.ngram.restriction import Restricted, optimistic, restrict
from lattice_earley.ngram.tables import Tables

# In steps of the kernel. Storing is what costs, so a proof that stores little may take more of them.
_WHOLE_FOREST_STEPS = 300_000
_QUICK_STEPS, _QUICK_STEPS_AN_EDGE = 15_000_000, 200
_PATIENCE = 8
_FIRST_MARGIN, _POSTERIOR_MARGIN, _WIDEST_MARGIN = 4.0, 16.0, 128.0
_WIDENING = 4
_WHOLE = Pruning()


class Filler:
    """Makes the products of one input."""

    def __init__(self, tables: Tables, input: Input, graph: Graph, limits: Limits) -> None:
        self.input, self._limits, is_word = input, limits, graph.words >= 0
        self._model = restrict(tables, graph.words[is_word])
        self.graph = graph._replace(
            words=np.where(is_word, self._model.vocabulary.searchsorted(graph.words), graph.words)
        )
        self._budget = (
            math.inf if limits.exact else _QUICK_STEPS + _QUICK_STEPS_AN_EDGE * len(self.graph.weights)
        )

    def _run(
        self, pruning: Pruning, budget: float = math.inf, model: Restricted | None = None
    ) -> Intersection:
        limit, name = self._limits.memory_limit, self.input.name
        return Intersection(self.graph, model or self._model, pruning, limit, name, budget)

    def whole(self, budget: float = math.inf) -> Intersection:
        return self._run(_WHOLE, budget)

    def first(self) -> Intersection:
        """With a parse, if there is one. A lattice keeps more than a forest, for its posteriors' sake."""
        limits, is_lattice = self._limits, isinstance(self.input, LatticeInput)
        if limits.beam or limits.max_items:
            margin = float(limits.beam or _POSTERIOR_MARGIN) if is_lattice else 0.0
            cap = min(limits.max_items or _WHOLE.max_items, _WHOLE.max_items)
            return self._parsed(Pruning(margin, margin, float(limits.beam or math.inf), int(cap)))
        with suppress(OverBudget):
            return self.whole(self._budget if is_lattice else _WHOLE_FOREST_STEPS)
        if limits.exact:
            return self._run(Pruning(way_margin=0.0))
        found = self._best_only()
        while is_lattice and found.pruning.way_margin < _POSTERIOR_MARGIN and (wider := self.widened(found)):
            found = wider
        return found

    def _best_only(self) -> Intersection:
        """Proven, unless that is too much work; then with as many items in a cell as the work allows."""
        with suppress(OverBudget):
            return self._run(Pruning(0.0, 0.0), _PATIENCE * self._budget)
        found = self._parsed(Pruning(0.0, 0.0, max_items=1))
        with suppress(OverBudget):
            while not found.is_proven and (cap := _WIDENING * found.pruning.max_items) < _WHOLE.max_items:
                other = self._run(found.pruning._replace(max_items=cap), self._budget)
                if other.root == NONE:
                    break
                found = other
        return found

    def _parsed(self, pruning: Pruning) -> Intersection:
        """Only a weight of 0 in the model can make a beam lose every parse."""
        found = self._run(pruning)
        return found if found.root != NONE or found.is_whole else self._run(Pruning(*pruning[:2]))

    def widened(self, found: Intersection) -> Intersection | None:
        """One with the same best score and more derivations; None if there is none, or it takes too long."""
        pruning = found.pruning
        if found.is_whole or pruning.way_margin == math.inf:
            return None
        margin = max(2 * pruning.way_margin, _FIRST_MARGIN)
        margin = margin if margin <= _WIDEST_MARGIN else math.inf
        # A wider chart takes about twice the steps, and is not begun in vain.
        with suppress(OverBudget):
            if 2 * found.steps <= self._budget:
                wider = self._run(pruning._replace(item_margin=margin, way_margin=margin), self._budget)
                return wider if wider.best_score == found.best_score else None
        return None

    def ceiling(self) -> float:
        """The best score if each word had the history that suits it best."""
        return self._run(Pruning(way_margin=0.0), model=optimistic(self._model)).best_score
