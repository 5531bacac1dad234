"""The strings of a lattice chart."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lattice_earley.charts.lattice_derivations import Derivations
from lattice_earley.charts.reparser import Reparser
from lattice_earley.core.arrays import Flags, Floats, Ints, row_of_each
from lattice_earley.earley.pruning import Limits
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.reduce import UNUSABLE, Reading, reduce
from lattice_earley.strings.graph import WordGraph
from lattice_earley.strings.joint import Arcs, JointScorer
from lattice_earley.strings.prefix import InputScorer
from lattice_earley.strings.search import Bound, Scored, StringSpace, margin
from lattice_earley.strings.trie import END, Scorer, Words

SUM, MAX = 0, 1
"""The columns of every array of weights here."""
_PLUS = (np.logaddexp, np.maximum)

_LOST_SHARE = 0.02  # of the floor, that the arcs set aside may weigh together
_UNDERFLOW = 230.0  # nats; a scaled chart may lose a posterior smaller than this
_DEEP = _UNDERFLOW - 50  # what it loses cannot matter to a search whose floor is less far down
_FAINT = 17.0  # nats below the floor; the outside pass leaves out such items, and adds up what they hold
_FIRST_ARCS, _WIDENING = 100, 2


class LatticeStrings(StringSpace):
    """Works on the lattice without its silent arcs, and on its own words rather than on terminals."""

    def __init__(self, chart: Derivations, limits: Limits) -> None:
        self._chart, self._source = chart, chart.source
        lattice, reading, penalty = (
            chart.source.lattice,
            chart.source.reading,
            chart.source.scales.unknown_penalty,
        )
        super().__init__(list(lattice.words), chart.log_total, chart.filled.exact)
        self._reparser = Reparser(chart.prepared, penalty, limits.beside(chart.columns), self.is_whole)
        self.has_one_string = bool(np.bincount(lattice.sources).max(initial=0) <= 1)
        if self.has_one_string:
            return
        labels = np.array(self.number(self.words), np.int64)
        labels[(reading.terminals < 0) & (reading.wildcard < 0)] = UNUSABLE
        as_themselves = Reading(labels, np.zeros(len(labels)), UNUSABLE)
        merge = chart.reduced.has_twins
        self._reduced = reduce(
            lattice, self._source.scores, as_themselves, self._reparser.memory_limit, merge
        )
        self._list_arcs()

    def _list_arcs(self) -> None:
        """The word arcs, then one that reads END after the last column, and one for the empty string."""
        reduced = self._reduced
        arcs, last = reduced.arcs.arcs, reduced.arcs.n_columns - 1
        self._n_states, self._empty_run = last + 2, int(reduced.empty_run_of[self._source.lattice.end])
        endings = np.array([[0.0, 0.0] if last else [-np.inf, -np.inf], [-np.inf, -np.inf]])
        if self._empty_run >= 0:
            endings[1] = reduced.runs[self._empty_run]["total"], reduced.runs[self._empty_run]["best"]
        self._sources = np.append(arcs["source"], [last, 0])
        self._labels = np.append(arcs["word"], [END, END])
        self._targets = np.append(row_of_each(reduced.arcs.first_in), [last + 1, last + 1])
        self._weights = np.vstack([np.column_stack([arcs["total"], arcs["best"]]), endings])

    def score(self, words: Words) -> Scored:
        if self.has_one_string:
            best = self._chart.best()
            return Scored(best, replace(best, grammar_score=self.total - best.input_score))
        summed, most, arcs = self._paths(words)
        reduced, lattice = self._reduced, self._source.lattice
        runs = reduced.arcs.arcs["run"][arcs].tolist() if words else [self._empty_run]
        path = reduced.input_arcs(lattice, reduced.best_links(runs))
        return self._reparser.score(self.spell(words), summed, most, arcs=tuple(path))

    @cached_property
    def _arcs_by_key(self) -> tuple[Ints, Ints]:
        keys = self._labels * self._n_states + self._sources
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def _paths(self, words: Words) -> tuple[float, float, list[int]]:
        """The summed and the best weight of a string's paths, and the word arcs of the best."""
        keys, order = self._arcs_by_key
        states, totals, bests, layers = np.zeros(1, np.int64), np.zeros(1), np.zeros(1), []
        for word in (*words, END):
            base = word * self._n_states
            first, last = keys.searchsorted([base + states[0], base + states[-1] + 1])
            arcs = order[first:last]
            before = states.searchsorted(self._sources[arcs])
            is_reached = states[before] == self._sources[arcs]
            arcs, before = arcs[is_reached], before[is_reached]
            total, best = totals[before] + self._weights[arcs, SUM], bests[before] + self._weights[arcs, MAX]
            ranked = np.lexsort((-arcs, -best, self._targets[arcs]))
            states, starts = np.unique(self._targets[arcs[ranked]], return_index=True)
            totals, bests = np.logaddexp.reduceat(total[ranked], starts), best[ranked[starts]]
            layers.append((states, arcs[ranked[starts]]))
        state, path = self._n_states - 1, []
        for states, last_arcs in layers[::-1]:
            path.append(int(last_arcs[states.searchsorted(state)]))
            state = int(self._sources[path[-1]])
        return float(totals[0]), float(bests[0]), path[:0:-1]

    def _through(self, semiring: int, log_floor: float = -math.inf) -> tuple[Floats, float]:
        """The joint weight of the derivations that take each arc, and of those that the floor left out."""
        chart, (terminals, penalties, wildcard, *_) = self._chart, self._source.reading
        by_run, dropped = chart.outer_of_runs(semiring == MAX, log_floor)
        unit, through = self.total if semiring == SUM else 0.0, np.full(len(self._labels), -np.inf)
        through[-2:] = chart.worded[semiring], chart.empty[semiring]
        # The chart's arcs join the same columns, but bear terminals, and one may read several words.
        theirs, shape = chart.reduced.arcs, (self._n_states, self._n_states, chart.prepared.n_words)
        keys = np.ravel_multi_index(
            (row_of_each(theirs.first_in), theirs.arcs["source"], theirs.arcs["word"]), shape
        )
        order, labels, weights = np.argsort(keys), self._labels[:-2], self._weights[:-2, semiring]
        for read_as, added in ((terminals[labels], penalties[labels]), (np.full(len(labels), wildcard), 0.0)):
            arcs = np.flatnonzero(read_as >= 0)
            wanted = np.ravel_multi_index((self._targets[arcs], self._sources[arcs], read_as[arcs]), shape)
            outer = by_run[theirs.arcs["run"][order[keys[order].searchsorted(wanted)]]] + unit
            through[arcs] = _PLUS[semiring](through[arcs], outer + (weights + added)[arcs])
        return through, dropped + unit

    @cached_property
    def _best_through(self) -> Floats:
        return self._through(MAX)[0]

    def _joint_scorer(self, through: Floats, kept: Flags, semiring: int, floor: float, lost: float) -> Scorer:
        plus, through, sources = _PLUS[semiring], through[kept], self._sources[kept]
        leaving = np.full(self._n_states, -np.inf)
        plus.at(leaving, sources, through)
        weights = np.column_stack([self._weights[kept, semiring], through - leaving[sources]])
        graph = WordGraph(self._n_states, sources, self._labels[kept], self._targets[kept], weights, plus)
        return JointScorer(graph, partial(self._weigh, semiring, floor), float(leaving[0]), lost)

    def _weigh(self, semiring: int, floor: float, n_states: int, arcs: Arcs) -> tuple[Floats, int, int]:
        sources, labels, targets, scores = arcs
        lattice = Lattice(
            n_states, 0, n_states - 1, sources, targets, labels, scores, np.zeros(len(scores)), self.words
        )
        chart = self._reparser.parse(lattice)
        through = chart.through_arcs(semiring == MAX)[0]
        if semiring == SUM and chart.best_score > -math.inf:
            through += chart.log_total
            if floor < chart.log_total - _DEEP:
                through = _padded(through, chart.through_arcs(maxima=True)[0], chart.log_total)
        return through, chart.columns.n_cells, chart.columns.work

    def _sums_through(self, floor: float) -> tuple[Floats, float]:
        """As `_through`, leaving out no more than a search above this floor can spare."""
        if floor < self.total - _DEEP:
            return _padded(self._through(SUM)[0], self._best_through, self.total), -math.inf
        through, dropped = self._through(SUM, floor - self.total - _FAINT)
        return (through, dropped) if dropped < floor + math.log(_LOST_SHARE / 2) else self._through(SUM)

    def sum_scorer(self, bound: Bound, floor: float) -> Scorer:
        if bound == "prefix":
            kept = (self._weights[:, MAX] if self.is_whole else self._best_through) > -np.inf
            arcs = self._sources[kept], self._labels[kept], self._targets[kept], self._weights[kept, :1]
            input = InputScorer(WordGraph(self._n_states, *arcs, np.logaddexp), self._reparser.memory_limit)
            return self._reparser.prefix_scorer(input, self.words)
        floor = min(floor, self.total - margin(self.total))
        through, dropped = self._sums_through(floor)
        # No string weighs more than all the arcs of any one of its words.
        by_word = np.full(len(self.words) + 1, dropped)
        np.logaddexp.at(by_word, self._labels, through)
        kept = (by_word[self._labels] > floor) & (through > -np.inf)
        # Of the other arcs the lightest are set aside, and what passes through them is added to every bound.
        order = np.flatnonzero(kept)[np.argsort(through[kept])]
        lost = np.logaddexp.accumulate(np.append(dropped, through[order]))
        n_lost = int(lost.searchsorted(floor + math.log(_LOST_SHARE), side="right")) - 1
        kept[order[:n_lost]] = False
        return self._joint_scorer(through, kept, SUM, floor, float(lost[n_lost]))

    def max_scorers(self) -> Iterator[tuple[Scorer, float]]:
        # A derivation that beats the best one through some arc does not need that arc. A pruned
        # chart may have missed that best one.
        through = self._best_through
        ranked = np.sort(through[through > -np.inf])[::-1]
        size = _FIRST_ARCS
        while size * _WIDENING < len(ranked) and self.is_whole:
            if (floor := float(ranked[size])) < ranked[0] - 1e-6:
                yield self._joint_scorer(through, through > floor, MAX, floor, -math.inf), floor
            size *= _WIDENING
        yield self._joint_scorer(through, through > -np.inf, MAX, -math.inf, -math.inf), -math.inf


def _padded(sums: Floats, bests: Floats, total: float) -> Floats:
    """Upper bounds for sums that may have underflowed; maxima never do."""
    return np.where(bests > -np.inf, np.fmax(sums, total - _UNDERFLOW), -np.inf)
