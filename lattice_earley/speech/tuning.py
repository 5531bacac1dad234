"""Finding the scales with the fewest word errors.

A hypothesis's score is linear in the scales. So each parse adds its best hypothesis to a pool, a
fine grid of scales is tried on the pool alone, and the winner is parsed for real, until it has been
parsed before (as in Och's minimum error rate training). Only real parses are reported.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.formats.text.transcripts import read_references
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.lattice import ResolvedScales, Scales
from lattice_earley.parser import Parser, as_lattice
from lattice_earley.speech.error_rates import Rate, error_rate
from lattice_earley.speech.loader import Loader
from lattice_earley.speech.output import id_key
from lattice_earley.speech.recognition import Search
from lattice_earley.speech.trials import Candidate, Trial, Tried, TuneJob

FOLDS = 5
_MAX_ROUNDS = 12


class Tuning(NamedTuple):
    """The best scales found, and the word error rates before and after.

    `wer` has first_pass, grammar (at the scales that the search began with), tuned, and change (tuned
    minus first pass); and where they apply grammar_alone (no parse as no words), oracle and held_out.
    """

    scales: Scales
    wer: dict[str, Rate]
    utterances: int
    reference_words: int
    no_parse: int
    """At the scales that the search began with. These utterances keep the first pass's words."""


class Surface(NamedTuple):
    """The pool's errors over a grid: `by_fold[f][i, j, k, l]` at the i-th acoustic scale, and so on."""

    axes: list[Floats]
    by_fold: Ints
    centre: ResolvedScales

    def best(self, errors: Ints) -> tuple[int, ...]:
        """Of equally good points, the one with the best neighbours, and then the nearest to the centre."""
        steps = [
            np.abs(np.arange(len(axis)) - np.searchsorted(axis, at))
            for axis, at in zip(self.axes, self.centre)
        ]
        distance = np.sum(np.meshgrid(*steps, indexing="ij"), axis=0)
        around = uniform_filter(errors.astype(float), 3, mode="nearest").round(6)
        first = np.lexsort((distance.ravel(), around.ravel(), errors.ravel()))[0]
        return tuple(map(int, np.unravel_index(first, errors.shape)))

    def scales_at(self, point: tuple[int, ...]) -> ResolvedScales:
        return ResolvedScales(*(float(axis[k]) for axis, k in zip(self.axes, point)))


def _axes(centre: ResolvedScales, varied: Sequence[bool]) -> list[Floats]:
    """Round numbers about the centre: the scales by factors, the penalties by steps."""
    acoustic, lm, word, unknown = centre
    choices = [
        (acoustic or 0.1) * 2 ** (np.arange(-12, 13) / 3),
        np.append((lm or 1.0) * 2 ** (np.arange(-8, 5) / 2), 0.0),
        np.append(round(word) + np.arange(-8, 9), 0.0),
        np.minimum(round(unknown) + 2 * np.arange(-6, 4), max(unknown, 0.0)),
    ]
    return [
        np.unique([at, *(float(f"{value:.2g}") for value in values if varies)])
        for at, values, varies in zip(centre, choices, varied)
    ]


class Tuner:
    """`parse_at(settings)` gives each utterance's trials, or None for one that failed."""

    def __init__(
        self,
        first: Sequence[Tried],
        parse_at: Callable[[list[ResolvedScales]], Sequence[Tried | None]],
        fixed: Sequence[str] = (),
    ) -> None:
        self._first, self._parse_at, self._lengths = first, parse_at, [tried.length for tried in first]
        starts = [tried.trials[0] for tried in first]
        self._pools: list[dict[Candidate, None]] = [{trial.best: None} for trial in starts]
        self.start = starts[0].scales
        self.measured: dict[ResolvedScales, list[Trial | None]] = {}
        """The settings that were really parsed, in order."""
        if all(trial.scales == self.start for trial in starts):
            self.measured[self.start] = list(starts)
        present = np.any([trial.best.terms for trial in starts], axis=0)
        present[:2] = np.any([tried.has_scores for tried in first], axis=0)
        self.varied = [bool(there) and name not in fixed for there, name in zip(present, Scales._fields)]

    def errors(self, scales: ResolvedScales) -> Ints:
        """By utterance. One that failed at this setting has lost all its words."""
        return np.array([t.best.errors if t else n for t, n in zip(self.measured[scales], self._lengths)])

    def run(self) -> ResolvedScales:
        """The best setting found; of equals, the start, or else the last that the grid chose."""
        self._measure(self._seeds())
        chosen: list[ResolvedScales] = []
        for _ in range(_MAX_ROUNDS):
            surface = self.surface(self._best(chosen))
            chosen.insert(0, surface.scales_at(surface.best(surface.by_fold.sum(axis=0))))
            if chosen[0] in self.measured:
                break
            self._measure(chosen[:1])
        return self._best(chosen)

    def _best(self, preferred: list[ResolvedScales]) -> ResolvedScales:
        return min([self.start, *preferred, *self.measured], key=lambda scales: self.errors(scales).sum())

    def _seeds(self) -> list[ResolvedScales]:
        """A coarse grid of acoustic scales and word penalties, far points on the other axes, and a corner."""

        def spread(axis: Floats, *places: float) -> list[float]:
            return [float(axis[round(place * (len(axis) - 1))]) for place in places]

        start, (acoustic, lm, word, unknown) = self.start, _axes(self.start, self.varied)
        pairs = product(spread(acoustic, 0.125, 0.375, 0.5, 0.625, 0.875), spread(word, 0.25, 0.5, 0.75))
        seeds = [start, *(start._replace(acoustic_scale=a, word_penalty=w) for a, w in pairs)]
        seeds += [start._replace(lm_scale=value) for value in spread(lm, 0, 0.5, 0.9)]
        # The grammar's weight is fixed, so it counts for more only where both scales are small together.
        corner = product(spread(acoustic, 0, 0.25), spread(lm, 0, 0.1), spread(word, 0.5, 0.9))
        seeds += [ResolvedScales(*point, start.unknown_penalty) for point in corner if self.varied[1]]
        seeds += [start._replace(unknown_penalty=value) for value in spread(unknown, 0.1, 0.5, 1)]
        return [scales for scales in dict.fromkeys(seeds) if scales not in self.measured]

    def _measure(self, settings: list[ResolvedScales]) -> None:
        results = self._parse_at(settings) if settings else []
        for k, scales in enumerate(settings):
            self.measured[scales] = [tried.trials[k] if tried else None for tried in results]
            for pool, trial in zip(self._pools, self.measured[scales]):
                if trial:
                    pool[trial.best] = None

    def _pool_errors(self, utterance: int, points: Floats) -> Ints:
        terms, rests, errors = map(np.array, zip(*self._pools[utterance]))
        return errors[(points @ terms.T + rests).argmax(axis=-1)]

    def surface(self, centre: ResolvedScales) -> Surface:
        axes = _axes(centre, self.varied)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        by_fold = np.zeros((FOLDS, *points.shape[:-1]), np.int64)
        for utterance in range(len(self._pools)):
            by_fold[utterance % FOLDS] += self._pool_errors(utterance, points)
        return Surface(axes, by_fold, centre)

    def held_out_errors(self) -> Ints:
        """Each utterance's errors, within the pool, at the scales that the other folds choose."""
        surface = self.surface(self.start)
        others = surface.by_fold.sum(axis=0) - surface.by_fold
        chosen = np.array([surface.scales_at(surface.best(errors)) for errors in others])
        return np.array([self._pool_errors(k, chosen[k % FOLDS]) for k in range(len(self._pools))])

    def result(self, best: ResolvedScales) -> Tuning:
        starts, lengths = [tried.trials[0] for tried in self._first], np.array(self._lengths)
        unparsed = np.array([trial.status == "no-parse" for trial in starts])
        errors = {"first_pass": np.array([trial.first_pass_errors for trial in starts])}
        with_grammar = np.array([trial.best.errors for trial in starts])
        if unparsed.any():
            errors["grammar_alone"] = np.where(unparsed, lengths, with_grammar)
        errors["grammar"] = with_grammar
        if None not in (oracle := [tried.oracle_errors for tried in self._first]):
            errors["oracle"] = np.array(oracle)
        errors["tuned"] = self.errors(best)
        if len(starts) >= FOLDS:
            errors["held_out"] = self.held_out_errors()
        errors["change"] = errors["tuned"] - errors["first_pass"]
        rates = {name: error_rate(counts, lengths) for name, counts in errors.items()}
        return Tuning(Scales(*best), rates, len(starts), int(lengths.sum()), int(unparsed.sum()))


def tune(
    parser: Parser,
    inputs: Iterable[Any] | Mapping[str, Any],
    references: Mapping[str, str | Sequence[str]] | str | os.PathLike[str],
    *,
    search: Literal["derivation", "string"] = "derivation",
    robust: bool | EditCosts = False,
    fix: Sequence[str] = (),
    first_pass: Mapping[str, Sequence[str]] | None = None,
) -> Tuning:
    """What the `tune` command does, in this process. The search begins at the parser's scales.

    `inputs` are lattices or emissions with their ids, or map ids to them. `references` map the same
    ids to words, or are a file. `fix` names the fields of Scales to leave alone.
    """
    if search not in ("derivation", "string") or not set(fix) <= set(Scales._fields):
        raise ValueError(f"search is derivation or string, and fix takes {', '.join(Scales._fields)}")
    given: Any = inputs
    pairs = given.items() if isinstance(given, Mapping) else ((each.id, each) for each in given)
    sources = [(id_key(id), each if isinstance(each, Emissions) else as_lattice(each)) for id, each in pairs]
    if isinstance(references, Mapping):
        said = {id_key(id): as_lattice(words) for id, words in references.items()}
    else:
        said = {id_key(id): lattice for id, lattice in read_references(references).items()}
    if (missing := [id for id, _ in sources if id not in said]) or not sources:
        raise ValueError(f"the input {missing[0]!r} has no reference" if sources else "there are no inputs")
    repairs = robust if isinstance(robust, EditCosts) else EditCosts() if robust else None
    chosen = Search(strings={} if search == "string" else None, repairs=repairs)
    heard = {id_key(id): w.split() if isinstance(w, str) else list(w) for id, w in (first_pass or {}).items()}
    job = TuneJob(Loader(parser), chosen, said, heard)

    def parse_at(settings: Sequence[ResolvedScales]) -> list[Tried]:
        return [replace(job, settings=settings).run(id, source) for id, source in sources]

    tuner = Tuner(parse_at(()), parse_at, fix)
    return tuner.result(tuner.run())
