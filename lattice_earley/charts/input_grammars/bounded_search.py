"""Search in an input grammar that is too large to parse whole, with a bound on what is left out.

Each round tightens a finite-state bound on the parsing grammar, expands the part of the input on
which that bound is highest, and parses it. Whatever the bound puts below the best parse so far is
then pruned for good. The best parse is proven once nothing above it is left unparsed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from lattice_earley.automata.pushdown_expansion import Expansion, Stacks, Step
from lattice_earley.charts.input_grammars.expanded_chart import ExpandedChart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.earley.pruning import Limits
from lattice_earley.pushdown.candidates import Candidates
from lattice_earley.pushdown.class_forest import Bounds
from lattice_earley.pushdown.tables import Pair
from lattice_earley.pushdown.tightening import Tightener


class Round(NamedTuple):
    n_classes: int
    sharpness: float
    n_steps: int
    """Of tuning."""
    n_words: int
    """The most that are parsed, if they are enough for a proof."""
    reach: float = math.inf
    """The widest gap, in nats, that later rounds can be expected to close."""


# Beyond a sharpness of about 10, the weights that matter no longer fit in a float together.
_ROUNDS = (
    Round(48, 2, 8, 300),
    Round(48, 3, 8, 400, 5.0),
    Round(80, 4, 10, 600, 3.0),
    Round(112, 6, 12, 700, 1.5),
    Round(128, 8, 15, 1200),
)
_TRIAL_WORDS = 250  # parsed in a round that can prove nothing, for a better answer to prune against
_LAST_WORDS, _LAST_BEAM = 1_200, 8.0  # a last look for a better answer, where there will be no proof
_WORK, _WORK_AN_ARC = 6e9, 4e5  # multiplications, after which no round is begun
_WIDEST = 100_000  # words, in a search that is widened to find any parse at all
_LONGEST = 20_000  # steps of one derivation, beyond the size of the input itself
_TIE = 1e-10


def quick_bound(pair: Pair, memory_limit: int) -> float:
    """The first round's bound on every derivation."""
    n_classes, sharpness, n_steps, *_ = _ROUNDS[0]
    return Tightener(pair, n_classes, memory_limit).tighten(n_classes, sharpness, n_steps).best


class BoundedSearch:
    """`parse` fills the chart of a part of the expansion."""

    def __init__(
        self, pair: Pair, parse: Callable[[Expansion, Limits], LatticeChart], limits: Limits
    ) -> None:
        self._pair, self._parse, self._limits = pair, parse, limits
        self._beam, self._stacks = limits.beam or math.inf, Stacks(pair.input)
        self._best, self._upper = -math.inf, math.inf
        self._best_path: list[Step] = []
        self._kept: tuple[Expansion, LatticeChart]
        """Of the round that found the best parse, or else of the last."""
        self._is_whole = False

    def run(self) -> ExpandedChart:
        tightener = Tightener(self._pair, _ROUNDS[0].n_classes, self._limits.memory_limit)
        for round_ in _ROUNDS:
            if self._play(tightener, round_):
                break
        left_out = -math.inf if self._is_whole else self._best if self._is_settled else self._upper
        return ExpandedChart(self._pair, *self._kept, "bounded", left_out)

    def _play(self, tightener: Tightener, round_: Round) -> bool:
        """One round. True if it is the last."""
        n_arcs = len(self._pair.input.sources)
        bounds = tightener.tighten(round_.n_classes, round_.sharpness, round_.n_steps)
        candidates = Candidates(self._stacks, bounds, self._floor, _LONGEST + 2 * n_arcs)
        lowest, n_words = bounds.best - self._beam, _TRIAL_WORDS
        candidates.extend(n_words, lowest)
        self._try(candidates, bounds)
        is_last = round_ is _ROUNDS[-1] or tightener.work > _WORK + _WORK_AN_ARC * n_arcs
        is_last |= round_.reach < self._upper - self._best < math.inf
        while is_last and not self._best_path and not self._is_settled and n_words < _WIDEST:
            n_words = min(4 * n_words, _WIDEST)
            candidates.extend(n_words)
            self._try(candidates, bounds)
        if self._best_path and not self._is_settled:
            n_tried = len(candidates.steps)
            candidates.extend(max(round_.n_words, _LAST_WORDS * is_last), max(lowest, self._floor))
            if len(candidates.steps) > n_tried and candidates.threshold <= self._floor:
                self._try(candidates, bounds)
            elif len(candidates.steps) > n_tried and is_last:
                self._try(candidates, bounds, _LAST_BEAM)
        if is_last or self._is_settled:
            return True
        tightener.prune(bounds, self._floor)
        return False

    @property
    def _is_settled(self) -> bool:
        return self._upper <= self._floor

    @property
    def _floor(self) -> float:
        """What a derivation has to score to be better than the best so far."""
        return self._best + _TIE * (1 + abs(self._best)) if self._best_path else -math.inf

    def _try(self, candidates: Candidates, bounds: Bounds, beam: float | None = None) -> None:
        """Parse the candidates. The best path so far joins them, so that gains can combine."""
        steps = candidates.steps | dict.fromkeys(self._best_path)
        expansion = self._stacks.expansion(steps)
        chart = self._parse(expansion, self._limits._replace(beam=beam))
        found = chart.best_derivation()
        is_better = found is not None and found.score > self._floor
        if is_better or not self._best_path:
            self._kept, self._is_whole = (expansion, chart), chart.exact and candidates.threshold == -math.inf
        if found is not None and is_better:
            listed = list(steps)
            self._best, self._best_path = found.score, [listed[arc] for arc in found.arcs]
        self._upper = min(self._upper, candidates.threshold if chart.exact else bounds.best)
