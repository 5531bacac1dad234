"""One utterance parsed at several scales, and scored against its reference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import UNKNOWN_WORD
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales
from lattice_earley.lattice.paths import best_path
from lattice_earley.lattice.respelling import as_written
from lattice_earley.parser import as_lattice
from lattice_earley.speech.confidence import path_words
from lattice_earley.speech.loader import Loader
from lattice_earley.speech.output import id_key
from lattice_earley.speech.recognition import Search
from lattice_earley.speech.references import Reference

_LOG_ZERO = -1e30  # finite, so that a scale of 0 switches it off


class Candidate(NamedTuple):
    """A hypothesis scores `terms @ scales + rest`."""

    terms: tuple[float, ...]
    rest: float
    errors: int


class Trial(NamedTuple):
    """One utterance at one setting. Where nothing parses, `best` is the first pass's."""

    best: Candidate
    first_pass_errors: int
    status: str
    exact: bool
    scales: ResolvedScales


class Tried(NamedTuple):
    """One utterance at several settings."""

    trials: list[Trial]
    length: int
    oracle_errors: int | None = None
    """None for emissions, which can spell anything."""
    scales_note: str | None = None
    case_errors: int = 0
    """How many of the first trial's errors would go if case were ignored."""
    spelling_errors: int = 0
    """And how many more if punctuation and the way of writing numbers were too."""
    producer: str = ""
    has_scores: tuple[bool, bool] = (False, False)
    """Whether any acoustic score, and any of the first pass's language model, is not 0."""
    is_respelled: bool = False
    """Whether the reference was."""


@dataclass
class TuneJob:
    """Parses at each of `settings`. With none, it parses at the parser's own and finds the oracle too.

    Transcripts are found by `id_key`.
    """

    loader: Loader
    search: Search
    references: Mapping[str, Lattice]
    first_pass: Mapping[str, list[str]]
    settings: Sequence[ResolvedScales] = ()

    def __call__(self, utterance: Utterance) -> Tried:
        return self.run(id_key(utterance.id), self.loader.load(utterance, whole=True))

    def run(self, id: str, source: Any) -> Tried:
        parser = self.loader.parser
        if not isinstance(source, Emissions):
            source = parser.respelled(as_lattice(source, "tune"))
        reference = Reference(self.references[id], parser)
        settings = self.settings or [source.resolve(parser.scales)]
        trials, words = zip(*(self._try(id, source, scales, reference) for scales in settings))
        tried = Tried(list(trials), len(reference.words))
        if self.settings:
            return tried
        errors = folded = respelled = trials[0].best.errors
        if errors and not parser.respell:
            folded = min(errors, reference.errors_but_for_case(words[0]))
            respelled = min(folded, reference.errors(words[0], in_any_spelling=True))
        oracle = None if isinstance(source, Emissions) else reference.oracle_errors(source)
        if (
            oracle is not None and trials[0].status == "ok"
        ):  # a path of the lattice, compared in more spellings
            oracle = min(oracle, errors)
        return tried._replace(
            oracle_errors=oracle,
            scales_note=self.loader.scales_note(source),
            case_errors=errors - folded,
            spelling_errors=folded - respelled,
            producer=source.producer,
            has_scores=(True, False)
            if isinstance(source, Emissions)
            else (source.acoustic.any(), source.lm.any()),
            is_respelled=not set(reference.words) <= set(self.references[id].words),
        )

    def _try(
        self, id: str, source: Lattice | Emissions, scales: ResolvedScales, reference: Reference
    ) -> tuple[Trial, list[str]]:
        found, terminals = self.search.run(self.loader, source, Scales(*scales)), self.loader.terminals
        words, sums = _first_pass(source, scales)
        words, rest = self.first_pass.get(id, words), 0.0
        # A CTC model's case is its table's, and says nothing.
        errors = first_pass_errors = reference.errors(words, in_any_spelling=isinstance(source, Emissions))
        if (best := found.best) is not None:
            words, errors = best.words, reference.errors(best.words)
            unknown = sum(word not in terminals for word in words) if UNKNOWN_WORD in terminals else 0
            if isinstance(source, Emissions):
                aligned: Any = best
                sums = [aligned.acoustic, 0.0, len(words), aligned.terminals.count(UNKNOWN_WORD)]
            else:
                sums = [*_sums(source, list(best.arcs)), unknown]
            rest = round(max(best.score, _LOG_ZERO) - float(np.maximum(sums, _LOG_ZERO) @ scales), 6)
        candidate = Candidate(tuple(np.maximum(sums, _LOG_ZERO).tolist()), rest, errors)
        return Trial(candidate, first_pass_errors, found.status, found.exact, scales), words


def _sums(lattice: Lattice, arcs: list[int]) -> list[float]:
    return [lattice.acoustic[arcs].sum(), lattice.lm[arcs].sum(), len(path_words(lattice, arcs))]


def _first_pass(source: Lattice | Emissions, scales: ResolvedScales) -> tuple[list[str], list[float]]:
    """The best words with no grammar, and their terms."""
    if isinstance(source, Emissions):
        return (words := source.best_words), [source.best_score, 0.0, len(words), 0.0]
    arcs = best_path(written := as_written(source), scales)[1]
    return path_words(written, arcs), [*_sums(written, arcs), 0.0]
