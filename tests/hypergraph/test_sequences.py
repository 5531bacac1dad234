"""The best distinct sequences against all of them."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from lattice_earley.core.arrays import offsets_of
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.hypergraph.sequences import best_sequences


@st.composite
def forests(draw):
    """Edges as (head, tails, weight). Each node uses only later ones, and weights often tie."""
    n = draw(st.integers(1, 4))
    return n, [
        (head, draw(st.lists(st.sampled_from([-1, -2, *range(head + 1, n)]), max_size=2)), -weight / 2)
        for head in range(n)
        for weight in draw(st.lists(st.integers(0, 5), max_size=6))
    ]


def enumerated(edges, node):
    if node < 0:
        return {(~node,): 0.0}
    best = {}
    for _, tails, weight in (edge for edge in edges if edge[0] == node):
        for parts in product(*(enumerated(edges, tail).items() for tail in tails)):
            leaves, score = sum((part[0] for part in parts), ()), weight + sum(part[1] for part in parts)
            best[leaves] = max(best.get(leaves, -np.inf), score)
    return best


@given(forests(), st.sampled_from([1, 2, 5, 1000]), st.sampled_from([0.0, 1.2, np.inf]))
def test_against_enumeration(forest, most, beam):
    n, edges = forest
    heads = np.array([head for head, _, _ in edges], np.int64)
    tails = np.array([tail for _, tails, _ in edges for tail in tails], np.int64)
    offsets, weights = offsets_of([len(edge[1]) for edge in edges]), np.array([edge[2] for edge in edges])
    found = best_sequences(Hypergraph(n, heads, offsets, tails, weights), 0, most, beam)
    expected = enumerated(edges, 0)
    scores = sorted(expected.values(), reverse=True)
    assert [score for score, _ in found] == approx([s for s in scores if s >= scores[0] - beam][:most])
    assert len({tuple(leaves) for _, leaves in found}) == len(found)
    assert all(expected[tuple(leaves)] == approx(score) for score, leaves in found)
