"""The chart of an input under an n-gram model, and the questions it answers."""

import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from lattice_earley.automata.composition import Product
from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.ngrams.filling import Filler
from lattice_earley.charts.ngrams.inputs import Input, LatticeInput, Reading
from lattice_earley.charts.ngrams.products import ProductStrings, as_forest, as_product, listed_edges
from lattice_earley.core.arrays import Flags, Floats, Ints
from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.pruning import Limits
from lattice_earley.grammar.analysis import list_names
from lattice_earley.ngram.intersection import MAX, SUM, Intersection, OverBudget
from lattice_earley.ngram.kernel import NONE
from lattice_earley.ngram.model import NgramModel
from lattice_earley.ngram.tables import ABSENT
from lattice_earley.strings.search import StringSpace, margin, unique_derivations

_STEPS_FOR_STRINGS = 1_500_000


class NgramChart(Chart):
    """A forest's chart begins with little more than the best derivation, and widens as more are asked for."""

    def __init__(self, model: NgramModel, input: Input, reading: Reading, limits: Limits) -> None:
        self._model, self._input, self._reading, self._limits = model, input, reading, limits
        self._filler = Filler(model.tables, input, reading, limits)
        self._first = self._filler.first()
        if not self._first.best_score < math.inf:
            raise InputError("the scores are too large to be added", self._input.name)
        self.exact = limits.exact or self._first.is_whole
        self.route = None if isinstance(self._input, LatticeInput) else "ngram"
        self.left_out = self._first.left_out
        if not self._first.is_proven:
            self.left_out = min(self.left_out, self._filler.ceiling())

    @property
    def parsed(self) -> bool:
        return self._first.root != NONE

    @cached_property
    def log_total(self) -> float:
        return self._first.log_total

    def failure(self) -> str:
        if self.parsed:
            return ""
        lacking = [
            repr(word) for word, number in zip(self._input.words, self._reading.numbers) if number == ABSENT
        ]
        if not self._filler.has_path():
            return "no parse: the input holds no sentence at all"
        if not lacking:
            return "no parse: the n-gram model gives every sentence of the input probability 0"
        why = ", and has no <unk>" * (self._model.unknown == ABSENT)
        return f"no parse: the n-gram model lacks {list_names(lacking)}{why}"

    def _hypothesis(self, edges: Ints) -> Hypothesis:
        """Scores are added up anew from the input's edges and the words."""
        model, (labels, arcs, input_tree) = self._model, self._input.trace(edges)
        words = [self._input.words[label] for label in labels]
        input_score = math.fsum(self._filler.graph.weights[edges].tolist())
        weights, _ = model.walk(model.start_state, [*self._reading.numbers[labels].tolist(), model.end_word])
        grammar_score = math.fsum(weights.tolist())
        return Hypothesis(
            words=words,
            input_score=input_score,
            grammar_score=grammar_score,
            tree=model.tree(words),
            posterior=math.exp(min(input_score + grammar_score - self.log_total, 0.0)),
            arcs=arcs,
            input_tree=input_tree,
        )

    def best_derivation(self) -> Hypothesis | None:
        return self._hypothesis(self._first.best_edges()) if self.parsed else None

    def _wider(self, found: Intersection) -> Intersection | None:
        if (wider := self._filler.widened(found)) is not None:
            self.left_out = min(self.left_out, wider.left_out)
        return wider

    def _listed(self, found: Intersection, unique: bool) -> Iterator[tuple[Hashable, Hypothesis]]:
        best = self._hypothesis(found.best_edges())  # which refuses what is too long to write
        if unique:
            strings = unique_derivations(best, lambda: self._strings_of(found), True)
            return ((tuple(each.words), each) for each in strings)
        return ((edges.tobytes(), self._hypothesis(edges)) for edges in listed_edges(found))

    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        seen: set[Hashable] = set()
        found = self._first if self.parsed else None
        while found is not None:
            wider = cache(partial(self._wider, found))
            for key, hypothesis in self._listed(found, unique):
                if seen and hypothesis.score + margin(hypothesis.score) < found.left_out and wider():
                    break
                if key not in seen:
                    seen.add(key)
                    yield hypothesis
            found = wider()

    @cached_property
    def _fullest(self) -> Intersection:
        """What strings and forests are read from. It does not depend on what was asked before."""
        if self._first.is_whole or (self.route is None and not self.exact):
            return self._first
        with suppress(OverBudget):
            return self._filler.whole(math.inf if self.exact else _STEPS_FOR_STRINGS)
        return self._filler.widened(self._first) or self._first

    def _strings_of(self, found: Intersection) -> StringSpace:
        def score(labels: tuple[int, ...]) -> tuple[Hypothesis, float]:
            reading = self._filler.reading(labels)
            return self._hypothesis(reading.best_edges()), reading.log_total

        total = found.log_total if found.is_whole else self.log_total
        return ProductStrings(found, self._input, total, score, self._limits.memory_limit)

    def _strings(self) -> StringSpace:
        return self._strings_of(self._fullest)

    def rule_counts(self) -> Floats:
        raise GrammarError("an n-gram model has no rules to count or train", self._model.source)

    def forest(self) -> Forest:
        return as_forest(self._fullest, self._input, self._limits.memory_limit)


class NgramLatticeChart(NgramChart):
    """Also answers the questions about a lattice's arcs."""

    def __init__(self, model: NgramModel, input: Input, reading: Reading, limits: Limits) -> None:
        super().__init__(model, input, reading, limits)
        assert isinstance(input, LatticeInput)
        self.lattice, self._lattice_input = input.lattice, input

    def arc_posteriors(self) -> Floats:
        """For each arc of `lattice`, the share of the total that passes through it."""
        found = self._first
        if not self.parsed:
            return np.zeros(self.lattice.n_arcs)
        shares = np.exp(found.through[:, SUM] - found.inside[found.root])
        arcs = self._input.arcs[found.ways["edge"]] - NONE
        return np.asarray(np.bincount(arcs, shares, self.lattice.n_arcs + 1)[1:].clip(max=1.0))

    def arc_best_scores(self) -> Floats:
        """For each arc of `lattice`, the score of the best derivation that takes it."""
        scores = np.full(self.lattice.n_arcs + 1, -np.inf)
        np.maximum.at(scores, self._input.arcs[self._first.ways["edge"]], self._first.through[:, MAX])
        return scores[:-1]

    def readable_arcs(self) -> Flags:
        """The arcs that have no word, or one that the model reads."""
        return np.append(self._reading.numbers != ABSENT, True)[self.lattice.labels]

    def product(self) -> Product | None:
        """The lattice with its states split by history. Its weights are the model's and the penalties."""
        return as_product(self._first, self._lattice_input, self._reading.penalties) if self.parsed else None
