"""Finding the scales with the fewest word errors.

A hypothesis's score is linear in the scales. So each parse adds its best hypothesis to a pool, a
fine grid of scales is tried on the pool alone, and the winner is parsed for real, until it has been
parsed before (as in Och's minimum error rate training). Only real parses are reported.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import UNKNOWN_WORD
from lattice_earley.lattice.lattice import Lattice, ResolvedScales, Scales
from lattice_earley.lattice.paths import best_path
from lattice_earley.speech.confidence import path_words
from lattice_earley.speech.error_rates import oracle_errors, word_errors
from lattice_earley.speech.output import one_field
from lattice_earley.speech.recognition import Loader, Search

FOLDS = 5
_MAX_ROUNDS = 12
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
    oracle_errors: int
    scales_note: str | None
    case_errors: int
    """How many of the first trial's errors would go if case were ignored."""
    producer: str


@dataclass
class TuneJob:
    """Parses at each of `settings`. With none, it parses at the parser's own and finds the oracle too."""

    loader: Loader
    search: Search
    references: Mapping[str, list[str]]
    first_pass: Mapping[str, list[str]]
    settings: Sequence[ResolvedScales] = ()

    def __call__(self, utterance: Utterance) -> Tried:
        lattice = self.loader.load_lattice(utterance, whole=True)
        reference = self.references[one_field(utterance.id)]
        settings = self.settings or [lattice.resolve(self.loader.parser.scales)]
        trials, words = zip(*(self._try(lattice, scales, reference) for scales in settings))
        oracle = 0 if self.settings else oracle_errors(reference, lattice)
        folded = word_errors([word.casefold() for word in reference], [word.casefold() for word in words[0]])
        note, case_errors = self.loader.scales_note(lattice), trials[0].best.errors - folded
        return Tried(list(trials), len(reference), oracle, note, case_errors, lattice.producer)

    def _try(self, lattice: Lattice, scales: ResolvedScales, reference: list[str]) -> tuple[Trial, list[str]]:
        found = self.search.run(self.loader, lattice, Scales(*scales))
        score, own_arcs = best_path(lattice, scales)
        words = own_words = self.first_pass.get(one_field(lattice.id), path_words(lattice, own_arcs))
        arcs, unknown = own_arcs, 0
        if found.hypotheses:
            best, terminals = found.hypotheses[0], self.loader.terminals
            score, arcs, words = best.score, list(best.arcs), best.words
            unknown = sum(word not in terminals for word in words) if UNKNOWN_WORD in terminals else 0
        sums = [lattice.acoustic[arcs].sum(), lattice.lm[arcs].sum(), len(path_words(lattice, arcs)), unknown]
        terms = np.maximum(sums, _LOG_ZERO)
        rest = round(max(score, _LOG_ZERO) - float(terms @ scales), 6)
        candidate = Candidate(tuple(terms.tolist()), rest, word_errors(reference, words))
        return Trial(candidate, word_errors(reference, own_words), found.status, found.exact, scales), words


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
        self._parse_at, self._lengths = parse_at, [tried.length for tried in first]
        starts = [tried.trials[0] for tried in first]
        self._pools: list[dict[Candidate, None]] = [{trial.best: None} for trial in starts]
        self.start = starts[0].scales
        self.measured: dict[ResolvedScales, list[Trial | None]] = {}
        """The settings that were really parsed, in order."""
        if all(trial.scales == self.start for trial in starts):
            self.measured[self.start] = list(starts)
        present = np.any([trial.best.terms for trial in starts], axis=0)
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
