"""From an input to its best hypotheses: what `parse` and `tune` have in common."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.core.errors import InputError, InputWarning
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import Lattice, Scales
from lattice_earley.parser import Parser, as_lattice
from lattice_earley.speech.loader import Loader, advise
from lattice_earley.speech.results import Attempt, Recognition
from lattice_earley.speech.slots import tree_labels, with_words_as_slots

if TYPE_CHECKING:
    from lattice_earley.formats.entries import Input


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

    def run(self, loader: Loader, source: Input, scales: Scales | None = None) -> Recognition:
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
            advise(loader.advice(source))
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
