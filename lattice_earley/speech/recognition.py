"""From an utterance to its best hypotheses: what `parse` and `tune` have in common."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.core.errors import InputError, InputWarning
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar
from lattice_earley.lattice.lattice import Lattice, Scales, warn_of_grammar_weight
from lattice_earley.lattice.respelling import without_unusable
from lattice_earley.lattice.spelling import Spelling, case_advice
from lattice_earley.parser import Parser, as_lattice
from lattice_earley.speech.advice import SpellingAdviser, scales_note, word_advice
from lattice_earley.speech.results import Attempt, Recognition
from lattice_earley.speech.slots import tree_labels, with_words_as_slots


def _warn(advice: str | None) -> None:
    if advice:
        warnings.warn(advice, InputWarning, stacklevel=3)


class Loader:
    """Reads utterances for one parser, spelling their words as its grammar does."""

    def __init__(self, parser: Parser) -> None:
        self.parser = parser

    @cached_property
    def terminals(self) -> frozenset[str]:
        return frozenset(self.parser.grammar.terminals)

    def load(self, utterance: Utterance, *, whole: bool) -> Lattice | Grammar:
        """Respelled if the parser does that. Unless the `whole` lattice is needed, unusable arcs go."""
        source = utterance.load(self.terminals)
        if isinstance(source, Grammar) and not whole and self.parser.vocabulary is not None:
            _warn(case_advice(source.terminals, self.terminals))
        if not isinstance(source, Lattice):
            return source
        warn_of_grammar_weight(self.parser.scales, source.scales)
        source = self.parser.respelled(source, fold_case=utterance.options.fold_case)
        if not self.parser.respell and (UNKNOWN_WORD in self.terminals or not whole):
            _warn(self._adviser.advice(source))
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

    def scales_note(self, source: Lattice | Grammar) -> str | None:
        if isinstance(source, Grammar):
            return scales_note(self.parser.scales, Scales(), "")
        return scales_note(self.parser.scales, source.scales, source.producer)

    def advice(self, source: Lattice | Grammar) -> str | None:
        """The option that would let the grammar read more of the input's words."""
        is_lattice = isinstance(source, Lattice)
        return word_advice(source, self.terminals, bool(self.parser.respell)) if is_lattice else None

    def explain(self, source: Lattice | Grammar, reason: str) -> str:
        """Why there is no parse, and what to do about it."""
        advice = self.advice(source)
        return f"{reason}; {advice}" if advice else reason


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
    reject_above: float | None = None
    slots: tuple[str, ...] = ()
    """Nonterminals whose words take the place of each hypothesis's slots."""

    @property
    def needs_whole_lattice(self) -> bool:
        return self.bracketed or any(
            each is not None for each in (self.repairs, self.fragments, self.reject_above)
        )

    def run(self, loader: Loader, source: Lattice | Grammar, scales: Scales | None = None) -> Recognition:
        parser, status = loader.parser, "ok"
        strict = parser.parse(source, scales=scales, bracketed=self.bracketed)
        chart: Any = strict
        if isinstance(source, Grammar):
            if not strict.parsed and self.needs_whole_lattice:
                message = "--robust and --fragments do not apply to an input grammar"
                warnings.warn(message, InputWarning, stacklevel=2)
        elif isinstance(source, Lattice):  # emissions hold every sentence, and need no repair
            if self.repairs is not None and (self.compete or not strict.parsed):
                repaired = parser.repair(source, self.repairs, scales=scales)
                if repaired.parsed or not strict.parsed:
                    status, chart = "repaired", repaired
            if self.fragments is not None and not chart.parsed:
                pieces = parser.fragments(source, scales=scales, **self.fragments)
                status, chart = "partial", pieces if pieces.parsed else chart
        attempt = Attempt(parser, source, parser.scales_for(scales), strict, self.bracketed)
        if not chart.parsed:
            return Recognition("no-parse", [], chart.exact, chart, attempt, _upper_bound(chart))
        found = self._best(status, chart, attempt)
        if self.slots:
            found = replace(found, hypotheses=[with_words_as_slots(h, self.slots) for h in found.hypotheses])
        if status == "repaired" and strict.parsed and not found.hypotheses[0].edits:
            found = replace(found, status="ok")
        words = found.hypotheses[0].words
        # Under a grammar with <unk>, words in the wrong case parse, and that would hide the mistake.
        if not strict.parsed or (parser.vocabulary is None and loader.terminals.isdisjoint(words)):
            _warn(loader.advice(source))
        return self._judged(found, attempt)

    def _best(self, status: str, chart: Any, attempt: Attempt) -> Recognition:
        proven = not _is_guided(attempt.source)
        if self.strings is not None:
            result = chart.best_strings(self.nbest, **self.strings)
            bound, exact = result.upper_bound, proven and result.exact
            return Recognition(status, list(result.hypotheses), exact, chart, attempt, bound, result.expanded)
        if self.nbest == 1:
            hypotheses = [chart.best_derivation()]
        else:
            hypotheses = list(islice(chart.derivations(unique=self.unique), self.nbest))
        is_best = chart.exact or (len(hypotheses) == self.nbest and chart.proves(hypotheses[-1].score))
        return Recognition(status, hypotheses, proven and is_best, chart, attempt, _upper_bound(chart))

    def _judged(self, found: Recognition, attempt: Attempt) -> Recognition:
        """Where a lattice may be repaired, only repairs are judged, and `EditCosts` does that."""
        source = attempt.source
        if self.reject_above is None or (
            self.repairs and isinstance(source, Lattice) and not _is_guided(source)
        ):
            return found
        if found.gap is None:
            raise InputError("--reject-above does not apply to an input grammar", source.source)
        if found.gap <= self.reject_above:
            return found
        return Recognition("no-parse", [], found.exact, found.chart, attempt, _rejected=found)


def _upper_bound(chart: Any) -> float | None:
    return None if chart.route is None else float(chart.upper_bound)


def _is_guided(source: Any) -> bool:
    """Whether it holds what a beam search under the grammar found, which proves nothing."""
    return isinstance(source, Lattice) and source.producer == "guided"


def recognize(
    parser: Parser,
    source: Any,
    *,
    nbest: int = 1,
    unique: bool = False,
    search: Literal["derivation", "string"] = "derivation",
    robust: bool | EditCosts = False,
    fragments: bool = False,
    slots: Sequence[str] = (),
    reject_above: float | None = None,
    scales: Scales | None = None,
) -> Recognition:
    """What the `parse` command does with one input, which may be anything that `Parser.parse` takes."""
    if search not in ("derivation", "string") or nbest < 1 or not (reject_above is None or reject_above >= 0):
        raise ValueError(
            "search is derivation or string, nbest is positive, and reject_above is not negative"
        )
    repairs = robust if isinstance(robust, EditCosts) else EditCosts() if robust else None
    if repairs is not None and reject_above is not None:
        repairs = replace(repairs, reject_above=reject_above)
    chosen = Search(
        strings={} if search == "string" else None,
        nbest=nbest,
        unique=unique,
        repairs=repairs,
        fragments={} if fragments else None,
        reject_above=reject_above,
        slots=slot_names(parser.grammar, [slots] if isinstance(slots, str) else slots),
    )
    is_words = isinstance(source, Sequence) or hasattr(source, "arc_type")
    return chosen.run(Loader(parser), as_lattice(source) if is_words else source, scales)


def slot_names(grammar: Grammar, names: Sequence[str]) -> tuple[str, ...]:
    """The nonterminals that the user means; JSGF writes one as <name>, and SRGS as $name."""
    known = tree_labels(grammar) if names else []
    meant = tuple(name if name in known else name.strip("<>$") for name in names)
    for name, symbol in zip(names, meant):
        if symbol not in known:
            likely = difflib.get_close_matches(name, known)
            hint = f"; did you mean {' or '.join(likely)}?" if likely else ""
            raise ValueError(f"the grammar has no nonterminal {name}{hint}")
    return meant
