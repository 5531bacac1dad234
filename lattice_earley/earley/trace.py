"""The chart as Stolcke prints it: dotted rules of the user's grammar, with forward and inner probabilities.

The real kernel fills the chart, and gives every constituent's inner probability and every prediction.
It cannot give the dotted rules: its items are prefixes and endings that many rules share, and it has
none for empty constituents. So the dots are moved here, over what the kernel found.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.earley.columns import Columns
from lattice_earley.earley.lanes import LANES
from lattice_earley.earley.layout import Settings
from lattice_earley.earley.reading import Input
from lattice_earley.grammar.marks import marked_rules
from lattice_earley.grammar.rules import Rule, Word

_KINDS = ("scanned", "completed", "predicted")
_ROOT = -1


class TraceRow(NamedTuple):
    """The item `state: origin rule`, with its dot after `dot` symbols. The root's rule has no left side."""

    state: int
    origin: int
    rule: Rule
    dot: int
    kind: str
    log_forward: float
    log_inner: float


def _predictions(prepared: PreparedGrammar, columns: Columns, column: int) -> Iterator[tuple[int, float]]:
    """Each nonterminal predicted in a log chart's column, with its forward probability."""
    slots, n_slots = columns.grammar.slots, columns.grammar.tables(True).n_slots
    block, lane = divmod(column, LANES)
    predictions = columns.store.predictions[block * n_slots : (block + 1) * n_slots, lane]
    for node, prediction in enumerate(
        predictions[slots[prepared.n_words : prepared.n_words + prepared.graph.n_nodes]].tolist()
    ):
        if prediction > -math.inf:
            yield prepared.n_words + node, prediction


def trace(prepared: PreparedGrammar, source: Input, memory_limit: int) -> list[TraceRow]:
    reduced, grammar = source.reduced(memory_limit, merge=False, keep_all=True), prepared.plain
    columns = Columns(
        grammar, reduced.arcs, Settings(in_logs=True, looks_ahead=False, forward=True), memory_limit
    )
    states = {column: state for state, column in enumerate(reduced.column_of.tolist())}
    sides: dict[int, tuple[int, ...]] = {_ROOT: (grammar.binary.start,)}
    rules_of = defaultdict(list)
    for head, tokens in prepared.marked.rules:
        number = int(marked_rules(np.array(tokens[-1])))
        sides[number] = tokens[:-1]
        rules_of[head].append(number)
    # The kernel's forward probabilities include the weight of what is still to be read; so must these.
    masses = [0.0] * prepared.n_words + prepared.masses.tolist()
    found = defaultdict(list)
    spans = columns.spans(np.arange(grammar.n_symbols) < len(masses))
    for symbol, start, end, inner in zip(*(part.tolist() for part in (*spans[:3], columns.log_inner(spans)))):
        found[end].append((symbol, start, inner))
    waiting: dict[tuple[int, int], list[tuple[int, int, int, float, float]]] = defaultdict(list)
    rows = []
    for end in range(reduced.arcs.n_columns):
        items: dict[
            tuple[int, int, int], tuple[float, float]
        ] = {}  # (rule, dot, origin): (prediction, inner)
        arrivals = [(_ROOT, 0, 0, 0.0, 0.0)] if end == 0 else []
        for symbol, start, inner in found[end]:
            arrivals += [
                (r, dot + 1, i, prediction, w + inner) for r, dot, i, prediction, w in waiting[start, symbol]
            ]
        for symbol, prediction in _predictions(prepared, columns, end):
            arrivals += [
                (rule, 0, end, prediction, float(prepared.graph.weights[rule])) for rule in rules_of[symbol]
            ]
        for rule, dot, origin, prediction, inner in arrivals:
            earlier = items.get((rule, dot, origin), (prediction, -math.inf))[1]
            items[rule, dot, origin] = prediction, float(np.logaddexp(earlier, inner))
            # The dot also passes over whatever can be empty.
            if dot < len(sides[rule]) and (empty := empty_weights(grammar, sides[rule][dot])[0]) > -math.inf:
                arrivals.append((rule, dot + 1, origin, prediction, inner + empty))
        column_rows = []
        for (rule, dot, origin), (prediction, inner) in items.items():
            side = sides[rule]
            if dot < len(side):
                waiting[end, side[dot]].append((rule, dot, origin, prediction, inner))
            kind = (
                "predicted"
                if origin == end
                else "scanned"
                if side[dot - 1] < prepared.n_words
                else "completed"
            )
            forward = prediction + inner + sum(masses[symbol] for symbol in side[dot:])
            prepared.checked(forward, "the forward probability", of_prefixes=True)
            written = Rule("", (prepared.grammar.start,)) if rule == _ROOT else prepared.grammar.rules[rule]
            column_rows.append(TraceRow(states[end], states[origin], written, dot, kind, forward, inner))
        rows += sorted(column_rows, key=lambda row: _KINDS.index(row.kind))
    return rows


def _number(log_value: float) -> str:
    return f"{math.exp(log_value):.6g}" if abs(log_value) < 700 else f"exp({log_value:.6g})"


def format_trace(rows: Iterable[TraceRow]) -> str:
    """A table for people, in plain probabilities."""
    lines, state = [], None
    for row in rows:
        if row.state != state:
            state = row.state
            lines.append(f"{f'state {state}':<13} {'forward':<13} {'inner':<13} origin: item")
        symbols = [repr(symbol.text) if isinstance(symbol, Word) else symbol for symbol in row.rule.rhs]
        dotted = " ".join([row.rule.lhs, "->", *symbols[: row.dot], ".", *symbols[row.dot :]]).lstrip()
        forward, inner = _number(row.log_forward), _number(row.log_inner)
        lines.append(f"  {row.kind:<11} {forward:<13} {inner:<13} {row.origin}: {dotted}")
    return "\n".join(lines)
