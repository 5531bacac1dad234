"""How much of a lattice's own mass lies on paths whose words the grammar accepts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from lattice_earley.automata.acceptor import GrammarAcceptor, ListAcceptor, acceptor_of
from lattice_earley.automata.composition import compose_words, sweep
from lattice_earley.automata.unfolding import TooLarge
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.core.arrays import Floats, group_by
from lattice_earley.lattice.lattice import SILENT, Lattice, ResolvedScales
from lattice_earley.lattice.paths import checked_scores
from lattice_earley.lattice.respelling import as_written, has_alternatives
from lattice_earley.ngram.model import NgramModel
from lattice_earley.parser import Parser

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
    is_spelled_many_ways = has_alternatives(lattice)
    lattice = as_written(lattice) if is_spelled_many_ways else lattice
    scores = checked_scores(lattice, scales)
    forward = sweep(lattice, scores, summing=True)[0]

    def accepted_by(acceptor: GrammarAcceptor | ListAcceptor) -> float:
        if (product := compose_words(lattice, scores, acceptor)) is None:
            return 0.0
        kept = sweep(product.lattice, product.lattice.arc_scores(scales), summing=True)[0]
        return math.exp(min(kept[product.lattice.end] - forward[lattice.end], 0.0))

    if is_spelled_many_ways:
        # A path counts once if any of its spellings parses, which no product with an acceptor can tell.
        sampled = list(_sample(lattice, scores, forward))
        good = set(filter(parser.accepts, set(sampled)))
        if accepted_by(ListAcceptor((words, 0.0) for words in sorted(set(sampled)))) > 1 - 1e-9:
            return Share(
                accepted_by(ListAcceptor((words, 0.0) for words in sorted(good))) if good else 0.0, True
            )
        return Share(sum(words in good for words in sampled) / _SAMPLES, False)
    if hasattr(chart, "readable_arcs"):
        kept = sweep(lattice, np.where(chart.readable_arcs(), scores, -np.inf), summing=True)[0]
        return Share(math.exp(min(kept[lattice.end] - forward[lattice.end], 0.0)), True)
    grammar = (
        chart.packed.prepared.grammar
        if isinstance(parser.grammar, NgramModel) and isinstance(chart, LatticeChart)
        else parser.grammar
    )
    if (acceptor := acceptor_of(grammar, weighted=False)) is not None:
        with suppress(TooLarge):
            return Share(accepted_by(acceptor), True)
    parses, drawn, accepted = cache(parser.accepts), [], []
    for words in _sample(lattice, scores, forward):
        drawn.append(words)
        accepted += [words] * parses(words)
        # Where most paths are grammatical, few samples reach the same precision, and a list adds nothing.
        cautious = (len(accepted) + 1) / (len(drawn) + 2)
        if cautious * (1 - cautious) / len(drawn) <= _VARIANCE and len(set(accepted)) >= _LISTED:
            return Share(len(accepted) / len(drawn), False)
    listed = {tuple(found.words) for found in islice(chart.derivations(unique=True), _LISTED)}
    share = accepted_by(ListAcceptor((words, 0.0) for words in sorted(listed)))
    if len(listed) < _LISTED and chart.exact:
        return Share(share, True)
    return Share(min(share + sum(words not in listed for words in accepted) / _SAMPLES, 1.0), False)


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
