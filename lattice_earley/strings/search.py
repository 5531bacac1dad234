"""Best-first search over word prefixes: for the best strings, and for each string's best derivation.

Both are one A*. With weights summed, a prefix is bounded by all its completions together, and is
extended only while that could beat the strings in hand. With maxima the bound is attained, so
following it leads straight to the next string.
"""

import heapq
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from lattice_earley.core.hypothesis import Hypothesis
from lattice_earley.strings.trie import END, ROOT, Agenda, Scorer, Words

Bound = Literal["joint", "prefix"]

MAX_EXPANSIONS = 10_000
_STEPS_AN_EXPANSION = 400_000  # of the kernel; a search whose expansions take more makes fewer of them
_FIRST_PLUNGE = 64  # expansions; later plunges come at each doubling
_ROUNDING = 1e-11


class StringResult(NamedTuple):
    """The outcome of a search for the best strings."""

    hypotheses: list[Hypothesis]
    """Distinct strings, best first, with scores summed over all their paths and trees."""
    exact: bool
    """Whether they are proven best: no limit stopped the search, and the chart was not pruned."""
    upper_bound: float
    """No string left out scores more (if the chart was pruned: within it). Never below the last score."""
    expanded: int
    """The number of prefixes that were extended."""


class Scored(NamedTuple):
    """One string: its best derivation, and the same with summed scores."""

    best: Hypothesis
    summed: Hypothesis


class StringSpace(ABC):
    """The strings of a chart that has a parse, as the searches see them."""

    has_one_string = False
    """Set where that is plain without a search."""

    def __init__(self, words: list[str], total: float, is_whole: bool) -> None:
        """The chart's `total` may be +inf; it `is_whole` unless it was pruned."""
        self.words, self.total, self.is_whole = words, total, is_whole
        self._numbers = {word: number for number, word in enumerate(words)}

    def number(self, words: list[str]) -> Words:
        return tuple(self._numbers[word] for word in words)

    def spell(self, words: Words) -> list[str]:
        return [self.words[word] for word in words]

    @abstractmethod
    def score(self, words: Words) -> Scored:
        """Exact scores of a string of the chart, without posteriors."""

    @abstractmethod
    def sum_scorer(self, bound: Bound, floor: float) -> Scorer:
        """Its bounds hold for the summed score of every string above the floor."""

    @abstractmethod
    def max_scorers(self) -> Iterator[tuple[Scorer, float]]:
        """With ever lower floors, the last -inf. Above the floor, a bound is a best derivation's score."""


def margin(score: float) -> float:
    """How far rounding may have moved a score."""
    return _ROUNDING * (1 + abs(score)) if math.isfinite(score) else 0.0


class _Stopped(Exception):
    """A limit on work or time was reached."""


def _by_best_derivation(space: StringSpace, seen: set[Words], check: Callable[[], None]) -> Iterator[Words]:
    """The strings not yet seen, in the order of their best derivations."""
    for scorer, floor in () if space.has_one_string else space.max_scorers():
        agenda, floor = Agenda(), floor + margin(floor)
        agenda.push(ROOT, scorer.extend(ROOT, floor).above(floor))
        while agenda.top > floor:
            prefix, word = agenda.pop()
            # Going on to the end, whatever the agenda holds, keeps ties from being searched in breadth.
            while word != END:
                check()
                prefix = scorer.trie.child(prefix, word)
                ranked = scorer.extend(prefix, floor).above(floor)
                if not len(ranked.words):  # rounded to the floor, so the next scorer has it
                    break
                agenda.push(prefix, ranked, 1)
                word = int(ranked.words[0])
            if word == END and (words := scorer.trie.spell(prefix)) not in seen:
                seen.add(words)
                yield words


def unique_derivations(
    first: Hypothesis | None, space: Callable[[], StringSpace], is_whole: bool
) -> Iterator[Hypothesis]:
    """The best derivation of each string, best first. `first` is the chart's best derivation."""
    if first is None:
        return
    # A string is parsed anew, and so may beat the best derivation of a pruned chart.
    if is_whole:
        yield first
    strings = space()
    if strings.has_one_string and not is_whole:
        yield first
    for words in _by_best_derivation(
        strings, {strings.number(first.words)} if is_whole else set(), lambda: None
    ):
        best = strings.score(words).best
        share = math.exp(min(best.score - strings.total, 0.0))
        yield replace(best, posterior=share if strings.total < math.inf else None)


class _Search:
    def __init__(self, space: StringSpace, k: int, max_expansions: float, deadline: float) -> None:
        self._space, self._k, self._max_expansions, self._deadline = space, k, max_expansions, deadline
        self.kept: list[tuple[float, int, Hypothesis]] = []
        """The k best so far as a heap; of equals, the first found is the best."""
        # A string's score is exact, and so may pass the total of a pruned chart.
        self.bound = space.total if space.is_whole else math.inf
        """On the strings that have not been scored."""
        self._seen: set[Words] = set()
        self._unscored_share = 1.0
        self._best_next: dict[int, int | None] = {}
        """For each extended prefix, the word with the highest bound."""

    @property
    def expanded(self) -> int:
        return len(self._best_next)

    @property
    def floor(self) -> float:
        """What a string must beat to be kept."""
        return self.kept[0][0] + margin(self.kept[0][0]) if len(self.kept) == self._k else -math.inf

    def _check_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise _Stopped

    def _check_limits(self, work: int = 0) -> None:
        self._check_time()
        most = self._max_expansions
        if self.expanded >= most or work > _STEPS_AN_EXPANSION * max(most, MAX_EXPANSIONS):
            raise _Stopped

    def _score(self, words: Words) -> None:
        hypothesis = self._space.score(words).summed
        self._seen.add(words)
        push = heapq.heappush if len(self.kept) < self._k else heapq.heappushpop
        push(self.kept, (hypothesis.score, -len(self._seen), hypothesis))
        self._unscored_share -= math.exp(min(hypothesis.score - self._space.total, 0.0))

    def seed(self, first: Hypothesis) -> None:
        """Start from the strings of the k best derivations, so that there is always an answer."""
        self._score(self._space.number(first.words))
        for words in islice(_by_best_derivation(self._space, self._seen, self._check_time), self._k - 1):
            self._score(words)
        if len(self.kept) < self._k or self._space.has_one_string:
            self.bound = -math.inf

    def _is_proven(self, kind: Bound, waiting: float) -> bool:
        """Lower the bound to the best that is waiting and, if sums are joint, to the rest of the total."""
        self.bound, total = min(self.bound, waiting), self._space.total
        if kind == "joint" and self._space.is_whole:
            share = max(self._unscored_share, 0.0) + 100 * margin(total)
            self.bound = min(self.bound, total + math.log(share))
        return self.bound <= self.floor

    def run(self, kind: Bound) -> None:
        if self._is_proven(kind, math.inf):
            return
        self._check_limits()
        scorer, agenda, plunge_at = self._space.sum_scorer(kind, self.floor), Agenda(), _FIRST_PLUNGE
        self._extend(scorer, agenda, ROOT)
        while not self._is_proven(kind, agenda.top):
            # A* meets whole strings late. Now and then follow a line to its end, for a better answer so far.
            plunging = self.expanded >= plunge_at
            from_root = plunging and plunge_at == _FIRST_PLUNGE
            prefix, word = (ROOT, self._best_next[ROOT]) if from_root else agenda.pop()
            plunge_at *= 1 + plunging
            while word is not None and word != END:
                prefix = scorer.trie.child(prefix, word)
                self._extend(scorer, agenda, prefix)
                word = self._best_next[prefix] if plunging else None
            if word == END and (words := scorer.trie.spell(prefix)) not in self._seen:
                self._score(words)

    def _extend(self, scorer: Scorer, agenda: Agenda, prefix: int) -> None:
        """Put what may follow a prefix on the agenda, unless a plunge has done so."""
        if prefix not in self._best_next:
            self._check_limits(scorer.work)
            ranked = scorer.extend(prefix, self.floor).above(self.floor)
            self._best_next[prefix] = int(ranked.words[0]) if len(ranked.words) else None
            agenda.push(prefix, ranked)


def check_arguments(k: int, bound: str, max_expansions: int | None, time_limit: float | None) -> None:
    if not isinstance(k, int | np.integer) or k < 1:
        raise ValueError("k must be a positive whole number")
    if bound not in ("joint", "prefix"):
        raise ValueError("bound is joint or prefix")
    for name, limit in (("max_expansions", max_expansions), ("time_limit", time_limit)):
        if limit is not None and not limit >= 0:
            raise ValueError(f"{name} must not be negative")


def search_strings(
    space: StringSpace, first: Hypothesis, k: int, bound: Bound, max_expansions: float, deadline: float
) -> StringResult:
    """The k best strings of a chart whose best derivation is `first`, and whose total is finite."""
    search = _Search(space, k, max_expansions, deadline)
    with suppress(_Stopped):
        search.seed(first)
        search.run(bound)
    ranked = [hypothesis for *_, hypothesis in sorted(search.kept, reverse=True)]
    total = max(space.total, float(np.logaddexp.reduce([hypothesis.score for hypothesis in ranked])))
    is_proven = search.bound <= search.floor
    return StringResult(
        [replace(found, posterior=math.exp(min(found.score - total, 0.0))) for found in ranked],
        space.is_whole and is_proven,
        ranked[-1].score if is_proven else max(min(search.bound, space.total), ranked[-1].score),
        search.expanded,
    )
