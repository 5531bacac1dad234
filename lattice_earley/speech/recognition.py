"""From an utterance to its best hypotheses: what `parse` and `tune` have in common."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.core.errors import InputError, InputWarning
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.formats.inputs.utterances import ReadOptions, Utterance
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import Lattice, Scales
from lattice_earley.lattice.spelling import Spelling
from lattice_earley.parser import Parser
from lattice_earley.speech.advice import scales_note, word_advice
from lattice_earley.speech.output import finite


def only_lattice(source: Lattice | Grammar, user: str) -> Lattice:
    """Raises InputError for an input grammar, naming the `user` that cannot take one."""
    if isinstance(source, Grammar):
        raise InputError(f"{user} needs a lattice or a sentence, and the input is a grammar", source.source)
    return source


class Loader:
    """Reads utterances for one parser, spelling their words as its grammar does."""

    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self.terminals = frozenset(parser.grammar.terminals)

    def load(self, utterance: Utterance, *, whole: bool) -> Lattice | Grammar:
        """Unless the `whole` lattice is needed, arcs that the grammar cannot use are left out."""
        return utterance.load(self.terminals, whole=whole or self.parser.vocabulary is None)

    def load_lattice(self, utterance: Utterance, *, whole: bool) -> Lattice:
        return only_lattice(self.load(utterance, whole=whole), "this command")

    def spelling(self, options: ReadOptions) -> Spelling:
        """For the words of other files that go with the inputs."""
        return Spelling(self.terminals, options.fold_case, options.non_words)

    def scales_note(self, source: Lattice | Grammar) -> str | None:
        if isinstance(source, Grammar):
            return scales_note(self.parser.scales, Scales(), "")
        return scales_note(self.parser.scales, source.scales, source.producer)

    def advice(self, source: Lattice | Grammar) -> str | None:
        """The option that would let the grammar read more of the input's words."""
        return word_advice(source, self.terminals)

    def explain(self, source: Lattice | Grammar, reason: str) -> str:
        """Why there is no parse, and what to do about it."""
        advice = self.advice(source)
        return f"{reason}; {advice}" if advice else reason


class Found(NamedTuple):
    """`chart` is the one that gave the hypotheses, and `strict` that of the grammar as it is."""

    status: str
    chart: Any
    strict: Any
    hypotheses: list[Hypothesis]
    exact: bool
    details: dict[str, Any]
    """What a string search adds to the JSON."""


@dataclass(frozen=True)
class Search:
    """What "best" means, and what to do where nothing parses. The dictionaries hold keyword arguments."""

    strings: dict[str, Any] | None = None
    """For `Chart.best_strings`; None searches derivations."""
    nbest: int = 1
    unique: bool = False
    bracketed: bool = False
    repairs: EditCosts | None = None
    """None does not repair."""
    compete: bool = False
    """Whether to repair even an input that parses."""
    fragments: dict[str, Any] | None = None
    """For `Parser.fragments`; None does not try them."""

    @property
    def needs_whole_lattice(self) -> bool:
        return self.bracketed or self.repairs is not None or self.fragments is not None

    def run(self, loader: Loader, source: Lattice | Grammar, scales: Scales | None = None) -> Found:
        parser, status = loader.parser, "ok"
        strict = parser.parse(source, scales=scales, bracketed=self.bracketed)
        chart: Any = strict
        if isinstance(source, Grammar):
            if not strict.parsed and self.needs_whole_lattice:
                message = "--robust and --fragments do not apply to an input grammar"
                warnings.warn(message, InputWarning, stacklevel=2)
        else:
            if self.repairs is not None and (self.compete or not strict.parsed):
                repaired = parser.repair(source, self.repairs, scales=scales)
                if repaired.parsed or not strict.parsed:
                    status, chart = "repaired", repaired
            if self.fragments is not None and not chart.parsed:
                pieces = parser.fragments(source, scales=scales, **self.fragments)
                status, chart = "partial", pieces if pieces.parsed else chart
        if not chart.parsed:
            return Found("no-parse", chart, strict, [], chart.exact, {})
        found = self._best(status, chart, strict)
        if status == "repaired" and strict.parsed and not found.hypotheses[0].edits:
            found = found._replace(status="ok")
        words = found.hypotheses[0].words
        # Under a grammar with <unk>, words in the wrong case parse, and that would hide the mistake.
        suspect = not strict.parsed or (parser.vocabulary is None and loader.terminals.isdisjoint(words))
        if suspect and (advice := loader.advice(source)):
            warnings.warn(advice, InputWarning, stacklevel=2)
        return found

    def _best(self, status: str, chart: Any, strict: Any) -> Found:
        if self.strings is not None:
            result = chart.best_strings(self.nbest, **self.strings)
            details = {"upper_bound": finite(result.upper_bound), "expanded": result.expanded}
            return Found(status, chart, strict, list(result.hypotheses), result.exact, details)
        if self.nbest == 1:
            hypotheses = [chart.best_derivation()]
        else:
            hypotheses = list(islice(chart.derivations(unique=self.unique), self.nbest))
        return Found(status, chart, strict, hypotheses, chart.exact, {})
