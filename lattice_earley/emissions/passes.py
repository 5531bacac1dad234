"""The passes over the frames: a quick one for a first answer, then one that proves it or finds a better.

Every limit here counts visits, so the answer is the same on any machine.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats
from lattice_earley.earley.pruning import Limits
from lattice_earley.emissions.graph import Graph
from lattice_earley.emissions.search import UNLIMITED, Frames, Outcome, Pruning, Search, closing_frame
from lattice_earley.lattice.lattice import ResolvedScales

_QUICK = Pruning(beam=16.0, max_visits=1_000)
_PROOF_VISITS, _PROOF_VISITS_A_FRAME = 1_000_000, (150, 8_000)
"""What a proof may take in all; but in each frame, no less and no more than these."""
_THOROUGH = Pruning(beam=32.0, max_visits=4_000)
"""Where a proof would take too much."""
_HORIZON, _LONG = 100, 500  # frames
_LOG_DROPPED_VISITS = 6.5  # a first guess
_WIDEST_BEAM = 500.0  # the next is infinite


def tolerance(score: float) -> float:
    """How far rounding may have moved a score."""
    return 1e-10 * (10 + abs(score)) if math.isfinite(score) else 0.0


def wider(beam: float) -> float:
    return 2 * beam if beam < _WIDEST_BEAM else math.inf


def _loosened(pruning: Pruning) -> Pruning:
    visits = 4 * pruning.max_visits if pruning.beam < math.inf or pruning.max_visits < 1 << 20 else UNLIMITED
    return pruning._replace(beam=wider(pruning.beam), max_visits=min(visits, UNLIMITED), lead=None)


def first_pruning(limits: Limits) -> Pruning:
    """It needs no frame before its time, so a stream can use it too."""
    if limits.beam is None and limits.max_items is None:
        return _QUICK
    return Pruning(beam=limits.beam or math.inf, max_visits=limits.max_items or UNLIMITED)


class Pass(NamedTuple):
    search: Search
    outcome: Outcome
    is_cut: bool
    """Whether it dropped more than lies below its floor."""


class Passes:
    """Over one utterance's frames and one graph."""

    def __init__(self, graph: Graph, frames: Frames, scales: ResolvedScales, limits: Limits) -> None:
        self.graph, self.frames, self._scales, self._limits = graph, frames, scales, limits
        self._closing = closing_frame(frames.matrix.shape[1], frames.matrix.dtype, graph.lexicon.pieces.blank)
        self.is_given_a_beam = limits.beam is not None or limits.max_items is not None
        self._gave_up_at: float | None = None
        self._leading: Floats | None = None
        """The bounds along the first path found."""

    def _run(self, pruning: Pruning, keeps_links: bool, begun: Search | None = None) -> Pass | None:
        search = begun or Search(self.graph, self._scales, pruning, self._limits.memory_limit, keeps_links)
        if not (begun or search.feed(self.frames)):
            return None
        outcome = search.finish(self._closing)
        if self._leading is None and outcome.path is not None:
            self._leading = outcome.path.bounds
        return Pass(search, outcome, outcome.dropped.best > pruning.floor + tolerance(pruning.floor))

    def _widened(
        self, pruning: Pruning, least: float, keeps_links: bool, begun: Search | None = None
    ) -> Pass:
        """Widen until there is a path that scores at least so much, or until nothing is dropped."""
        while True:
            found, begun = self._run(pruning, keeps_links, begun), None
            assert found is not None
            if found.outcome.found.best > least - tolerance(least) or not found.is_cut or pruning.is_widest:
                return found
            pruning = _loosened(pruning)

    def first(self, keeps_links: bool, begun: Search | None = None, widenings: int = 0) -> Pass:
        """`begun` has read all the frames under `first_pruning`."""
        pruning = first_pruning(self._limits)
        for _ in range(widenings):
            pruning = _loosened(pruning)
        return self._widened(pruning, -math.inf, keeps_links, begun)

    def above(self, floor: float, known: float, keeps_links: bool) -> Pass:
        """All paths above the floor, as far as the limits allow. One is `known` to score so much."""
        if self._limits.exact:
            return self._widened(Pruning(floor), known, keeps_links)
        if self.is_given_a_beam:
            return self._widened(first_pruning(self._limits), known, keeps_links)
        if self._gave_up_at is None or floor > self._gave_up_at:
            least, most = _PROOF_VISITS_A_FRAME
            visits = min(max(_PROOF_VISITS // (len(self.frames.matrix) + 1), least), most)
            if found := self._run(Pruning(floor, max_visits=visits, proves=True), keeps_links):
                return found
            self._gave_up_at = floor
        return self._widened(_THOROUGH._replace(floor=floor, lead=self._lead()), known, keeps_links)

    def _lead(self) -> Floats | None:
        """In a long input, what the first path loses beyond the horizon. Rivals are allowed only what it
        loses before that, so the work in a frame does not grow with the input's length."""
        if self._leading is None or len(self._leading) <= _LONG:
            return None
        return np.append(self._leading[_HORIZON:] - self._leading[-1], 0.0).clip(min=0.0)

    def summed(self, known: float, total: float, log_share: float) -> Pass:
        """A pass whose dropped paths weigh no more than a share of `total`, as far as the limits allow."""
        # What is dropped is bounded as if all the mass of the frames and of the grammar lay ahead of it.
        offset, spread = self.graph.network.offset, float(self.frames.bounds["spread"].sum())
        floor = min(known, total + log_share - spread - (offset.total - offset.best) - _LOG_DROPPED_VISITS)
        while True:
            found = self.above(floor, known, keeps_links=False)
            excess = found.outcome.dropped.total - max(total, found.outcome.found.total) - log_share
            if excess <= 0 or floor == -math.inf or (found.is_cut and not self._limits.exact):
                return found
            floor = floor - excess - 2.0 if known - floor < _WIDEST_BEAM else -math.inf
