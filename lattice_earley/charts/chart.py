"""The questions that every parse answers, whatever the input was."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator

from lattice_earley.charts.intersection import Forest as Forest
from lattice_earley.charts.intersection import forest_to_grammar
from lattice_earley.core.arrays import Floats
from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.grammar.rules import Grammar
from lattice_earley.strings.search import (
    MAX_EXPANSIONS,
    Bound,
    StringResult,
    StringSpace,
    check_arguments,
    search_strings,
)


class Chart(ABC):
    """A grammar intersected with one input."""

    exact: bool
    """False if pruning dropped anything: totals are then lower bounds and results are unproven."""
    route: str | None = None
    """How an input grammar was parsed; None for any other input."""
    left_out: float = math.inf
    """A score that no derivation which pruning dropped can exceed."""

    @property
    @abstractmethod
    def parsed(self) -> bool:
        """Whether the input holds a sentence of the grammar."""

    @property
    @abstractmethod
    def log_total(self) -> float:
        """The score summed over all paths and trees. Raises DivergenceError if that is infinite."""

    @abstractmethod
    def failure(self) -> str:
        """Why there is no parse."""

    @abstractmethod
    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        """Derivations, lazily and best first; with `unique`, only the best of each word sequence.

        A grammar with unit or empty cycles has endlessly many. The order of ties is unspecified.
        """

    def best_derivation(self) -> Hypothesis | None:
        """The best input path with its best tree, or None if nothing parses."""
        return next(self.derivations(), None)

    @property
    def upper_bound(self) -> float:
        """A score that no derivation exceeds, in the chart or not. An input grammar's is always known."""
        found = self.best_derivation()
        best = -math.inf if found is None else found.score
        return best if self.proves(best) else self.left_out

    def proves(self, score: float) -> bool:
        """Whether the chart has every derivation that is better than this."""
        return self.exact or (score > -math.inf and score + 1e-9 * (1 + abs(score)) >= self.left_out)

    def best_strings(
        self,
        k: int = 1,
        *,
        bound: Bound = "joint",
        max_expansions: int | None = MAX_EXPANSIONS,
        time_limit: float | None = None,
    ) -> StringResult:
        """The k word sequences with the highest scores, each summed over all its paths and trees.

        The search stops after extending `max_expansions` prefixes, or after as much work as that usually
        takes, or after `time_limit` seconds (None: no limit), and then returns the best so far as not exact.
        `bound="prefix"` is looser than "joint", and raises DivergenceError if
        the grammar's prefix probabilities are infinite.
        """
        check_arguments(k, bound, max_expansions, time_limit)
        deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        if (first := self.best_derivation()) is None:
            return StringResult([], self.exact, -math.inf, 0)
        limit = math.inf if max_expansions is None else max_expansions
        _ = self.log_total
        return search_strings(self._strings(), first, k, bound, limit, deadline)

    def best_string(self) -> Hypothesis | None:
        """The first of `best_strings()`, which also tells whether it is proven; None if nothing parses."""
        return next(iter(self.best_strings().hypotheses), None)

    def _strings(self) -> StringSpace:
        """The chart as the searches over prefixes see it; there is a parse."""
        raise NotImplementedError

    @abstractmethod
    def rule_counts(self) -> Floats:
        """The expected number of uses of each of the grammar's rules."""

    @abstractmethod
    def forest(self) -> Forest:
        """The chart's useful items as a hypergraph."""

    def intersection(self) -> Grammar:
        """A grammar in which each string has its joint weight."""
        return forest_to_grammar(self.forest())
