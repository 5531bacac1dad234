"""Why an input has no parse: how far the grammar got, and what it expected there."""

import math

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.core.arrays import Ints, row_of_each
from lattice_earley.core.errors import LimitError
from lattice_earley.earley.columns import Columns
from lattice_earley.earley.lanes import LANES
from lattice_earley.earley.layout import Settings
from lattice_earley.earley.reading import Input
from lattice_earley.formats.entries import shown
from lattice_earley.grammar.analysis import list_names
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.respelling import as_written, input_states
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
        shown(terminals[word]) for word in words if word < len(terminals)
    )


def _is_sentence(lattice: Lattice) -> bool:
    steps = np.arange(lattice.n_states)
    is_chain = np.array_equal(lattice.sources, steps[:-1]) and np.array_equal(lattice.targets, steps[1:])
    return is_chain and lattice.start == 0 and bool((lattice.labels >= 0).all())


def _leaving(lattice: Lattice, state: int) -> Ints:
    """The word arcs from a state."""
    return np.flatnonzero((lattice.sources == state) & (lattice.labels >= 0))


def _words_on(lattice: Lattice, arcs: Ints) -> str:
    return list_names(sorted({shown(lattice.words[label]) for label in lattice.labels[arcs].tolist()}), 4)


def _in_sentence(source: Input, reached: int) -> tuple[str, str]:
    """Where a state of a sentence lies, and what follows it."""
    sentence, state = as_written(source.lattice), int(input_states(source.lattice)[reached])
    words = [sentence.words[label] for label in sentence.labels.tolist()]
    count = state - sum(arc < state for arc in source.bracket_arcs)
    context = (word if len(word) < 40 else shown(word) for word in words[max(state - _CONTEXT, 0) : state])
    place = f"word {count} ({'... ' * (state > _CONTEXT)}{' '.join(context)})" if count else "the start"
    if state == len(words):
        return place, ", but the input ends"
    if state in source.bracket_arcs:
        edge = "begins" if words[state] == "(" else "ends"
        return place, f", but a bracket {edge} there, which must enclose a whole constituent"
    lattice = source.lattice
    while not len(spellings := _leaving(lattice, reached)) and reached >= sentence.n_states:
        onward = lattice.targets[lattice.sources == reached]
        if not len(onward):
            break
        reached = int(onward[0])  # past a hyphen
    found = shown(words[state])
    if reached >= sentence.n_states and len(spellings):
        found = f"{_words_on(source.lattice, spellings)} in {found}"
    lacks = len(spellings) and (source.reading.terminals[lattice.labels[spellings]] < 0).all()
    return place, f", but found {found}" + (", which the grammar lacks" if lacks else "")


def _in_lattice(source: Input, reached: int) -> tuple[str, str]:
    lattice, state = as_written(source.lattice), int(input_states(source.lattice)[reached])
    place = f"state {state}" + ("" if lattice.times is None else f" ({lattice.times[state]:.2f} s)")
    if state == lattice.end:
        return place, ", but the lattice ends"
    words = _words_on(lattice, _leaving(lattice, state))
    return place, f", but found {words}" if words else ", but no word follows"


def _impossible(source: Input, reached: int) -> str:
    """The arcs in the way that the grammar might have read, had they any weight."""
    lattice = source.lattice
    arcs = np.flatnonzero((lattice.sources == reached) & (source.scores == -np.inf))
    if not len(arcs):
        return ""
    words = _words_on(lattice, arcs[lattice.labels[arcs] >= 0])
    return f"; the input gives {words or 'a silent arc'} probability 0 there"


def _furthest(source: Input, column_of: Ints, states: Ints) -> int:
    """A state that respelling added counts only if a word leads to it: silence may hide a word's start."""
    lattice, origins = source.lattice, input_states(source.lattice)
    states = states[(origins[states] == states) | np.isin(states, lattice.targets[lattice.labels >= 0])]
    progress = np.zeros(len(states)) if lattice.times is None else np.nan_to_num(lattice.times[states])
    progress = origins[states] if _is_sentence(as_written(lattice)) else progress
    return int(states[np.lexsort((column_of[states], progress))[-1]])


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
        return "no parse; finding where the grammar stops would pass the memory limit"
    reached = np.append(np.diff(columns.store.columns["first_group"]) > 0, False)
    sentences = columns.spans(np.arange(grammar.n_symbols) == grammar.binary.start)
    reached[sentences.ends[sentences.starts == 0]] = True
    state = _furthest(source, reduced.column_of, np.flatnonzero(reached[reduced.column_of]))
    place, found = (_in_sentence if _is_sentence(as_written(lattice)) else _in_lattice)(source, state)
    found += _impossible(source, state)
    awaited = _expected(prepared, columns, int(reduced.column_of[state]))
    marker = next((quoted for quoted in awaited if is_silent(quoted[1:-1])), None)
    if marker and lattice.producer != "text" and marker[1:-1] not in lattice.words:
        found += f"; in a lattice {marker} is no word, so leave it out of the grammar"
    expected = list_names(awaited) or "a bracket"
    return f"no parse: the grammar got no further than {place}, where it expected {expected}{found}"
