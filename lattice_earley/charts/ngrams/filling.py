"""How much of the product with an n-gram model is made."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lattice_earley.charts.ngrams.inputs import Input, LatticeInput
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.earley.pruning import DEFAULT_BEAM, Limits
from lattice_earley.ngram.intersection import Intersection, OverBudget
from lattice_earley.ngram.kernel import NONE, UNUSABLE, Pruning
from lattice_earley.ngram.restriction import Restricted, any_sentence, one_sentence, optimistic, restrict
from lattice_earley.ngram.tables import ABSENT, Tables

# Steps of the kernel. A lattice is made whole if at all possible, since its posteriors are often wanted.
_QUICK_STEPS, _QUICK_STEPS_AN_EDGE = 50_000_000, 200
_WHOLE_FOREST_STEPS = 300_000
_FIRST_MARGIN, _WIDEST_MARGIN = 4.0, 128.0
_WIDENING = 4
_WHOLE = Pruning()


class Filler:
    """Makes the products of one input, given the model's number for each of its words."""

    def __init__(
        self, tables: Tables, input: Input, numbers: Ints, penalties: Floats, limits: Limits
    ) -> None:
        self.input, self._limits, self.penalties = input, limits, penalties
        self._model = restrict(tables, numbers[numbers != ABSENT])
        own = np.where(numbers == ABSENT, UNUSABLE, self._model.vocabulary.searchsorted(numbers))
        self.graph = input.graph(own, self._model.end_word, penalties)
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
        """With a parse, if there is one."""
        limits, is_lattice = self._limits, isinstance(self.input, LatticeInput)
        margin = (limits.beam or DEFAULT_BEAM) if is_lattice else 0.0
        if limits.beam or limits.max_items:
            cap = min(limits.max_items or _WHOLE.max_items, _WHOLE.max_items)
            return self._parsed(Pruning(margin, margin, float(limits.beam or math.inf), int(cap)))
        with suppress(OverBudget):
            return self.whole(self._budget if is_lattice else _WHOLE_FOREST_STEPS)
        if limits.exact:
            return self._run(Pruning(way_margin=0.0))
        with suppress(OverBudget):
            return self._run(Pruning(margin, margin), self._budget)
        found = self._parsed(Pruning(margin, margin, max_items=1))
        with suppress(OverBudget):
            while (
                found.left_out > found.best_score and found.pruning.max_items < _WHOLE.max_items // _WIDENING
            ):
                wider = found.pruning._replace(max_items=_WIDENING * found.pruning.max_items)
                if (other := self._run(wider, self._budget)).root == NONE:
                    break
                found = other
        return found

    def _parsed(self, pruning: Pruning) -> Intersection:
        """Only a weight of 0 in the model can make a beam lose every parse."""
        found = self._run(pruning)
        return found if found.root != NONE or found.is_whole else self._run(Pruning(*pruning[:2]))

    def widened(self, found: Intersection) -> Intersection | None:
        """One that holds more derivations; None if there is none, or it is too much work."""
        pruning = found.pruning
        if found.is_whole or pruning.way_margin == math.inf:
            return None
        margin = max(2 * pruning.way_margin, _FIRST_MARGIN)
        margin = margin if margin <= _WIDEST_MARGIN else math.inf
        with suppress(OverBudget):
            return self._run(pruning._replace(item_margin=margin, way_margin=margin), self._budget)
        return None

    def ceiling(self) -> float:
        """The best score if each word had the history that suits it best."""
        return self._run(Pruning(way_margin=0.0), model=optimistic(self._model)).best_score

    def has_path(self) -> bool:
        """Whether the input derives anything, whatever the model says."""
        model = any_sentence(len(self.input.words))
        graph = self.input.graph(np.arange(len(self.input.words)), model.end_word)
        return Intersection(graph, model, _WHOLE, self._limits.memory_limit, self.input.name).root != NONE

    def reading(self, labels: Sequence[int]) -> Intersection:
        """The input's own derivations of one string."""
        model = one_sentence(len(self.input.words), labels)
        graph = self.input.graph(np.arange(len(self.input.words)), model.end_word, self.penalties)
        return Intersection(graph, model, _WHOLE, self._limits.memory_limit, self.input.name)
