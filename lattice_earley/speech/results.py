"""What a recognition gives: the hypotheses at once, and the costlier measures when they are asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.lattice.emissions import Emissions
from lattice_earley.lattice.lattice import Lattice, Scales
from lattice_earley.lattice.paths import best_path
from lattice_earley.lattice.respelling import count_respelled
from lattice_earley.parser import Parser
from lattice_earley.speech.confidence import Aligner, TimedWord
from lattice_earley.speech.share import Share, grammatical_share


@dataclass(frozen=True)
class Attempt:
    """What was parsed and how. `strict` is the chart of the grammar as it is, without repairs."""

    parser: Parser
    source: Any
    scales: Scales
    strict: Any
    bracketed: bool


@dataclass(frozen=True)
class Recognition:
    """`status` is ok, repaired, partial or no-parse, and `exact` says that the hypotheses are proven best."""

    status: str
    hypotheses: list[Hypothesis]
    exact: bool
    chart: Any = field(repr=False)
    _attempt: Attempt = field(repr=False)
    upper_bound: float | None = None
    """Of a string search or an input grammar: a score that nothing left out can exceed."""
    expanded: int | None = None
    """The prefixes that a string search extended."""
    _rejected: Recognition | None = field(default=None, repr=False)

    @property
    def best(self) -> Hypothesis | None:
        return self.hypotheses[0] if self.hypotheses else None

    @cached_property
    def message(self) -> str | None:
        """Why there is no hypothesis."""
        if self._rejected is not None:
            words = " ".join(self._rejected.hypotheses[0].words)
            return f'rejected: "{words}" lies {self.gap:.1f} nats a word below the best path with no grammar'
        return None if self.hypotheses else str(self.chart.failure())

    @cached_property
    def log_total(self) -> float:
        """Strings are scored in full even after pruning, so their sum may be the better lower bound."""
        if self.chart.exact or self.expanded is None:
            return float(self.chart.log_total)
        scores = [hypothesis.score for hypothesis in self.hypotheses]
        return float(max(self.chart.log_total, np.logaddexp.reduce(scores, initial=-np.inf)))

    @cached_property
    def gap(self) -> float | None:
        """Nats a word by which the best hypothesis, even if rejected, lies below the input's best path."""
        if self._rejected is not None:
            return self._rejected.gap
        source, best = self._attempt.source, self.best
        if best is None:
            return None
        free = getattr(self.chart, "unconstrained_score", None)
        if isinstance(source, Lattice):
            free = best_path(source, source.resolve(self._attempt.scales))[0]
        if free is None:
            return None
        # A string's score is a sum, which one path cannot be compared with.
        best = best if self.expanded is None else self.chart.best_derivation()
        return max(float(free - best.input_score), 0.0) / max(len(best.words), 1)

    @property
    def respelled(self) -> int:
        """How many of the input's words the best hypothesis spells differently."""
        lattice = getattr(self.chart, "lattice", None) if self.best and self.best.arcs else None
        return count_respelled(lattice, self.best.arcs) if self.best and lattice else 0

    def alignment(self, rank: int = 0) -> list[TimedWord]:
        """The times and the posterior of each word of `hypotheses[rank]`."""
        hypothesis = self.hypotheses[rank]
        if isinstance(self._attempt.source, Emissions):
            lattice, posteriors, arcs = self.chart.located(hypothesis)
            return Aligner(lattice, posteriors).align(arcs, hypothesis.words)
        if self._aligner is None:
            return [TimedWord(word) for word in hypothesis.words]
        return self._aligner.align(hypothesis.arcs, hypothesis.words, hypothesis.edits)

    @cached_property
    def _aligner(self) -> Aligner | None:
        if self._attempt.bracketed or not hasattr(self.chart, "arc_posteriors"):
            return None
        posteriors = getattr(self.chart, "posteriors_by_time", self.chart.arc_posteriors)()
        return Aligner(self.chart.lattice, posteriors)

    @cached_property
    def grammatical_share(self) -> Share | None:
        """The share of a lattice's own mass on paths that the grammar accepts; None for other inputs."""
        attempt = self._attempt
        if not isinstance(attempt.source, Lattice):
            return None
        scales = attempt.source.resolve(attempt.scales)
        return grammatical_share(attempt.parser, attempt.source, scales, attempt.strict)
