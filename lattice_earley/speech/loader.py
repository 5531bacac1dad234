"""From an utterance to the input that a parser is given."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING

from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar
from lattice_earley.lattice.lattice import Lattice, Scales, warn_of_grammar_weight
from lattice_earley.lattice.respelling import without_unusable
from lattice_earley.lattice.spelling import Spelling, case_advice
from lattice_earley.parser import Parser, as_lattice
from lattice_earley.speech.advice import SpellingAdviser, scales_note, word_advice

if TYPE_CHECKING:
    from lattice_earley.formats.entries import Input


def advise(advice: str | None) -> None:
    if advice:
        warnings.warn(advice, InputWarning, stacklevel=3)


class Loader:
    """Reads utterances for one parser, spelling their words as its grammar does."""

    def __init__(self, parser: Parser) -> None:
        self.parser = parser

    @cached_property
    def terminals(self) -> frozenset[str]:
        return frozenset(self.parser.grammar.terminals)

    def load(self, utterance: Utterance, *, whole: bool) -> Input:
        """Respelled if the parser does that. Unless the `whole` lattice is needed, unusable arcs go."""
        source = utterance.load(self.terminals)
        if isinstance(source, Grammar) and not whole and self.parser.vocabulary is not None:
            advise(case_advice(source.terminals, self.terminals))
        if not isinstance(source, Lattice):
            return source
        warn_of_grammar_weight(self.parser.scales, source.scales)
        source = self.parser.respelled(source, fold_case=utterance.options.fold_case)
        if not self.parser.respell and (UNKNOWN_WORD in self.terminals or not whole):
            advise(self._adviser.advice(source))
        return source if whole or self.parser.vocabulary is None else without_unusable(source, self.terminals)

    @cached_property
    def _adviser(self) -> SpellingAdviser:
        parser = self.parser
        return SpellingAdviser(
            self.terminals, parser.language or parser.grammar.language, parser.respell is False
        )

    def load_lattice(self, utterance: Utterance, *, whole: bool) -> Lattice:
        return as_lattice(self.load(utterance, whole=whole), "this command")

    def spelling(self, options: ReadOptions) -> Spelling:
        """For the words of other files that go with the inputs."""
        return Spelling(self.terminals, options.fold_case, options.non_words)

    def scales_note(self, source: Input) -> str | None:
        if isinstance(source, Grammar):
            return scales_note(self.parser.scales, Scales(), "")
        return scales_note(self.parser.scales, source.scales, source.producer)

    def advice(self, source: Input) -> str | None:
        """The option that would let the grammar read more of the input's words."""
        if not isinstance(source, Lattice):
            return None
        return word_advice(source, self.terminals, bool(self.parser.respell))

    def explain(self, source: Input, reason: str) -> str:
        """Why there is no parse, and what to do about it."""
        advice = self.advice(source)
        return f"{reason}; {advice}" if advice else reason
