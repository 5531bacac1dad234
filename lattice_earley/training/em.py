"""Expectation-maximisation of rule weights: the inside-outside algorithm, on any input."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lattice_earley.charts.chart import Chart
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import Grammar
from lattice_earley.parser import Parser

TOLERANCE = 1e-8

# Left alone, a dying rule's weight falls until every chart needs slow, wide arithmetic.
_NEGLIGIBLE = 1e-40


class Expectation(NamedTuple):
    """What one parsed input adds to a round."""

    log_total: float
    rules: Ints
    counts: Floats
    exact: bool


class Round(NamedTuple):
    """`log_likelihood` is that of the weights with which the round began; `grammar` has the new ones."""

    number: int
    grammar: Grammar
    log_likelihood: float
    parsed: int
    skipped: int
    """Inputs without a parse."""
    exact: bool
    """False if any chart was pruned."""
    converged: bool


def expect(chart: Chart) -> Expectation | None:
    if not chart.parsed:
        return None
    counts = chart.rule_counts()
    used = np.flatnonzero(counts)
    return Expectation(chart.log_total, used, counts[used], chart.exact)


def reestimate(grammar: Grammar, counts: Floats, smoothing: float) -> Grammar:
    """Relative frequencies. A nonterminal that was never used keeps its weights."""
    heads = rule_graph(grammar).heads
    used = np.bincount(heads, counts)[heads] > 0
    smoothed = counts + smoothing
    weights = np.array([rule.weight for rule in grammar.rules], np.float64)
    shares = smoothed[used] / np.bincount(heads, smoothed)[heads[used]]
    weights[used] = np.where(shares < _NEGLIGIBLE, 0.0, shares)
    return grammar.with_weights(weights.tolist())


def run_rounds(
    parser: Parser,
    expectations: Callable[[Parser], Iterable[Expectation | None]],
    iterations: int,
    smoothing: float,
    tolerance: float,
) -> Iterator[Round]:
    """`expectations(parser)` parses all the inputs once."""
    if iterations < 0 or not 0 <= smoothing < np.inf or not tolerance >= 0:
        raise ValueError("iterations, smoothing and tolerance cannot be negative")
    previous = None
    for number in range(1, iterations + 1):
        counts, likelihood, parsed, skipped, exact = np.zeros(len(parser.grammar.rules)), 0.0, 0, 0, True
        for found in expectations(parser):
            if found is None:
                skipped += 1
                continue
            counts[found.rules] += found.counts
            likelihood, parsed, exact = likelihood + found.log_total, parsed + 1, exact and found.exact
        grammar = reestimate(parser.grammar, counts, smoothing)
        converged = previous is not None and abs(likelihood - previous) < tolerance * max(abs(previous), 1.0)
        yield Round(number, grammar, likelihood, parsed, skipped, exact, converged)
        if converged or not parsed:
            return
        parser, previous = parser.with_grammar(grammar), likelihood


def train(
    parser: Parser,
    inputs: Iterable[Any],
    *,
    iterations: int = 10,
    smoothing: float = 0.0,
    tolerance: float = TOLERANCE,
    bracketed: bool = False,
) -> Iterator[Round]:
    """Re-estimate the parser's grammar, and yield each round as it ends.

    The inputs are whatever `Parser.parse` takes. `smoothing` is added to every expected count.
    Training stops early when the likelihood changes by less than `tolerance` of itself.
    """
    kept = list(inputs)

    def expectations(current: Parser) -> Iterator[Expectation | None]:
        return (expect(current.parse(source, bracketed=bracketed)) for source in kept)

    return run_rounds(parser, expectations, iterations, smoothing, tolerance)
