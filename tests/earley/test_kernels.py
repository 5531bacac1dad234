"""What the compiler makes of the kernels."""

import os
import re

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lattice_earley import Grammar, Lattice, Parser
from lattice_earley.earley import kernel as earley
from lattice_earley.earley import lanes, outside
from lattice_earley.earley.lanes import LANES

pytestmark = pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="nothing is compiled")


def every_operation(cells, rows, mask):
    lanes._add_product(cells, 1, cells, 2, 0.25, -1.5)
    lanes.widen_range(cells, cells, 1, mask)
    lanes.copy(cells, 3, cells, 1, mask, 0.0)
    lanes.clear(cells, 4, 0.0)
    lanes.prefetch(cells, 1000)
    lanes._add_row(rows, 0, 1, 0.5, mask > 99)
    return (
        lanes._dot(rows, 0, cells, 2),
        lanes._best_dot(rows, 0, cells, 3),
        lanes._weigh(cells, 1, rows[2], rows, 1),
        lanes.occupied(cells, 3),
    )


compiled = numba.njit(every_operation)


@given(arrays(float, (5, 2 * LANES), elements=st.floats(0, 9)), st.integers(0, 2**LANES - 1))
def test_the_vector_code_does_what_its_numpy_definition_does(cells, mask):
    same, rows = cells.copy(), cells[:, LANES:].copy()
    assert compiled(cells, rows.copy(), mask) == pytest.approx(every_operation(same, rows, mask))
    assert np.allclose(cells, same)


def test_products_are_compiled_to_vector_instructions():
    compiled(np.ones((5, 2 * LANES)), np.ones((5, LANES)), 1)
    assert re.search(r"\bv?mulpd\b|\bfmul\b.*\b2d\b", compiled.inspect_asm(compiled.signatures[0]))


def test_only_forward_probabilities_need_a_second_compilation():
    grammar = Grammar.from_string("S -> S S | 'a'")
    far_apart = Lattice.from_arcs([(0, 1, "a", 0), (1, 2, "a", 0), (0, 2, "a", -9000)], end=2)
    for options in ({}, {"beam": 3}, {"max_items": 2}, {"strategy": "cky"}):
        parser = Parser(grammar, **options)
        parser.start().advance("a")
        for chart in (parser.parse(far_apart), parser.parse("(a a)", bracketed=True), parser.fragments("b")):
            chart.rule_counts()
    assert (len(earley.fill.signatures), len(outside.fill_outer.signatures)) == (2, 1)
