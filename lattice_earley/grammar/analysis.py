"""What a grammar's author would want to be told about it."""

from collections.abc import Iterable, Sequence

import numpy as np

from lattice_earley.core.arrays import Flags
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import Grammar
from lattice_earley.hypergraph import graph as hypergraph

_TOLERANCE = 1e-4  # weights rounded for print are not worth a warning


def list_names(names: Iterable[str], limit: int = 8) -> str:
    """`A, B, C and 5 more`."""
    listed = list(names)
    return ", ".join(listed[:limit]) + (f" and {len(listed) - limit} more" if len(listed) > limit else "")


def names_where(grammar: Grammar, chosen: Flags) -> Sequence[str]:
    """The chosen nonterminals, without a reader's helpers unless there are no others."""
    names = [grammar.nonterminals[k] for k in np.flatnonzero(chosen)]
    return [name for name in names if name not in grammar.hidden] or names


def usable_rules(grammar: Grammar) -> list[bool]:
    """For each rule, whether a sentence of the first rule's left side can use it."""
    graph = rule_graph(grammar)
    useful = hypergraph.productive_edges(graph)
    useful &= hypergraph.reachable(graph.select(useful.nonzero()[0]), 0)[graph.heads]
    return list(useful.tolist())


def grammar_warnings(grammar: Grammar) -> list[str]:
    """Undefined, unreachable and unproductive nonterminals, and at most one warning on the weights."""
    graph = rule_graph(grammar)
    start = grammar.nonterminals.index(grammar.start)
    defined = np.bincount(graph.heads, minlength=graph.n_nodes) > 0
    reachable = hypergraph.reachable(graph, start)
    masses = hypergraph.totals(graph)
    productive = masses > -np.inf
    faults = {
        "used but never defined": ~defined,
        f"unreachable from {grammar.start}": defined & ~reachable,
        "unproductive, deriving no sentence": defined & ~productive,
    }
    visible = np.array([name not in grammar.hidden for name in grammar.nonterminals])
    found = [
        f"nonterminals {fault}: {list_names(names_where(grammar, chosen & visible))}"
        for fault, chosen in faults.items()
        if (chosen & visible).any()
    ]
    if missing := grammar.annotations.missing_lists:
        found.append(
            f"the lists {list_names(missing, 50)} are missing, so their sentences match nothing; "
            "--lists or --list gives them"
        )
    sums = np.bincount(graph.heads, np.exp(graph.weights), graph.n_nodes)
    improper = reachable & productive & (np.abs(sums - 1) > _TOLERANCE)
    if improper.any():
        found.append(
            f"the weights of {list_names(names_where(grammar, improper))} do not sum to 1; "
            "they are used as written (--normalize rescales them)"
        )
    elif masses[start] < -100 * _TOLERANCE and productive[reachable].all():
        found.append(
            f"the grammar is inconsistent: its finite sentences have probability {np.exp(masses[start]):.6g}"
        )
    return found
