"""The strings of a lattice chart."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lattice_earley.arrays import Flags, Floats, Ints, row_of_each
from lattice_earley.automata.lattice import Lattice, ResolvedScales
from lattice_earley.automata.reduce import UNUSABLE, Reading, best_links, reduce, untwin
from lattice_earley.grammar.forms import Forms
from lattice_earley.parsing.pruning import Effort
from lattice_earley.parsing.reading import read
from lattice_earley.search.lattice_chart import LatticeChart
from lattice_earley.search.strings import Bound, Scored, StringSpace
from lattice_earley.search.strings_graph import WordGraph
from lattice_earley.search.strings_joint import JointScorer
from lattice_earley.search.strings_prefix import InputScorer, PrefixScorer
from lattice_earley.search.strings_trie import END, Scorer, Words

SUM, MAX = 0, 1
"""The columns of every array of weights here."""
_PLUS = (np.logaddexp, np.maximum)

_LOST_SHARE = 0.02  # of the floor, that the arcs set aside may weigh together
_UNDERFLOW = 230.0  # nats; a narrow chart may lose a posterior smaller than this
_FIRST_ARCS, _WIDENING = 100, 2


class Reparser:
    """Parses the lattices and sentences that a search makes up, whose scores are scaled already."""

    def __init__(self, forms: Forms, unknown_penalty: float, effort: Effort, is_whole: bool) -> None:
        self.forms, self.unknown_penalty, self.memory_limit = forms, unknown_penalty, effort.memory_limit
        # What pruning has left is parsed exactly where that is quick.
        self._effort = effort._replace(exact=is_whole, beam=None, max_items=None)

    def parse(self, lattice: Lattice) -> LatticeChart:
        source = read(self.forms, lattice, ResolvedScales(unknown_penalty=self.unknown_penalty))
        return LatticeChart(self.forms, source, self._effort, merge=False)

    def score(self, words: list[str], summed_input: float, best_input: float, **input_side: object) -> Scored:
        """A string's trees, joined with the input's weights for it and the input's fields of a Hypothesis."""
        chart = self.parse(Lattice.from_words(words))
        found = chart.best_derivation()
        assert found is not None
        penalties, total = found.input_score, chart._derivations.log_total
        best = replace(found, input_score=best_input + penalties, **input_side)  # type: ignore[arg-type]
        return Scored(
            best, replace(best, input_score=summed_input + penalties, grammar_score=total - penalties)
        )

    def prefix_scorer(self, input: Scorer, words: list[str]) -> Scorer:
        return PrefixScorer(input, words, self.forms, self.unknown_penalty, self.memory_limit)


class LatticeStrings(StringSpace):
    """Works on the lattice without its silent arcs, and with the lattice's own words rather than terminals."""

    def __init__(self, chart: LatticeChart) -> None:
        self._chart, self._source, self._total = chart, chart._source, chart._derivations.log_total
        lattice, reading = chart.lattice, self._source.reading
        self._reparser = Reparser(
            chart._forms, self._source.scales.unknown_penalty, chart._effort, chart.exact
        )
        self._words = list(lattice.words)
        self._numbers = {word: label for label, word in enumerate(self._words)}
        self.has_one_string = bool(np.bincount(lattice.sources).max(initial=0) <= 1)
        if self.has_one_string:
            return
        labels = np.array([self._numbers[word] for word in self._words], np.int64)
        labels[(reading.terminals < 0) & (reading.wildcard < 0)] = UNUSABLE
        as_themselves = Reading(labels, np.zeros(len(labels)), UNUSABLE)
        merge = chart._filled.reduced.has_twins
        self._reduced = reduce(
            lattice, self._source.scores, as_themselves, self._reparser.memory_limit, merge
        )
        self._list_arcs()

    def _list_arcs(self) -> None:
        """The word arcs, then one that reads END after the last column, and one for the empty string."""
        reduced = self._reduced
        arcs, last = reduced.arcs.arcs, reduced.arcs.n_columns - 1
        self._n_states, self._empty_run = last + 2, int(reduced.empty_run_of[self._chart.lattice.end])
        endings = np.array([[0.0, 0.0] if last else [-np.inf, -np.inf], [-np.inf, -np.inf]])
        if self._empty_run >= 0:
            endings[1] = reduced.runs[self._empty_run]["total"], reduced.runs[self._empty_run]["best"]
        self._sources = np.append(arcs["source"], [last, 0])
        self._labels = np.append(arcs["word"], [END, END])
        self._targets = np.append(row_of_each(reduced.arcs.first_in), [last + 1, last + 1])
        self._weights = np.vstack([np.column_stack([arcs["total"], arcs["best"]]), endings])

    def number(self, words: list[str]) -> Words:
        return tuple(self._numbers[word] for word in words)

    def posterior(self, score: float) -> float | None:
        return math.exp(min(score - self._total, 0.0)) if self._total < math.inf else None

    def score(self, words: Words) -> Scored:
        if self.has_one_string:
            best = self._chart.best_derivation()
            assert best is not None
            return Scored(best, replace(best, grammar_score=self._total - best.input_score))
        summed, most, arcs = self._paths(words)
        reduced, lattice = self._reduced, self._chart.lattice
        runs = reduced.arcs.arcs["run"][arcs] if words else np.array([self._empty_run])
        links = np.empty(lattice.n_states, np.int64)
        path = reduced.links["arc"][links[best_links(reduced.runs, reduced.links, runs, links) :]]
        untwin(reduced.order, lattice.sources, lattice.targets, int(lattice.end), path)
        spelled = [self._words[word] for word in words]
        return self._reparser.score(spelled, summed, most, arcs=tuple(path.tolist()))

    @cached_property
    def _arcs_by_key(self) -> tuple[Ints, Ints]:
        keys = self._labels * self._n_states + self._sources
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def _paths(self, words: Words) -> tuple[float, float, list[int]]:
        """The summed and the best weight of a string's paths, and the word arcs of the best."""
        keys, order = self._arcs_by_key
        layers: list[dict[int, tuple[float, float, int]]] = [{0: (0.0, 0.0, -1)}]
        for word in (*words, END):
            before, after = layers[-1], dict[int, tuple[float, float, int]]()
            base = word * self._n_states
            first, last = keys.searchsorted([base + min(before), base + max(before) + 1])
            arcs = order[first:last]
            ends = self._sources[arcs].tolist(), self._targets[arcs].tolist()
            for arc, source, target, weights in zip(arcs.tolist(), *ends, self._weights[arcs].tolist()):
                if source in before:
                    total, best = before[source][0] + weights[SUM], before[source][1] + weights[MAX]
                    old = after.get(target, (-math.inf, -math.inf, arc))
                    after[target] = float(np.logaddexp(old[0], total)), *max(old[1:], (best, arc))
            layers.append(after)
        state, path = self._n_states - 1, []
        for layer in layers[:0:-1]:
            path.append(layer[state][2])
            state = int(self._sources[path[-1]])
        return *layers[-1][self._n_states - 1][:2], path[:0:-1]

    @cached_property
    def _through(self) -> Floats:
        """The joint weight of the derivations that take each arc, from the chart's outer weights."""
        chart, (terminals, penalties, wildcard) = self._chart, self._source.reading
        found, reduced = chart._derivations, chart._filled.reduced
        through = np.full(self._weights.shape, -np.inf)
        through[-2:] = found.worded, found.empty
        if found.worded[MAX] > -math.inf:
            by_run = np.full((len(reduced.runs), 2), -np.inf)
            by_run[chart._columns.arcs.arcs["run"]] = chart._columns.arc_outer()
            by_run[:, SUM] = by_run[:, SUM] + found.worded[SUM] if self._total < math.inf else -np.inf
            # The chart's arcs join the same columns as these, but bear terminals, and one may read several words.
            theirs, shape = reduced.arcs.arcs, (self._n_states, self._n_states, chart._forms.n_words)
            keys = np.ravel_multi_index(
                (row_of_each(reduced.arcs.first_in), theirs["source"], theirs["word"]), shape
            )
            order, labels = np.argsort(keys), self._labels[:-2]
            for read_as, added in (
                (terminals[labels], penalties[labels]),
                (np.full(len(labels), wildcard), 0.0),
            ):
                arcs = np.flatnonzero(read_as >= 0)
                wanted = np.ravel_multi_index(
                    (self._targets[arcs], self._sources[arcs], read_as[arcs]), shape
                )
                outer = by_run[theirs["run"][order[keys[order].searchsorted(wanted)]]]
                weights = outer + (self._weights[:-2] + np.reshape(added, (-1, 1)))[arcs]
                for semiring, plus in enumerate(_PLUS):
                    through[arcs, semiring] = plus(through[arcs, semiring], weights[:, semiring])
        through[:, SUM] = _padded(through[:, SUM], through[:, MAX], self._total)
        return through

    def _joint_scorer(self, kept: Flags, semiring: int, lost: float) -> Scorer:
        plus, through, sources = _PLUS[semiring], self._through[kept, semiring], self._sources[kept]
        leaving = np.full(self._n_states, -np.inf)
        plus.at(leaving, sources, through)
        weights = np.column_stack([self._weights[kept, semiring], through - leaving[sources]])
        graph = WordGraph(self._n_states, sources, self._labels[kept], self._targets[kept], weights, plus)
        return JointScorer(graph, partial(self._weigh, semiring), float(leaving[0]), lost)

    def _weigh(
        self, semiring: int, start: int, sources: Ints, labels: Ints, targets: Ints, scores: Floats
    ) -> Floats:
        end = int(targets.max())
        lattice = Lattice(
            end + 1, start, end, sources, targets, labels, scores, np.zeros(len(scores)), self._words
        )
        chart = self._reparser.parse(lattice)
        shares, bests = chart._through_arcs.T
        if semiring == MAX or not chart.parsed:
            return np.array(bests)
        return _padded(shares + chart.log_total, bests, chart.log_total)

    def sum_scorer(self, bound: Bound, floor: float) -> Scorer:
        if bound == "prefix":
            kept = (self._weights if self._chart.exact else self._through)[:, MAX] > -np.inf
            arcs = self._sources[kept], self._labels[kept], self._targets[kept], self._weights[kept, :1]
            input = InputScorer(WordGraph(self._n_states, *arcs, np.logaddexp), self._reparser.memory_limit)
            return self._reparser.prefix_scorer(input, self._words)
        # The lightest arcs are set aside. Whatever passes through them is added to every bound.
        through = self._through[:, SUM]
        order = np.argsort(through)
        lost = np.append(-np.inf, np.logaddexp.accumulate(through[order]))
        n_lost = int(lost.searchsorted(min(floor, self._total) + math.log(_LOST_SHARE), side="right")) - 1
        kept = np.ones(len(through), np.bool_)
        kept[order[:n_lost]] = False
        return self._joint_scorer(kept, SUM, float(lost[n_lost]))

    def max_scorers(self) -> Iterator[tuple[Scorer, float]]:
        # A derivation that beats the best one through some arc does not need that arc.
        through = self._through[:, MAX]
        ranked = np.sort(through[through > -np.inf])[::-1]
        size = _FIRST_ARCS
        while size * _WIDENING < len(ranked):
            if (floor := float(ranked[size])) < ranked[0] - 1e-6:
                yield self._joint_scorer(through > floor, MAX, -math.inf), floor
            size *= _WIDENING
        yield self._joint_scorer(through > -np.inf, MAX, -math.inf), -math.inf


def _padded(sums: Floats, bests: Floats, total: float) -> Floats:
    """Upper bounds for sums that may have underflowed; maxima never do."""
    return np.where(bests > -np.inf, np.fmax(sums, total - _UNDERFLOW), -np.inf)
