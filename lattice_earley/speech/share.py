"""How much of a lattice's own mass lies on paths whose words the grammar accepts."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.acceptor import GrammarAcceptor, ListAcceptor, acceptor_of
from lattice_earley.automata.composition import compose, sweep
from lattice_earley.automata.unfolding import TooLarge
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.core.arrays import Floats, group_by
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import checked_scores
from lattice_earley.lattice.respelling import as_written, has_alternatives
from lattice_earley.ngram.model import NgramModel
from lattice_earley.parser import Parser
from lattice_earley.speech.sequences import best_word_sequences

_LISTED = 50  # word sequences whose share is summed exactly, under a grammar that is not finite-state
_SAMPLES = 200  # paths drawn to estimate the share of all others
_VARIANCE = 0.25 / _SAMPLES  # the most that so many samples leave


class Share(NamedTuple):
    value: float
    exact: bool
    """False if it was estimated from sampled paths."""


def grammatical_share(parser: Parser, lattice: Lattice, scales: ResolvedScales, chart: Chart) -> Share:
    """The lattice must have all its arcs."""
    if not chart.parsed:
        return Share(0.0, chart.exact)
    lattice = parser.respelled(lattice)
    if has_alternatives(lattice):
        return _share_in_any_spelling(_Mass(as_written(lattice), scales), parser)
    mass, grammar = _Mass(lattice, scales), parser.grammar
    if hasattr(chart, "readable_arcs"):  # an n-gram model accepts any sequence of its words
        if (readable := chart.readable_arcs()) is None:
            return _estimated_share(mass, parser, chart)
        return Share(mass.share_of(lattice, np.where(readable, mass.scores, -np.inf)), True)
    if isinstance(grammar, NgramModel) and isinstance(chart, LatticeChart):
        grammar = chart.packed.prepared.grammar
    if (acceptor := acceptor_of(grammar, weighted=False)) is not None:
        with suppress(TooLarge):
            return Share(mass.accepted_by(acceptor), True)
    return _estimated_share(mass, parser, chart)


class _Mass:
    """A lattice's paths, weighed with no grammar."""

    def __init__(self, lattice: Lattice, scales: ResolvedScales) -> None:
        self._lattice, self._scales, self.scores = lattice, scales, checked_scores(lattice, scales)
        self._forward = sweep(lattice, self.scores, summing=True)[0]

    def share_of(self, part: Lattice, scores: Floats) -> float:
        total = sweep(part, scores, summing=True)[0][part.end]
        return math.exp(min(total - self._forward[self._lattice.end], 0.0))

    def accepted_by(self, acceptor: GrammarAcceptor | ListAcceptor) -> float:
        product = compose(self._lattice, self.scores, acceptor)
        return self.share_of(product.lattice, product.lattice.arc_scores(self._scales)) if product else 0.0

    def samples(self) -> Iterator[tuple[str, ...]]:
        return _sample(self._lattice, self.scores, self._forward)


def _share_in_any_spelling(mass: _Mass, parser: Parser) -> Share:
    """A path counts once if any of its spellings parses, which no product with an acceptor can tell."""
    drawn = Counter(mass.samples())
    accepted = list(filter(parser.accepts, drawn))
    if mass.accepted_by(ListAcceptor(drawn)) > 1 - 1e-9:
        return Share(mass.accepted_by(ListAcceptor(accepted)), True)
    return Share(sum(drawn[words] for words in accepted) / _SAMPLES, False)


def _estimated_share(mass: _Mass, parser: Parser, chart: Chart) -> Share:
    """The best sequences are summed exactly, and the rest estimated from samples."""
    listed = best_word_sequences(chart, _LISTED)
    if len(listed) < _LISTED and chart.exact:
        return Share(mass.accepted_by(ListAcceptor(listed)), True)
    parses, accepted, unlisted = cache(parser.accepts), 0, 0
    for drawn, words in enumerate(mass.samples(), 1):
        if words in listed or parses(words):
            accepted, unlisted = accepted + 1, unlisted + (words not in listed)
        # Where nearly all paths are grammatical, few samples reach the same precision.
        cautious = (accepted + 1) / (drawn + 2)
        if cautious > 0.5 and cautious * (1 - cautious) / drawn <= _VARIANCE:
            return Share(accepted / drawn, False)
    return Share(min(mass.accepted_by(ListAcceptor(listed)) + unlisted / _SAMPLES, 1.0), False)


def _sample(lattice: Lattice, scores: Floats, forward: Floats) -> Iterator[tuple[str, ...]]:
    """The words of paths drawn by their weight in the lattice, the same on every run."""
    generator = np.random.default_rng(0)
    with np.errstate(invalid="ignore"):
        shares = np.exp(forward[lattice.sources] + scores - forward[lattice.targets])
    likely = np.flatnonzero(shares > 0)
    first_in, order = group_by(lattice.targets[likely], lattice.n_states)
    arcs_in = likely[order]
    before = np.append(0.0, shares[arcs_in].cumsum())
    states, steps = np.full(_SAMPLES, lattice.end), []
    while len(walking := np.flatnonzero(states != lattice.start)):
        first, last = first_in[states[walking]], first_in[states[walking] + 1]
        chosen = before.searchsorted(before[first] + generator.random(len(walking)), side="right") - 1
        arcs = arcs_in[chosen.clip(first, last - 1)]
        steps.append(np.full(_SAMPLES, SILENT))
        steps[-1][walking], states[walking] = lattice.labels[arcs], lattice.sources[arcs]
    for labels in np.array(steps[::-1], np.int64).reshape(-1, _SAMPLES).T:
        yield tuple(lattice.words[label] for label in labels[labels != SILENT].tolist())
