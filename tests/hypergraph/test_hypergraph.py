"""Sums and maxima over cyclic hypergraphs, against closed forms and plain iteration."""

import math

import numpy as np
import pytest
from hypothesis import given
from oracle import close, grammars

from lattice_earley import Grammar, Parser, Rule, Word
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.hypergraph import graph as hypergraph


def masses(grammar):
    return np.exp(hypergraph.totals(rule_graph(grammar)))


@given(grammars())
def test_totals_and_maxima_are_the_limits_of_iteration(grammar):
    graph = rule_graph(grammar)
    for combine, found in ((np.add, hypergraph.totals(graph)), (np.maximum, hypergraph.best(graph)[0])):
        values = dict.fromkeys(grammar.nonterminals, 0.0)
        for _ in range(200):
            products = [r.weight * math.prod(values.get(s, 1.0) for s in r.rhs) for r in grammar.rules]
            values = {
                a: combine.reduce([p for p, r in zip(products, grammar.rules) if r.lhs == a]) for a in values
            }
        assert np.exp(found) == pytest.approx(list(values.values()))


@pytest.mark.parametrize(
    ("rules", "mass"),
    [
        ("S -> S S [0.5] | 'a' [0.5]", 1),
        ("S -> S S [0.5001] | 'a' [0.4999]", 0.4999 / 0.5001),
        ("S -> S S [0.5001] | 'a' [0.5]", math.inf),
        ("S -> S 'a' [0.999999] | 'a' [1]", 1e6),
        ("S -> S 'a' [0.1] | S 'b' [0.2] | S 'c' [0.7] | 'a' [1]", math.inf),
        ("S -> S S [1e100] | 'a' [1]", math.inf),
        ("S -> 'a' [1] | Loop Dead [1]\nLoop -> Loop [2] | S [1]\nDead -> Dead [1]", 1),
    ],
)
def test_masses_near_and_past_divergence(rules, mass):
    assert masses(Grammar.from_string(rules))[0] == pytest.approx(mass, rel=1e-8)


@pytest.mark.parametrize("length", [12, 200])
def test_a_sum_that_dwarfs_its_largest_term(length):
    """Long rules over a flat lexicon, as treebanks have."""
    words = [Rule("S", (Word(f"w{k}"),), 0.999 / 500) for k in range(500)]
    chain = [Rule(f"N{k}", ("S", f"N{k + 1}" if k < length else "S"), 1.0) for k in range(length + 1)]
    grammar = Grammar([*words, Rule("S", ("N0",), 0.001), *chain])
    assert masses(grammar) == pytest.approx(1)
    assert close(Parser(grammar).start().advance("w1").log_prefix, math.log(1 / 500))
