"""The best strings of emissions: those with the highest CTC likelihood times their weight in the grammar.

Candidates are scored in full, by forced alignment. Two things can prove that no other string beats them:

- all strings together weigh at most the search's total plus what it dropped, which leaves too little; or
- the prefix search of a word lattice bounds every other string there, and the lattice lacks too little.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lattice_earley.emissions.passes import tolerance, wider
from lattice_earley.emissions.utterance import AlignedHypothesis, Harvest, Utterance
from lattice_earley.strings.search import StringResult

_FIRST_BEAM = 16.0
_DROPPED_SHARE = math.log(0.02)  # of the first candidate's weight


class _Candidates:
    def __init__(self, utterance: Utterance, k: int) -> None:
        self._utterance, self._k, self.are_exact = utterance, k, True
        self.scored: dict[tuple[str, ...], AlignedHypothesis] = {}

    def add(self, terminals: tuple[str, ...], input_score: float | None = None) -> None:
        if terminals not in self.scored:
            self.scored[terminals], is_exact = self._utterance.score(terminals, input_score)
            self.are_exact &= is_exact

    def best(self) -> list[AlignedHypothesis]:
        """A wildcard may spell a word of the grammar, and then the likelier reading stands for both."""
        distinct: dict[tuple[str, ...], AlignedHypothesis] = {}
        for found in sorted(self.scored.values(), key=lambda found: -found.score):
            distinct.setdefault(tuple(found.words), found)
        return list(distinct.values())[: self._k]

    @property
    def floor(self) -> float:
        """What another string must beat."""
        best = self.best()
        return best[-1].score + tolerance(best[-1].score) if len(best) == self._k else -math.inf

    @property
    def total(self) -> float:
        return float(np.logaddexp.reduce([found.score for found in self.scored.values()]))

    def rest_of(self, total: float) -> float:
        """What the others weigh, if all strings weigh no more than this."""
        if total == math.inf:
            return total
        return total + math.log(max(-math.expm1(min(self.total - total, 0.0)), 0.0) + 100 * tolerance(total))


def best_strings(
    utterance: Utterance,
    first: AlignedHypothesis,
    total: float,
    harvest_within: Callable[[float], Harvest],
    k: int,
    options: dict[str, Any],
) -> tuple[StringResult, float]:
    """`first` is the best derivation and `total` a lower bound on the sum, which is returned raised."""
    passes = utterance.passes
    deadline = math.inf if options["time_limit"] is None else time.monotonic() + options["time_limit"]
    candidates, most, bound, within, expanded = _Candidates(utterance, k), math.inf, math.inf, -math.inf, 0
    candidates.add(first.terminals, first.input_score)
    if passes.graph.network.is_faithful and options["bound"] == "joint":
        _, found, dropped = passes.summed(first.score, candidates.total, _DROPPED_SHARE).outcome
        total, most = max(total, found.total), float(np.logaddexp(found.total, dropped.total))
        bound = candidates.rest_of(most)
    beam, listed = _FIRST_BEAM, k
    while bound > candidates.floor:
        harvest = harvest_within(beam)
        left = None if deadline == math.inf else max(deadline - time.monotonic(), 0.0)
        inner = harvest.sums.best_strings(listed + 1, **{**options, "time_limit": left})
        expanded, total = expanded + inner.expanded, max(total, harvest.sums.log_total)
        # Those that are not scored in full weigh no more than this in the lattice.
        is_whole_list = len(inner.hypotheses) <= listed and (inner.exact or not harvest.sums.exact)
        within = -math.inf if is_whole_list else inner.upper_bound
        for each in inner.hypotheses[:listed]:
            candidates.add(tuple(each.words))
        if harvest.sums.exact:
            lacking = harvest.dropped.total
            if most < math.inf:
                share = -math.expm1(min(harvest.sums.log_total - most, 0.0)) + 100 * tolerance(most)
                lacking = min(lacking, most + math.log(share))
            most = min(most, float(np.logaddexp(harvest.sums.log_total, lacking)))
            bound = min(bound, float(np.logaddexp(within, lacking)), candidates.rest_of(most))
        is_stopped = not inner.exact and (harvest.sums.exact or harvest.is_full)
        may_widen = not harvest.is_full and (
            len(inner.hypotheses) < k or (inner.exact and not harvest.is_cut)
        )
        if within > candidates.floor and inner.exact:
            listed *= 2
        elif may_widen and not is_stopped:
            beam = wider(beam)
        else:
            break
    ranked, total = candidates.best(), max(total, candidates.total)
    is_proven = bound <= candidates.floor
    upper_bound = (
        ranked[-1].score if is_proven else max(bound if bound < math.inf else within, ranked[-1].score)
    )
    hypotheses = [replace(found, posterior=math.exp(min(found.score - total, 0.0))) for found in ranked]
    result = StringResult([*hypotheses], is_proven and candidates.are_exact, upper_bound, expanded)
    return result, total
