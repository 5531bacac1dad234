"""The best strings of emissions: those with the highest CTC likelihood times their weight in the grammar.

Candidates are scored in full, by forced alignment. Two things can prove that no other string beats them:

- all strings together weigh at most the search's total plus what it dropped, which leaves too little; or
- the prefix search of a word lattice bounds every other string there, and the lattice lacks too little.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

from lattice_earley.charts.aligned import AlignedHypothesis
from lattice_earley.emissions.passes import tolerance, wider
from lattice_earley.emissions.utterance import Harvest, Utterance
from lattice_earley.strings.search import StringResult
from lattice_earley.strings.trie import log_add

_FIRST_BEAM = 8.0


def _less(whole: float, part: float) -> float:
    """A bound on the difference of two sums, in logs, that allows for their rounding."""
    if not math.isfinite(whole):
        return whole
    return whole + math.log(-math.expm1(min(part - whole, 0.0)) + 100 * tolerance(whole))


class StringSearch:
    """`total` is a lower bound on the sum over all strings, which the search raises."""

    def __init__(
        self, utterance: Utterance, harvest_within: Callable[[float], Harvest], k: int, total: float
    ) -> None:
        self._utterance, self._harvest_within, self._k, self.total = utterance, harvest_within, k, total
        self._scored: dict[tuple[str, ...], AlignedHypothesis] = {}
        self._are_exact, self._expanded = True, 0
        self._most = self._bound = math.inf
        """On all strings together, and on any one that has not been scored."""
        self._within = -math.inf
        """On the weight that such a string has in the latest lattice."""
        self._placed = -math.inf
        """The weight that lies in that lattice, or outside it on scored strings."""

    def _score(self, terminals: tuple[str, ...], input_score: float | None = None) -> float:
        if terminals not in self._scored:
            self._scored[terminals], is_exact = self._utterance.score(terminals, input_score)
            self._are_exact &= is_exact
        return self._scored[terminals].score

    def _ranked(self) -> list[AlignedHypothesis]:
        """A wildcard may spell a word of the grammar, and then the likelier reading stands for both."""
        distinct: dict[tuple[str, ...], AlignedHypothesis] = {}
        for found in sorted(self._scored.values(), key=lambda found: -found.score):
            distinct.setdefault(tuple(found.words), found)
        return list(distinct.values())[: self._k]

    @property
    def _floor(self) -> float:
        """What another string must beat."""
        ranked = self._ranked()
        return ranked[-1].score + tolerance(ranked[-1].score) if len(ranked) == self._k else -math.inf

    def _note_sums(self, least: float, most: float) -> None:
        scored = _log_sum(found.score for found in self._scored.values())
        self.total, self._most = max(self.total, least, scored), min(self._most, most)
        unplaced = _less(self._most, self._placed)
        self._bound = min(self._bound, _less(self._most, scored), log_add(self._within, unplaced))

    def _sum_frames(self, known: float, log_share: float) -> None:
        """Pin the total down to within a share of itself."""
        _, found, dropped = self._utterance.passes.summed(known, self.total, log_share).outcome
        self._note_sums(found.total, log_add(found.total, dropped.total))

    def _search_lattice(self, harvest: Harvest, listed: int, options: dict[str, Any]) -> StringResult:
        chart = harvest.sums
        inner: StringResult = chart.best_strings(listed + 1, **options)
        self._expanded += inner.expanded
        has_no_more = len(inner.hypotheses) <= listed and (inner.exact or not chart.exact)
        self._within, self._placed = -math.inf if has_no_more else inner.upper_bound, -math.inf
        pairs = [(self._score(tuple(found.words)), found.score) for found in inner.hypotheses]
        self._note_sums(
            chart.log_total, log_add(chart.log_total, harvest.dropped.total) if chart.exact else math.inf
        )
        if chart.exact:
            # The scored strings are known to have so much of what the lattice lacks.
            gains = [(whole, part) for whole, part in pairs if part < whole - 100 * tolerance(whole)]
            self._placed = _log_sum([chart.log_total, *(w + math.log(-math.expm1(p - w)) for w, p in gains)])
            self._bound = min(self._bound, log_add(self._within, harvest.dropped.total))
            self._note_sums(-math.inf, math.inf)
        return inner

    def run(self, first: AlignedHypothesis, known: float, options: dict[str, Any]) -> StringResult:
        """`first` is the best derivation, and `known` its score. The options are those of `best_strings`."""
        deadline = None if options["time_limit"] is None else time.monotonic() + options["time_limit"]
        weight = self._score(first.terminals, first.input_score)
        self._note_sums(weight, math.inf)
        can_sum = self._utterance.passes.graph.network.is_faithful and options["bound"] == "joint"
        if can_sum and self._k == 1 and weight > self.total - math.log(2):
            self._sum_frames(known, math.log(max(math.exp(weight - self.total) - 0.5, 0.01) / 2))
        beam, listed = _FIRST_BEAM, self._k
        while self._bound > self._floor:
            harvest, left = self._harvest_within(beam), deadline and max(deadline - time.monotonic(), 0.0)
            inner = self._search_lattice(harvest, listed, options | {"time_limit": left})
            if can_sum and self._within < self._floor < self._bound:
                margin = _less(self._floor, self._within) - self.total - math.log(10)
                if _less(self._most, self.total) > self.total + margin:
                    self._sum_frames(known, margin)
            is_short = len(inner.hypotheses) < self._k and (inner.exact or not harvest.sums.exact)
            if self._within > self._floor and inner.exact:
                listed *= 2
            elif not harvest.is_full and (is_short or (inner.exact and not harvest.is_cut)):
                beam = wider(beam)
            else:
                break
        return self._result()

    def _result(self) -> StringResult:
        ranked, is_proven = self._ranked(), self._bound <= self._floor
        bound = -math.inf if is_proven else self._bound if self._bound < math.inf else self._within
        return StringResult(
            [replace(found, posterior=math.exp(min(found.score - self.total, 0.0))) for found in ranked],
            is_proven and self._are_exact,
            max(bound, ranked[-1].score),
            self._expanded,
        )


def _log_sum(scores: Iterable[float]) -> float:
    return reduce(log_add, scores, -math.inf)
