"""What `Parser` does when its grammar is an n-gram model."""

import math
import warnings
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate

import numpy as np

from lattice_earley.charts.chart import Chart
from lattice_earley.charts.input_grammars.routes import parse_input_grammar
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.ngrams.chart import NgramChart, NgramLatticeChart
from lattice_earley.charts.ngrams.classes import Classes
from lattice_earley.charts.ngrams.filling import Filler
from lattice_earley.charts.ngrams.inputs import GrammarInput, Input, LatticeInput, Reading
from lattice_earley.charts.ngrams.state import NgramState, Walker
from lattice_earley.charts.ngrams.tagging import TooManyStacks
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import InputWarning
from lattice_earley.core.stopwatch import set_up
from lattice_earley.earley.prefixes import Prefixes, forward_probabilities
from lattice_earley.earley.pruning import Limits
from lattice_earley.earley.reading import read
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.ngram.model import NgramModel
from lattice_earley.ngram.tables import ABSENT


class NgramParser:
    """A word that only a class has belongs in that class. Where that leaves no parse, it may be <unk> too."""

    def __init__(self, model: NgramModel, limits: Limits) -> None:
        self._model, self._limits = model, limits
        self._walkers: dict[float, Walker] = {}

    @cached_property
    @set_up()
    def _classes(self) -> Classes | None:
        return Classes(self._model, self._limits.memory_limit) if self._model.fillings else None

    @cached_property
    def _words(self) -> Container[str]:
        return self._model.word_ids | self._classes.word_ids if self._classes else self._model.word_ids

    def _readings(self, words: Sequence[str], unknown_penalty: float) -> Iterator[Reading]:
        """The ways to read the words, in the order to try them."""
        model, numbers = self._model, self._model.numbers(words)
        is_listed = np.zeros(len(words), np.bool_)
        if self._classes:
            numbers[np.isin(numbers, list(model.class_names))] = ABSENT
            is_listed[:] = [word in self._classes.word_ids for word in words]
        is_lacking = numbers == ABSENT
        is_unknown = is_lacking & ~is_listed
        unknown = model.unknown if unknown_penalty > -math.inf else ABSENT
        for strays, chosen in ((False, is_unknown), (True, is_lacking)):
            penalties = np.where(chosen, unknown_penalty, 0.0)
            yield Reading(np.where(chosen, unknown, numbers), penalties, is_unknown, strays)
            if unknown == ABSENT or not (is_lacking & is_listed).any():
                break

    def parse(
        self,
        source: Lattice | Grammar,
        scales: ResolvedScales,
        route: str = "auto",
    ) -> Chart:
        input: Input
        if isinstance(source, Lattice):
            input = LatticeInput(source, scales)
        else:
            input = GrammarInput(source, scales, self._words)
            if route != "auto":
                message = f"--input-as {route} is ignored: an n-gram model reads an input grammar as it is"
                warnings.warn(message, InputWarning, stacklevel=3)
        for reading in self._readings(input.words, scales.unknown_penalty):
            if (chart := self._parse(source, scales, input, reading)).parsed:
                break
        return chart

    def _parse(
        self, source: Lattice | Grammar, scales: ResolvedScales, input: Input, reading: Reading
    ) -> Chart:
        model, limits, classes = self._model, self._limits, self._classes
        kind = NgramLatticeChart if isinstance(source, Lattice) else NgramChart
        if classes is None or not (fitting := classes.fit(input.words, reading)).members:
            return kind(model, input, reading, limits)
        with suppress(TooManyStacks):
            return kind(model, input, reading, limits, classes.tagger(input, reading, fitting))
        prepared = PreparedGrammar(classes.grammar(input, reading, fitting))
        if isinstance(source, Grammar):
            return parse_input_grammar(prepared, source, scales, limits, "auto")
        return LatticeChart(prepared, read(prepared, source, scales), limits, may_read_silence=True)

    def start(self, unknown_penalty: float, strays: bool = False) -> NgramState:
        if unknown_penalty not in self._walkers:
            with set_up():
                self._walkers = {
                    unknown_penalty: Walker(self._model, unknown_penalty, self._limits.memory_limit)
                }
        return NgramState(self._walkers[unknown_penalty], strays=strays)

    def prefixes(self, lattice: Lattice, scales: ResolvedScales) -> Prefixes:
        """Never pruned."""
        input = LatticeInput(lattice, scales, dead_ends=True)
        for reading in self._readings(input.words, scales.unknown_penalty):
            if self._classes is None:
                found = self._forward(input, reading)
            elif _is_sentence(lattice):
                found = self._word_by_word(lattice, scales, reading.strays)
            else:
                fitting = self._classes.fit(input.words, reading, whole=True)
                prepared = PreparedGrammar(self._classes.grammar(input, reading, fitting, keeps_mass=True))
                found = forward_probabilities(
                    prepared, read(prepared, lattice, scales), self._limits.memory_limit
                )
                prepared.checked(found.by_state.max(), "the prefix probability", of_prefixes=True)
            if found.log_total > -math.inf:
                break
        return found

    def _forward(self, input: Input, reading: Reading) -> Prefixes:
        graph = input.layout(reading, self._model.end_word).graph
        found = Filler(self._model.tables, input, graph, self._limits).whole()
        by_node = np.full(input.root + 1, -np.inf)
        np.logaddexp.at(by_node, found.nodes_and_states()[0], found.inside)
        return Prefixes(by_node[input.first_state : input.root], found.log_total)

    def _word_by_word(self, sentence: Lattice, scales: ResolvedScales, strays: bool) -> Prefixes:
        words = [sentence.words[label] for label in sentence.labels.tolist()]
        states = list(
            accumulate(words, NgramState.advance, initial=self.start(scales.unknown_penalty, strays))
        )
        own = np.append(0.0, sentence.arc_scores(scales).cumsum())
        return Prefixes(own + [state.log_prefix for state in states], float(own[-1]) + states[-1].log_total)


def _is_sentence(lattice: Lattice) -> bool:
    states = np.arange(lattice.n_states)
    in_line = np.array_equal(lattice.sources, states[:-1]) and np.array_equal(lattice.targets, states[1:])
    return in_line and (lattice.start, lattice.end) == (0, states[-1]) and bool((lattice.labels >= 0).all())
