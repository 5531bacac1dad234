"""A parse forest as a grammar."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.errors import DivergenceError
from lattice_earley.grammar.log_weights import grammar_from_logs
from lattice_earley.grammar.rules import Grammar, Rule, Word
from lattice_earley.hypergraph import graph as hypergraph

_PLAIN_WEIGHT = 690.0  # nats; a float holds such a weight as a plain number
_RULES_AT_ONCE = 1 << 15


class Forest(NamedTuple):
    """A trimmed parse forest, in which each string has its joint weight under `root`.

    Leaf `~k` is `words[k]`. A node's name says which nonterminal and which part of the input it
    covers; names need not be unique.
    """

    graph: hypergraph.Hypergraph
    root: int
    words: list[str]
    names: list[str]


def forest_to_grammar(forest: Forest) -> Grammar:
    """Each derivation keeps its weight.

    The start rules carry the total and every other nonterminal's weights sum to 1, so that
    normalising the result gives the posterior distribution.
    """
    graph = forest.graph
    if (graph.weights == np.inf).any():
        raise DivergenceError("the intersection has infinite weights: empty rules repeat without losing any")
    potentials = _potentials(forest)
    weights = graph.edge_values(potentials) - np.where(graph.heads == forest.root, 0, potentials[graph.heads])
    names = _distinct(forest.names)
    symbols = _symbols(forest, names, weights)
    is_written = np.array([isinstance(symbol, str) for symbol in symbols])[graph.heads] & (weights > -np.inf)
    order = np.argsort(-weights, kind="stable")
    order = order[np.argsort(np.where(graph.heads == forest.root, -1, graph.heads)[order], kind="stable")]
    graph = graph._replace(weights=weights).select(order[is_written[order]])
    if len(graph.heads) and np.abs(graph.weights).max() < _PLAIN_WEIGHT:
        return Intersection(graph, symbols)
    return grammar_from_logs(_rules(graph, symbols, graph.weights.tolist()), names[forest.root])


def _rules(
    graph: hypergraph.Hypergraph, symbols: list[str | Word], weights: Iterable[float]
) -> Iterator[tuple[str, tuple[str | Word, ...], float]]:
    tails, offsets = [symbols[tail] for tail in graph.tails.tolist()], graph.offsets.tolist()
    for head, first, last, weight in zip(graph.heads.tolist(), offsets, offsets[1:], weights):
        yield str(symbols[head]), tuple(tails[first:last]), weight


class Intersection(Grammar):
    """Stays in arrays until its rules are asked for: a short sentence has half a million, and writing
    them needs no objects. Weights have 15 digits, which is all that passing through logs leaves of them."""

    def __init__(self, graph: hypergraph.Hypergraph, symbols: list[str | Word]) -> None:
        super().__init__([Rule(str(symbols[graph.heads[0]]), ())])
        del self.rules
        self._graph, self._symbols, self.n_rules = graph, symbols, len(graph.heads)

    @cached_property
    def rules(self) -> tuple[Rule, ...]:  # type: ignore[override]
        weights = (float(whole + digits) for whole, digits in zip(*_decimals(self._graph.weights, "")))
        return tuple(starmap(Rule, _rules(self._graph, self._symbols, weights)))

    def _in_order(self, numbers: Ints) -> Iterable[str | Word]:
        firsts = np.sort(np.unique(numbers, return_index=True)[1])
        return dict.fromkeys(self._symbols[number] for number in numbers[firsts].tolist())

    @cached_property
    def nonterminals(self) -> tuple[str, ...]:
        heads, tails = self._graph.heads, self._graph.tails
        undefined = tails[np.bincount(heads, minlength=len(self._symbols))[tails] == 0]
        return tuple(each for each in self._in_order(np.append(heads, undefined)) if isinstance(each, str))

    @cached_property
    def terminals(self) -> tuple[str, ...]:
        tails, is_word = self._graph.tails, np.array([isinstance(each, Word) for each in self._symbols])
        return tuple(each.text for each in self._in_order(tails[is_word[tails]]) if isinstance(each, Word))

    def rule_lines(self, spelt: Mapping[str | Word, str]) -> Iterator[str]:
        """Its rules in NLTK notation, many to a string."""
        spellings = np.array([spelt.get(symbol, "") for symbol in self._symbols], object)
        lefts, rights = spellings + " ->", " " + spellings
        for first in range(0, self.n_rules, _RULES_AT_ONCE):
            graph = self._graph.select(np.arange(first, min(first + _RULES_AT_ONCE, self.n_rules)))
            begins = graph.offsets + 4 * np.arange(
                len(graph.offsets)
            )  # a left side and three parts of a weight
            parts = np.empty(begins[-1], object)
            parts[begins[:-1]], parts[begins[1:] - 1] = lefts[graph.heads], "]\n"
            parts[np.arange(len(graph.tails)) + 4 * row_of_each(graph.offsets) + 1] = rights[graph.tails]
            parts[begins[1:] - 3], parts[begins[1:] - 2] = _decimals(graph.weights, " [")
            yield "".join(parts.tolist())


def _decimals(logs: Floats, before: str) -> tuple[NDArray[np.object_], NDArray[np.object_]]:
    """Each weight with no exponent, in two parts; for most, "0.00" and the digits."""
    weights = np.exp(logs)
    zeros = (-np.floor(np.log10(weights)) - 1).astype(np.int64)
    zeros += weights * 10.0 ** zeros.clip(min=0) < 0.1  # where the logarithm was rounded up
    digits = np.rint(weights.clip(max=1.0) * 10.0 ** zeros.clip(min=0) * 1e15).astype(np.int64)
    large = np.flatnonzero((zeros < 0) | (digits >= 10**15))
    ending = np.flatnonzero(digits > 0)
    while len(ending := ending[digits[ending] % 10 == 0]):
        digits[ending] //= 10
    openings = np.array([f"{before}0.{'0' * count}" for count in range(zeros.max(initial=0) + 1)], object)
    firsts, rests = openings[zeros.clip(min=0)], np.array(list(map(str, digits.tolist())), object)
    values, which = np.unique(weights[large], return_inverse=True)
    written = [np.format_float_positional(value, 15, fractional=False, trim="0") for value in values]
    firsts[large], rests[large] = before, np.array(written, object)[which]
    return firsts, rests


def _symbols(forest: Forest, names: list[str], weights: Floats) -> list[str | Word]:
    """What each tail is written as. A word replaces a node that only holds it or passes it on."""
    graph = forest.graph
    symbols: list[str | Word] = [*names, *map(Word, forest.words[::-1])]  # so that a leaf indexes its word
    only = np.bincount(graph.heads, minlength=graph.n_nodes)[graph.heads] == 1
    units = only & (np.diff(graph.offsets) == 1) & (weights == 0) & (graph.heads != forest.root)
    parents = defaultdict(list)
    for head, tail in zip(graph.heads[units].tolist(), graph.tails[graph.offsets[:-1][units]].tolist()):
        if tail < 0 or names[tail].rpartition("<")[0] == names[head].rpartition("<")[0]:
            parents[tail].append(head)
    replaced = [tail for tail in parents if tail < 0]
    for tail in replaced:
        replaced += parents[tail]
        for head in parents[tail]:
            symbols[head] = symbols[tail]
    return symbols


def _potentials(forest: Forest) -> Floats:
    """Any finite numbers will do, as they cancel in a derivation; so they may stand in for divergent sums."""
    totals = hypergraph.totals(forest.graph)
    return np.where(np.isfinite(totals), totals, 0.0)


def _distinct(names: list[str]) -> list[str]:
    """Later namesakes get a number."""
    taken, copies, distinct = set(names), Counter[str](), []
    if len(taken) == len(names):
        return names
    for name in names:
        chosen = name
        while copies[name] and chosen in taken:
            copies[name] += 1
            chosen = f"{name}{copies[name]}"
        copies[name] = copies[name] or 1
        taken.add(chosen)
        distinct.append(chosen)
    return distinct
