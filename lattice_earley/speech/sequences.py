"""A chart's best word sequences, and the paths of a lattice that spell them."""

import math
from itertools import islice, takewhile

import numpy as np

from lattice_earley.automata.acceptor import ListAcceptor
from lattice_earley.automata.composition import Product, compose, keep_arcs, sweep, through
from lattice_earley.charts.chart import Chart
from lattice_earley.charts.lattice_chart import LatticeChart
from lattice_earley.hypergraph.sequences import best_sequences
from lattice_earley.lattice.lattice import Lattice, ResolvedScales
from lattice_earley.lattice.paths import checked_scores

Sequences = dict[tuple[str, ...], float]

_FIRST_BEAM = 4.0
_WIDEST_BEAM = 60.0  # past this, the whole forest is taken
_LARGE_FOREST = 100_000  # edges; a wider one may be vast, and a search finds its few sequences sooner


def best_word_sequences(chart: Chart, most: int, beam: float = math.inf) -> Sequences:
    """Each with the score of its best derivation, best first. There must be a parse."""
    first = chart.best_derivation()
    assert first is not None
    if isinstance(chart, LatticeChart):
        if len(first.arcs) == chart.lattice.n_arcs:
            return {tuple(first.words): first.score}
        tried, size = 0.0, 0
        while size < _LARGE_FOREST or beam < math.inf:
            tried = min(max(1.5 * tried, _FIRST_BEAM), beam) if tried < _WIDEST_BEAM else beam
            forest = chart.forest_within(tried)
            size = len(forest.graph.heads)
            found = best_sequences(forest.graph, forest.root, most, tried)
            if len(found) == most or tried == beam:
                listed = {tuple(first.words): first.score}  # which a tie might else leave out
                for score, leaves in found:
                    listed.setdefault(tuple(forest.words[leaf] for leaf in leaves), score)
                return dict(islice(listed.items(), most))
    near = takewhile(lambda found: found.score >= first.score - beam, chart.derivations(unique=True))
    return {tuple(found.words): found.score for found in islice(near, most)}


def paths_of(lattice: Lattice, scales: ResolvedScales, listed: Sequences, only_best: bool) -> Product:
    """Weighted so that each sequence's best path has its listed score. Raises TooLarge."""
    product = compose(lattice, checked_scores(lattice, scales), ListAcceptor(listed))
    assert product is not None
    paths = product.lattice
    scores, last = paths.arc_scores(scales), np.flatnonzero(paths.targets == paths.end)
    reached = sweep(paths, scores, summing=False)[0][paths.sources] + scores
    ranks, heard = (-product.weights[last]).astype(np.int64), np.full(len(listed), -np.inf)
    np.maximum.at(heard, ranks, reached[last])
    weights = np.zeros(paths.n_arcs)
    weights[last] = (np.array([*listed.values()]) - heard)[ranks]
    # Weights come as early as they can, for the sake of the beams of whatever reads the lattice.
    ahead = sweep(paths, weights, summing=False)[1]
    ahead[paths.start] = 0.0
    weights += ahead[paths.targets] - ahead[paths.sources]
    if not only_best:
        return product._replace(weights=weights)
    # Keep the best way into each state, and into the end for each sequence.
    goals, order = paths.targets.copy(), np.argsort(-reached, kind="stable")
    goals[last] = paths.n_states + ranks
    chosen = np.full(paths.n_arcs, -np.inf)
    chosen[order[np.unique(goals[order], return_index=True)[1]]] = 0.0
    kept = through(paths, chosen, summing=False) > -np.inf
    return Product(keep_arcs(paths, kept), product.origins[kept], weights[kept])
