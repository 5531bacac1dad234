"""A cheap model of a grammar for the coarse pass: a hidden Markov model over its word classes.

A class is a nonterminal that rewrites as a word, or a word that stands in a longer rule. The
transitions are the expected adjacencies of classes in the grammar's sentences. The model only
guides pruning, so a fixed number of iterations is precise enough.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice_earley.compile.binary import words_as_leaves
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.core.arrays import Floats, Ints, offsets_of

MAX_CLASSES = 63  # the rarest share the last one
_ITERATIONS = 40
_SMOOTHING = 1e-6


class Bigram(NamedTuple):
    """Logs. The last class is the sentence boundary."""

    transitions: Floats
    first_emission: Ints
    classes: Ints
    emissions: Floats
    """By word."""


def _rule_probabilities(grammar: CompiledGrammar, rules: Ints) -> Floats:
    """Each rule's share of its head's mass; of its head's weights, if the masses diverge."""
    graph = words_as_leaves(grammar.binary.graph, grammar.binary.n_words)
    weights = graph.edge_values(grammar.masses)[rules]
    if not (weights < np.inf).all():
        weights = graph.weights[rules]
    totals = np.full(graph.n_nodes, -np.inf)
    np.logaddexp.at(totals, graph.heads[rules], weights)
    return np.asarray(np.exp(weights - totals[graph.heads[rules]]))


def _accumulate(step: sparse.csr_matrix, seed: Floats) -> Floats:
    """`seed + step @ seed + step @ step @ seed + ...`"""
    total = seed
    for _ in range(_ITERATIONS):
        total = seed + step @ total
    return total


def approximate(grammar: CompiledGrammar) -> Bigram:
    binary, n = grammar.binary, grammar.binary.graph.n_nodes
    rules = np.flatnonzero(binary.left >= 0)
    heads, left, right = binary.graph.heads[rules], binary.left[rules], binary.right[rules]
    pair, shares = right >= 0, _rule_probabilities(grammar, rules)
    last = np.where(pair, right, left)
    children, parents = np.append(left, right[pair]), np.append(np.arange(len(rules)), np.flatnonzero(pair))
    downward = sparse.csr_matrix((shares[parents], (children, heads[parents])), (n, n))
    uses = _accumulate(downward, (np.arange(n) == binary.start) * 1.0)[heads] * shares + 1e-30

    def class_names(symbols: Ints, of_rules: Ints) -> Ints:
        return np.where(pair[of_rules], symbols, heads[of_rules])

    words, readers = children[children < binary.n_words], parents[children < binary.n_words]
    frequencies = np.bincount(class_names(words, readers), uses[readers], n)
    size = min(int(np.count_nonzero(frequencies)), MAX_CLASSES)
    class_of = np.argsort(np.argsort(-frequencies)).clip(max=size - 1)

    def ends(symbols: Ints) -> Floats:
        """The distribution of the class at one end of each symbol, given each rule's child at that end."""
        is_word, own = symbols < binary.n_words, class_of[class_names(symbols, np.arange(len(rules)))]
        seed = sparse.csr_matrix((shares * is_word, (heads, own)), (n, size)).toarray()
        by_symbol = _accumulate(sparse.csr_matrix((shares * ~is_word, (heads, symbols)), (n, n)), seed)
        by_symbol[np.arange(binary.n_words), class_of[: binary.n_words]] = 1.0
        return by_symbol

    firsts, lasts = ends(left), ends(last)
    counts = np.zeros((size + 1, size + 1))
    counts[:size, :size] = (lasts[left[pair]] * uses[pair, None]).T @ firsts[right[pair]]
    counts[size, :size], counts[:size, size] = firsts[binary.start], lasts[binary.start]
    transitions = counts / (counts.sum(axis=1, keepdims=True) + 1e-300) + _SMOOTHING
    classes = class_of[class_names(words, readers)]
    emitted = sparse.csr_matrix((uses[readers], (words, classes)), (binary.n_words, size))
    emissions = np.log(emitted.data / np.bincount(classes, uses[readers])[emitted.indices])
    first_emission = offsets_of(np.diff(emitted.indptr))
    return Bigram(np.log(transitions), first_emission, emitted.indices.astype(np.int64), emissions)
