"""A grammar as a hypergraph."""

import numpy as np

from lattice_earley.core.arrays import offsets_of
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph.graph import Hypergraph


def rule_graph(grammar: Grammar) -> Hypergraph:
    """Nodes are `grammar.nonterminals`, edges are its rules, and leaf `~t` is terminal t."""
    node = {name: k for k, name in enumerate(grammar.nonterminals)}
    leaf = {text: ~k for k, text in enumerate(grammar.terminals)}
    rules = grammar.rules
    tails = [node[s] if isinstance(s, str) else leaf[s.text] for rule in rules for s in rule.rhs]
    with np.errstate(divide="ignore"):
        weights = np.log(np.array([rule.weight for rule in rules], np.float64))
    heads = np.array([node[rule.lhs] for rule in rules], np.int64)
    offsets = offsets_of([len(rule.rhs) for rule in rules])
    return Hypergraph(len(node), heads, offsets, np.array(tails, np.int64), weights)
