"""A lattice chart's useful items, written out as a hypergraph."""

import math

import numpy as np

from lattice_earley.charts.chart import Forest
from lattice_earley.charts.lattice_derivations import Derivations, Span
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.arrays import Ints, offsets_of
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.backtrace import find_arc
from lattice_earley.hypergraph.graph import Hypergraph

_BYTES_PER_EDGE = 600  # as Python objects, here and in the grammar that is made of them


def extract_forest(prepared: PreparedGrammar, found: Derivations, states: Ints, memory_limit: int) -> Forest:
    """Empty constituents and silent paths are summed into the weights.

    `found` must come from the plain or the bracketed form, whose rows have a nonterminal to be named after.
    """
    grammar, arcs, lattice = found.columns.grammar, found.columns.arcs, found.source.lattice
    words_of_runs = found.words_of_runs()
    numbers: dict[Span, int] = {}
    spans: list[Span] = []
    edges: list[tuple[int, list[int], float]] = []

    def node(span: Span) -> int:
        if span not in numbers:
            spans.append(span)
            numbers[span] = len(spans)
        return numbers[span]

    if found.empty[0] > -math.inf:
        edges.append((0, [], found.empty[0]))
    if found.worded[0] > -math.inf:
        edges.append((0, [node(Span(grammar.binary.start, 0, found.columns.last))], 0.0))
    for head, span in enumerate(spans, 1):
        if span.symbol < prepared.n_words:
            run = int(arcs.arcs[find_arc(arcs, span.symbol, span.start, span.end)]["run"])
            is_word = span.symbol < len(prepared.grammar.terminals)
            edges += [(head, [~label] * is_word, weight) for label, weight in words_of_runs(run).items()]
            continue
        for _, rule, left, split in found.options(span).tolist():
            if rule < 0:  # a fold is a node of its own, so that it is written once for all its right sides
                right = Span(grammar.fold_right(left), split, span.end)
                edges.append((head, [node(Span(left, span.start, split)), node(right)], 0.0))
            else:
                children = [Span(left, span.start, split)]
                if split < span.end:
                    children.append(Span(int(grammar.binary.right[rule]), split, span.end))
                edges.append((head, [node(child) for child in children], float(grammar.totals[rule])))
        if len(edges) * _BYTES_PER_EDGE > memory_limit:
            raise LimitError(
                "the intersection would pass the memory limit; prune with --beam", lattice.source
            )
    names = [*prepared.grammar.terminals, "silence", "opening", "closing", *prepared.grammar.nonterminals]

    def name(span: Span) -> str:
        owner = int(grammar.binary.owners[grammar.original[span.symbol]])
        label = names[owner] if owner < len(names) else "part"
        if span.symbol >= len(names):
            label += f"_part{span.symbol - len(names)}"
        elif span.symbol < prepared.n_words:
            label = f"word_{label}"
        return f"{label}<{states[span.start]}-{states[span.end]}>"

    graph = Hypergraph(
        len(spans) + 1,
        np.array([head for head, _, _ in edges], np.int64),
        offsets_of([len(tails) for _, tails, _ in edges]),
        np.array([tail for _, tails, _ in edges for tail in tails], np.int64),
        np.array([weight for _, _, weight in edges], np.float64),
    )
    return Forest(graph, 0, list(lattice.words), [prepared.grammar.start, *map(name, spans)])
