"""A lattice chart's useful items, written out as a hypergraph."""

import math

import numpy as np

from lattice_earley.charts.intersection import Forest
from lattice_earley.charts.lattice_derivations import Derivations
from lattice_earley.compile.tables import Records
from lattice_earley.core.arrays import Floats, Ints, offsets_of
from lattice_earley.earley.extraction import EDGE, NODE, extract
from lattice_earley.hypergraph.cycles import without_unit_cycles
from lattice_earley.hypergraph.graph import Hypergraph
from lattice_earley.strings.trie import log_add

_NO_TAIL = np.iinfo(np.int64).min
_BYTES_AN_EDGE, _BYTES_A_RULE = 200, 600  # as arrays; with the Python objects of a grammar


def _words_of_runs(chart: Derivations, runs: Ints, maxima: bool) -> tuple[Ints, Ints, Floats]:
    """(position among `runs`, label, weight) for each of the lattice's words that these runs read."""
    reduced, reading, labels = chart.reduced, chart.source.reading, chart.source.lattice.labels
    terminals, field = reduced.runs["word"], "best" if maxima else "total"
    label_of = np.zeros(chart.prepared.n_words, np.int64)
    label_of[reading.terminals[reading.terminals >= 0]] = np.flatnonzero(reading.terminals >= 0)
    # Only the runs of a terminal that reads several labels have to be taken apart.
    is_mixed = np.bincount(reading.terminals[reading.terminals >= 0], minlength=len(label_of)) > 1
    is_mixed[reading.wildcard] |= reading.wildcard >= 0
    plain = np.flatnonzero(~is_mixed[terminals[runs]])
    links = reduced.links[np.append(is_mixed, False)[terminals[reduced.links["run"]]]]
    plus, weights = max if maxima else log_add, dict[int, dict[int, float]]()
    for (run, before, _, weight), label in zip(links.tolist(), labels[links["arc"]].tolist()):
        earlier = weights.get(before) or {label: float(reduced.runs[field][max(before, 0)])}
        found = weights.setdefault(run, {})
        for word, so_far in earlier.items():
            found[word] = plus(found.get(word, -math.inf), so_far + weight)
    mixed = [(at, *pair) for at, run in enumerate(runs.tolist()) for pair in weights.get(run, {}).items()]
    places, words, scores = np.array(mixed, np.float64).reshape(-1, 3).T
    return (
        np.append(plain, places.astype(np.int64)),
        np.append(label_of[terminals[runs[plain]]], words.astype(np.int64)),
        np.append(reduced.runs[field][runs[plain]], scores),
    )


def _packed(chart: Derivations, beam: float | None, bytes_an_edge: int) -> tuple[Hypergraph, Records]:
    """With a beam, weights are maxima; without, sums. Node 0 is the root."""
    grammar, maxima, width = chart.columns.grammar, beam is not None, math.inf if beam is None else beam
    worded, empty, lowest = chart.worded[maxima], chart.empty[maxima], chart.best_score - width
    nodes, edges = np.zeros(1, NODE), np.zeros(0, EDGE)
    if has_words := worded > -math.inf and chart.worded[1] >= lowest:
        nodes, edges = extract(chart.columns, width - (chart.best_score - chart.worded[1]), bytes_an_edge)
    roots = [(1, 0.0)] * has_words + [(_NO_TAIL, empty)] * (empty > -math.inf and chart.empty[1] >= lowest)
    words = 1 + np.flatnonzero(nodes["symbol"][1:] < chart.prepared.n_words)
    places, labels, scores = _words_of_runs(chart, nodes["run"][words], maxima)
    is_shown = nodes["symbol"][words[places]] < len(chart.prepared.grammar.terminals)
    tails = np.full((len(roots) + len(edges) + len(places), 2), _NO_TAIL)
    root_tails = np.array([tail for tail, _ in roots], np.int64)
    tails[:, 0] = np.concatenate([root_tails, edges["left"], np.where(is_shown, ~labels, _NO_TAIL)])
    tails[len(roots) + np.flatnonzero(edges["right"] >= 0), 1] = edges["right"][edges["right"] >= 0]
    weights = np.where(edges["rule"] < 0, 0.0, (grammar.bests if maxima else grammar.totals)[edges["rule"]])
    graph = Hypergraph(
        len(nodes),
        np.concatenate([np.zeros(len(roots), np.int64), edges["head"], words[places]]),
        offsets_of((tails != _NO_TAIL).sum(axis=1)),
        tails[tails != _NO_TAIL],
        np.concatenate([[weight for _, weight in roots], weights, scores]),
    )
    return graph, nodes


def forest_within(chart: Derivations, beam: float) -> Forest:
    graph = without_unit_cycles(_packed(chart, beam, _BYTES_AN_EDGE)[0])
    return Forest(graph, 0, list(chart.source.lattice.words), [])


def extract_forest(chart: Derivations) -> Forest:
    """Empty constituents and silent paths are summed into the weights.

    The chart must be of the plain or the bracketed form, whose rows have a nonterminal to be named after.
    """
    graph, nodes = _packed(chart, None, _BYTES_A_RULE)
    prepared, grammar, states = chart.prepared, chart.columns.grammar, chart.column_states()
    names = [*prepared.grammar.terminals, "silence", "opening", "closing", *prepared.grammar.nonterminals]

    def label(symbol: int) -> str:
        owner = int(grammar.binary.owners[grammar.original[symbol]])
        name = names[owner] if owner < len(names) else "part"
        if symbol >= len(names):
            return f"{name}_part{symbol - len(names)}"
        return f"word_{name}" if symbol < prepared.n_words else name

    symbols, starts, ends = nodes["symbol"][1:], states[nodes["start"][1:]], states[nodes["end"][1:]]
    labels = {symbol: label(symbol) for symbol in np.unique(symbols).tolist()}
    named = [f"{labels[s]}<{i}-{j}>" for s, i, j in zip(symbols.tolist(), starts.tolist(), ends.tolist())]
    return Forest(graph, 0, list(chart.source.lattice.words), [prepared.grammar.start, *named])
