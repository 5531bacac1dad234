"""The times and the posterior of each word of a path."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints, group_by
from lattice_earley.core.hypothesis import Edit
from lattice_earley.lattice.lattice import SILENT, Lattice
from lattice_earley.lattice.paths import sort


class TimedWord(NamedTuple):
    """Times are in seconds. What the input does not tell is None."""

    word: str
    start: float | None = None
    end: float | None = None
    posterior: float | None = None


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
        self._spans: dict[int, _Spans] = {}

    def align(self, arcs: Sequence[int], words: Sequence[str], edits: Sequence[Edit] = ()) -> list[TimedWord]:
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
            found.append(TimedWord(word, times[0], times[1], posterior))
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
    def _likely_by_label(self) -> tuple[Ints, Ints]:
        labels = self._lattice.labels
        likely = np.flatnonzero((np.asarray(self._posteriors) > 0) & (labels != SILENT))
        offsets, order = group_by(labels[likely], len(self._lattice.words))
        return offsets, likely[order]

    def _spans_of(self, label: int) -> _Spans:
        if label not in self._spans:
            (offsets, likely), lattice, places = self._likely_by_label, self._lattice, self._places
            arcs = likely[offsets[label] : offsets[label + 1]]
            arcs = arcs[np.argsort(places[lattice.sources[arcs]], kind="stable")]
            starts, ends = places[lattice.sources[arcs]], places[lattice.targets[arcs]]
            posteriors = np.asarray(self._posteriors)[arcs]
            self._spans[label] = _Spans(starts, ends, np.maximum.accumulate(ends), posteriors)
        return self._spans[label]

    def _posterior(self, arc: int) -> float | None:
        if self._posteriors is None:
            return None
        lattice, places = self._lattice, self._places
        start, end = places[lattice.sources[arc]], places[lattice.targets[arc]]
        return min(self._spans_of(int(lattice.labels[arc])).posterior_at(start, end), 1.0)
