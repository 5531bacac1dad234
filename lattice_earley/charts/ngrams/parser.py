"""What `Parser` does when its grammar is an n-gram model."""

import math
import warnings
from collections.abc import Container, Iterator, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from lattice_earley.charts.chart import Chart
from lattice_earley.charts.input_grammars.routes import parse_input_grammar
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.charts.ngrams.chart import NgramChart, NgramLatticeChart
from lattice_earley.charts.ngrams.classes import Classes
from lattice_earley.charts.ngrams.filling import Filler
from lattice_earley.charts.ngrams.inputs import GrammarInput, Input, LatticeInput
from lattice_earley.charts.ngrams.state import NgramState, Walker
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.arrays import Flags, Floats, Ints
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
    """An input in which no class can occur goes to the n-gram kernel, and any other to the Earley parser.

    A word that only a class has belongs in that class. Where that leaves no parse, it may be <unk> too.
    """

    def __init__(self, model: NgramModel, limits: Limits) -> None:
        self._model, self._limits = model, limits
        self._walkers: dict[float, Walker] = {}

    @cached_property
    @set_up()
    def _classes(self) -> Classes | None:
        return Classes(self._model) if self._model.fillings else None

    def _readings(
        self, words: Sequence[str], unknown_penalty: float, as_unknown: Flags | None = None
    ) -> Iterator[tuple[Ints, Floats, Flags]]:
        """The ways to read the words, in turn: their numbers, their penalties, and which no class has."""
        model, listed = self._model, self._classes.word_ids if self._classes else ()
        numbers = model.numbers(words)
        is_lacking = numbers == ABSENT if as_unknown is None else (numbers == ABSENT) | as_unknown
        if listed:
            is_lacking |= np.isin(numbers, list(model.class_names))
        is_unknown = (
            is_lacking & ~np.array([word in listed for word in words], np.bool_) if listed else is_lacking
        )
        unknown = model.unknown if unknown_penalty > -math.inf else ABSENT
        numbers[is_lacking] = ABSENT
        for chosen in [is_unknown, is_lacking][
            : 1 + (unknown != ABSENT and (is_unknown != is_lacking).any())
        ]:
            yield np.where(chosen, unknown, numbers), np.where(chosen, unknown_penalty, 0.0), is_unknown

    def parse(
        self,
        source: Lattice | Grammar,
        scales: ResolvedScales,
        route: str = "auto",
        as_unknown: Flags | None = None,
    ) -> Chart:
        """`as_unknown` marks words of the input that are <unk> even if the model has them."""
        model, limits, penalty = self._model, self._limits, scales.unknown_penalty
        is_lattice = isinstance(source, Lattice)
        input = (
            LatticeInput(source, scales)
            if isinstance(source, Lattice)
            else GrammarInput(source, scales, self._words)
        )
        for numbers, penalties, is_unknown in self._readings(input.words, penalty, as_unknown):
            chart: Chart
            if self._classes and (fitting := self._classes.fit(input.words, is_unknown)).members:
                prepared = PreparedGrammar(
                    self._classes.grammar(input, numbers, fitting, penalty, limits.memory_limit)
                )
                chart = (
                    LatticeChart(prepared, read(prepared, source, scales), limits, may_read_silence=True)
                    if isinstance(source, Lattice)
                    else parse_input_grammar(prepared, source, scales, limits, route)
                )
            else:
                if route != "auto" and not is_lattice:
                    message = (
                        f"--input-as {route} is ignored: an n-gram model reads an input grammar as it is"
                    )
                    warnings.warn(message, InputWarning, stacklevel=3)
                filler = Filler(model.tables, input, numbers, penalties, limits)
                chart = (NgramLatticeChart if is_lattice else NgramChart)(model, filler, numbers, limits)
            if chart.parsed:
                break
        return chart

    @cached_property
    def _words(self) -> Container[str]:
        return self._model.word_ids | self._classes.word_ids if self._classes else self._model.word_ids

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
        for attempt, (numbers, penalties, is_unknown) in enumerate(
            self._readings(input.words, scales.unknown_penalty)
        ):
            if self._classes is None:
                found = self._forward(input, numbers, penalties)
            elif _is_sentence(lattice):
                found = self._word_by_word(lattice, scales, strays=attempt > 0)
            else:
                fitting, limit = (
                    self._classes.fit(input.words, is_unknown, whole=True),
                    self._limits.memory_limit,
                )
                prepared = PreparedGrammar(
                    self._classes.grammar(
                        input, numbers, fitting, scales.unknown_penalty, limit, keeps_mass=True
                    )
                )
                found = forward_probabilities(prepared, read(prepared, lattice, scales), limit)
                prepared.checked(found.by_state.max(), "the prefix probability", of_prefixes=True)
            if found.log_total > -math.inf:
                break
        return found

    def _forward(self, input: Input, numbers: Ints, penalties: Floats) -> Prefixes:
        found = Filler(self._model.tables, input, numbers, penalties, self._limits).whole()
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
