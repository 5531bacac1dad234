"""Why an input has no parse: how far the grammar got, and what it expected there."""

import math

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.core.arrays import row_of_each
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.columns import Columns
from lattice_earley.earley.lanes import LANES
from lattice_earley.earley.layout import Settings
from lattice_earley.earley.reading import Input
from lattice_earley.grammar.analysis import list_names
from lattice_earley.lattice.spelling import is_silent

_CONTEXT = 6
_WORTHWHILE_BYTES = 1 << 30


def _expected(prepared: PreparedGrammar, columns: Columns, column: int) -> list[str]:
    store, grammar, tables = columns.store, columns.grammar, columns.grammar.tables(True)
    terminals = prepared.grammar.terminals
    first, last = store.columns["first_group"][column : column + 2]
    predicted = (store.predicted[column // LANES] >> column % LANES & 1).astype(np.bool_)
    first_parent = tables.first_parent[: len(terminals) + 1]
    opening = row_of_each(first_parent)[predicted[grammar.slots[tables.parents[: first_parent[-1]]]]]
    words = {*opening.tolist(), *store.group_keys[first:last].tolist()}
    start = grammar.binary.start
    ends = (columns.inner(start, 0, column) if column else empty_weights(grammar, start))[1] > -math.inf
    return ["the end of the sentence"] * ends + sorted(
        repr(terminals[word]) for word in words if word < len(terminals)
    )


def _in_sentence(source: Input, state: int) -> tuple[str, str]:
    """Where a state of a sentence lies, and what follows it."""
    words = [source.lattice.words[label] for label in source.lattice.labels.tolist()]
    count = state - sum(arc < state for arc in source.bracket_arcs)
    before = ("... " if state > _CONTEXT else "") + " ".join(words[max(state - _CONTEXT, 0) : state])
    place = f"word {count} ({before})" if count else "the start"
    if state == len(words):
        return place, ", but the input ends"
    if state in source.bracket_arcs:
        edge = "begins" if words[state] == "(" else "ends"
        return place, f", but a bracket {edge} there, which must enclose a whole constituent"
    lacks = source.reading.terminals[source.lattice.labels[state]] < 0
    return place, f", but found {words[state]!r}" + (", which the grammar lacks" if lacks else "")


def explain(prepared: PreparedGrammar, source: Input, memory_limit: int) -> str:
    """Parses again without looking ahead, which is what hides the expectations from a chart."""
    lattice, memory_limit = source.lattice, min(memory_limit, _WORTHWHILE_BYTES)
    if not prepared.marked.rules:
        return "no parse: the grammar has no sentence at all"
    if not (lattice.n_arcs or len(lattice.words)) and lattice.start != lattice.end:
        return "no parse: the lattice is empty, with no path from its start to its end"
    try:
        reduced = source.reduced(memory_limit, keep_all=True)
        grammar = prepared.bracketed if source.bracket_arcs else prepared.fast
        columns = Columns(grammar, reduced.arcs, Settings(looks_ahead=False), memory_limit)
    except LimitError:
        return "no parse"
    reached = np.append(np.diff(columns.store.columns["first_group"]) > 0, False)
    sentences = columns.spans(np.arange(grammar.n_symbols) == grammar.binary.start)
    reached[sentences.ends[sentences.starts == 0]] = True
    states = np.flatnonzero(reached[reduced.column_of])
    times = np.zeros(len(states)) if lattice.times is None else np.nan_to_num(lattice.times[states])
    state = int(states[np.lexsort((reduced.column_of[states], times))[-1]])
    steps = np.arange(lattice.n_states)
    chain = np.array_equal(lattice.sources, steps[:-1]) and np.array_equal(lattice.targets, steps[1:])
    if chain and lattice.start == 0 and (lattice.labels >= 0).all():
        place, found = _in_sentence(source, state)
    else:
        place = f"state {state}" + ("" if lattice.times is None else f" ({lattice.times[state]:.2f} s)")
        leaving = lattice.labels[(lattice.sources == state) & (lattice.labels >= 0)]
        words = list_names(sorted({repr(lattice.words[label]) for label in leaving.tolist()}), 4)
        found = ", but the lattice ends" if state == lattice.end else f", but found {words}" if words else ""
    awaited = _expected(prepared, columns, int(reduced.column_of[state]))
    marker = next((quoted for quoted in awaited if is_silent(quoted[1:-1])), None)
    if marker and lattice.producer != "text" and marker[1:-1] not in lattice.words:
        found += f"; in a lattice {marker} is no word, so leave it out of the grammar"
    expected = list_names(awaited) or "a bracket"
    return f"no parse: the grammar got no further than {place}, where it expected {expected}{found}"
