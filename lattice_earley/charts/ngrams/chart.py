"""The chart of an input under an n-gram model, and the questions it answers."""

import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from lattice_earley.automata.composition import Product
from lattice_earley.charts.chart import Chart, Forest
from lattice_earley.charts.ngrams.filling import Filler
from lattice_earley.charts.ngrams.inputs import Input, LatticeInput, Reading
from lattice_earley.charts.ngrams.products import ProductStrings, as_forest, as_product, listed_edges
from lattice_earley.charts.ngrams.tagging import Tagger, tagged, tree_steps
from lattice_earley.core.arrays import Flags, Floats, Ints
from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.earley.pruning import Limits
from lattice_earley.grammar.analysis import list_names
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.ngram.intersection import MAX, SUM, Intersection, OverBudget
from lattice_earley.ngram.kernel import NONE
from lattice_earley.ngram.model import NgramModel
from lattice_earley.ngram.tables import ABSENT
from lattice_earley.strings.search import Scored, StringSpace, margin, unique_derivations

_STEPS_FOR_STRINGS = 1_500_000


class NgramChart(Chart):
    """A forest's chart begins with little more than the best derivation, and widens as more are asked for."""

    def __init__(
        self, model: NgramModel, input: Input, reading: Reading, limits: Limits, tagger: Tagger | None = None
    ) -> None:
        self._model, self._input, self._reading, self._limits = model, input, reading, limits
        self._tagger, end_word = tagger, model.end_word
        self._layout = tagged(input, reading, tagger, end_word) if tagger else input.layout(reading, end_word)
        self._filler = Filler(model.tables, input, self._layout.graph, limits)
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
        if self._input.alone(self._limits.memory_limit).root == NONE:
            return "no parse: the input holds no sentence at all"
        if not lacking:
            return "no parse: the n-gram model gives every sentence of the input probability 0"
        why = ", and has no <unk>" * (self._model.unknown == ABSENT)
        return f"no parse: the n-gram model lacks {list_names(lacking)}{why}"

    def _hypothesis(self, edges: Ints) -> Hypothesis:
        """Scores are added up anew from the input's edges and the words."""
        model, layout, origins = self._model, self._layout, self._layout.origins[edges]
        labels, arcs, input_tree = self._input.trace(origins[origins != NONE])
        words, numbers = (
            [self._input.words[label] for label in labels],
            self._reading.numbers[labels].tolist(),
        )
        tree, tags, in_classes = model.tree(words), tuple[str, ...](), 0.0
        if self._tagger:
            made = (layout.moves[edge] for edge in edges[origins == NONE].tolist())
            moves = [next(made) if self._tagger.members[label] else None for label in labels]
            numbers = [move.opens if move else number for move, number in zip(moves, numbers)]
            in_classes = math.fsum(move.log_weight for move in moves if move)
            tree, tags = self._tagger.trees.build_from_steps(tree_steps(model.start, words, moves))
        input_score = math.fsum([*layout.graph.weights[edges].tolist(), -in_classes])
        weights, _ = model.walk(model.start_state, [*(k for k in numbers if k != NONE), model.end_word])
        grammar_score = math.fsum([*weights.tolist(), in_classes])
        return Hypothesis(
            words=words,
            input_score=input_score,
            grammar_score=grammar_score,
            tree=tree,
            tags=tags,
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

    def _scored(self, labels: tuple[int, ...]) -> Scored:
        """Given the string, the input's derivations and the model's have nothing to do with each other."""
        own = self._input.alone(self._limits.memory_limit, labels)
        if self._tagger is None:
            best = self._hypothesis(own.best_edges())
            total = best.grammar_score
        else:
            words = Lattice.from_words("" for _ in labels)
            sentence = LatticeInput(
                replace(words, labels=np.array(labels), words=self._input.words), ResolvedScales()
            )
            limits = self._limits._replace(exact=True, beam=None, max_items=None)
            chart = NgramChart(self._model, sentence, self._reading, limits, self._tagger)
            best = next(chart.derivations())
            total, (_, arcs, input_tree) = (
                chart.log_total - best.input_score,
                self._input.trace(own.best_edges()),
            )
            best = replace(
                best, input_score=best.input_score + own.best_score, arcs=arcs, input_tree=input_tree
            )
        summed = best.input_score + own.log_total - own.best_score
        return Scored(best, replace(best, input_score=summed, grammar_score=total))

    def _strings_of(self, found: Intersection) -> StringSpace:
        total = found.log_total if found.is_whole else self.log_total
        return ProductStrings(
            found, self._input, self._layout, total, self._scored, self._limits.memory_limit
        )

    def _strings(self) -> StringSpace:
        return self._strings_of(self._fullest)

    def rule_counts(self) -> Floats:
        raise GrammarError("an n-gram model has no rules to count or train", self._model.source)

    def forest(self) -> Forest:
        return as_forest(self._fullest, self._input, self._layout, self._limits.memory_limit)


class NgramLatticeChart(NgramChart):
    """Also answers the questions about a lattice's arcs."""

    _input: LatticeInput

    @property
    def lattice(self) -> Lattice:
        return self._input.lattice

    @cached_property
    def _arc_of_way(self) -> Ints:
        return np.append(self._input.arcs, NONE)[self._layout.origins[self._first.ways["edge"]]]

    def arc_posteriors(self) -> Floats:
        """For each arc of `lattice`, the share of the total that passes through it."""
        found = self._first
        if not self.parsed:
            return np.zeros(self.lattice.n_arcs)
        shares = np.exp(found.through[:, SUM] - found.inside[found.root])
        return np.asarray(
            np.bincount(self._arc_of_way - NONE, shares, self.lattice.n_arcs + 1)[1:].clip(max=1.0)
        )

    def arc_best_scores(self) -> Floats:
        """For each arc of `lattice`, the score of the best derivation that takes it."""
        scores = np.full(self.lattice.n_arcs + 1, -np.inf)
        np.maximum.at(scores, self._arc_of_way, self._first.through[:, MAX])
        return scores[:-1]

    def readable_arcs(self) -> Flags | None:
        """The arcs that have no word, or one that the model reads. None if that depends on their path."""
        is_readable = self._reading.numbers != ABSENT
        if self._tagger and (self._tagger.members & ~is_readable).any():
            return None
        return np.append(is_readable, True)[self.lattice.labels]

    def product(self) -> Product | None:
        """The lattice with its states split by history. Its weights are the model's and the penalties."""
        return as_product(self._first, self._input, self._layout) if self.parsed else None
