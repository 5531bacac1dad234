"""How sure a result is: each word's times and posterior, and how much of a lattice is grammatical."""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.acceptor import LazyAcceptor, TooLarge
from lattice_earley.automata.composition import compose_words, through
from lattice_earley.charts.chart import Chart
from lattice_earley.core.arrays import Floats, group_by
from lattice_earley.core.hypothesis import Edit
from lattice_earley.grammar.rules import Word
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import log_mass, sort
from lattice_earley.parser import Parser
from lattice_earley.speech.output import Record

_LISTED = 50  # word sequences whose share is summed exactly, under a grammar that is not finite-state
_SAMPLES = 200  # paths drawn to estimate the share of all others


def path_words(lattice: Lattice, arcs: Sequence[int]) -> list[str]:
    return [lattice.words[label] for label in lattice.labels[list(arcs)].tolist() if label != SILENT]


class _Spans(NamedTuple):
    """The likely arcs of one word, in order of their starts."""

    starts: Floats
    ends: Floats
    latest_ends: Floats
    """Of each arc and those before it, so that the arcs near a time can be found by bisection."""
    posteriors: Floats

    def posterior_at(self, start: float, end: float) -> float:
        """Of the arcs over this span's midpoint or, if it takes no time, of those with the same span."""
        middle = (start + end) / 2
        first = self.latest_ends.searchsorted(min(middle, end))
        near = slice(first, self.starts.searchsorted(max(start, middle), side="right"))
        starts, ends = self.starts[near], self.ends[near]
        same = middle < ends if start < end else (starts == start) & (ends == end)
        return float(self.posteriors[near][same].sum())


class Aligner:
    """Gives the words of paths their times and posteriors.

    One word is spread over many arcs that differ a little in time. Its posterior is that of all
    the arcs with this word that span its midpoint. In a lattice without times, a state's place is
    the most words that any likely path reads before it.
    """

    def __init__(self, lattice: Lattice, arc_posteriors: Floats | None) -> None:
        self._lattice, self._posteriors = lattice, arc_posteriors

    def align(self, arcs: Sequence[int], words: Sequence[str], edits: Sequence[Edit] = ()) -> list[Record]:
        """A word that a repair put in has posterior 0, and the times of any word it replaced."""
        lattice = self._lattice
        heard = [arc for arc in arcs if lattice.labels[arc] != SILENT][::-1]
        pending = list(edits)[::-1]
        found, state = [], lattice.sources[heard[-1]] if heard else lattice.start
        for position, word in enumerate(words):
            kind = None
            while pending and pending[-1].position == position and kind in (None, "delete"):
                kind = pending.pop().kind
                if kind == "delete":
                    heard.pop()
            before, posterior = state, None if self._posteriors is None else 0.0
            if kind != "insert":
                arc = heard.pop()
                before, state = lattice.sources[arc], lattice.targets[arc]
                posterior = posterior if kind == "substitute" else self._posterior(arc)
            # Where one word replaces two, the second is deleted at no cost.
            if kind == "substitute" and pending and pending[-1][:2] == ("delete", position + 1):
                state = state if pending[-1].cost else lattice.targets[heard[-1]]
            times = (
                [None, None] if lattice.times is None else lattice.times[[before, state]].round(6).tolist()
            )
            found.append({"word": word, "start": times[0], "end": times[1], "posterior": posterior})
        return found

    @cached_property
    def _places(self) -> Floats:
        lattice = self._lattice
        if lattice.times is not None:
            return lattice.times
        order, places = sort(lattice), np.zeros(lattice.n_states)
        steps = np.where(np.asarray(self._posteriors) > 0, lattice.labels != SILENT, -np.inf)
        for state in order.states.tolist():
            arcs = order.arcs_in[order.first_in[state] : order.first_in[state + 1]]
            places[state] = (places[lattice.sources[arcs]] + steps[arcs]).max(initial=0.0)
        return places

    @cached_property
    def _by_label(self) -> list[_Spans]:
        lattice, posteriors = self._lattice, np.asarray(self._posteriors)
        starts, ends = self._places[lattice.sources], self._places[lattice.targets]
        likely = np.flatnonzero((posteriors > 0) & (lattice.labels != SILENT))
        likely = likely[np.argsort(starts[likely], kind="stable")]
        offsets, order = group_by(lattice.labels[likely], len(lattice.words))
        return [
            _Spans(starts[arcs], ends[arcs], np.maximum.accumulate(ends[arcs]), posteriors[arcs])
            for arcs in np.split(likely[order], offsets[1:-1])
        ]

    def _posterior(self, arc: int) -> float | None:
        if self._posteriors is None:
            return None
        lattice, places = self._lattice, self._places
        start, end = places[lattice.sources[arc]], places[lattice.targets[arc]]
        return min(self._by_label[lattice.labels[arc]].posterior_at(start, end), 1.0)


class GrammaticalShare:
    """The share of a lattice's own mass that lies on paths whose words the grammar accepts."""

    def __init__(self, parser: Parser) -> None:
        self._parser = parser
        self._acceptor = LazyAcceptor.of_grammar(parser.grammar, weighted=False)

    def of(self, lattice: Lattice, scales: ResolvedScales, chart: Chart) -> tuple[float, bool]:
        """The share, and whether it is exact rather than estimated. The lattice must have all its arcs."""
        if not chart.parsed:
            return 0.0, chart.exact
        if self._acceptor is not None:
            try:
                return _accepted_share(lattice, scales, self._acceptor), True
            except TooLarge:
                pass
        listed = {tuple(found.words) for found in islice(chart.derivations(unique=True), _LISTED)}
        acceptor = LazyAcceptor.of_list(([*map(Word, words)], 0.0) for words in sorted(listed))
        share = _accepted_share(lattice, scales, acceptor)
        if len(listed) < _LISTED and chart.exact:
            return share, True
        parses = cache(lambda words: self._parser.parse(words).parsed)
        others = sum(words not in listed and parses(words) for words in _sample(lattice, scales))
        return min(share + others / _SAMPLES, 1.0), False


def _accepted_share(lattice: Lattice, scales: ResolvedScales, acceptor: LazyAcceptor) -> float:
    product = compose_words(lattice, lattice.arc_scores(scales), acceptor)
    if product is None:
        return 0.0
    return math.exp(min(log_mass(product.lattice, scales) - log_mass(lattice, scales), 0.0))


def _sample(lattice: Lattice, scales: ResolvedScales) -> list[tuple[str, ...]]:
    """The words of paths drawn by their weight in the lattice, the same on every run."""
    generator, order = np.random.default_rng(0), sort(lattice)
    weights = through(lattice, lattice.arc_scores(scales), summing=True)
    drawn = []
    for _ in range(_SAMPLES):
        state, path = lattice.end, []
        while state != lattice.start:
            arcs = order.arcs_in[order.first_in[state] : order.first_in[state + 1]]
            path.append(arcs[np.argmax(weights[arcs] + generator.gumbel(size=len(arcs)))])
            state = lattice.sources[path[-1]]
        drawn.append(tuple(path_words(lattice, path[::-1])))
    return drawn
