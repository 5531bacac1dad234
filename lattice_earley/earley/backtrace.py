"""Trees from the chart. Nothing was recorded on the way up: a constituent's ways of being built
are looked up again when it is needed."""

from typing import Any, NamedTuple

import numpy as np

from lattice_earley.compile.tables import Records, Rules
from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.addresses import by_address
from lattice_earley.core.arrays import Ints
from lattice_earley.core.containers import LOW_HALF, as_int
from lattice_earley.earley.lanes import LANE_BITS, LANES, ZERO
from lattice_earley.earley.layout import Store, find_cell
from lattice_earley.grammar.marks import N_RESERVED, WORD
from lattice_earley.lattice.reduce import Arcs

OPTION = np.dtype(
    [("score", "f8"), *((name, "i8") for name in ("rule", "left", "split", "left_cell", "right_cell"))]
)
"""One way to build a constituent. If `left` is a fold, the rule is chosen among the fold's own."""


@inlined
def _offer(
    store: Store,
    options: Records,
    count: int,
    score: float,
    way: Any,
    start: int,
    split: int,
    end: int,
    right_cell: int,
) -> int:
    """Append an option, if the chart has its left side. Once there is no room, the last place keeps the best.

    A unit rule's child is given as the right cell, with `split` at its start.
    """
    left, cell = as_int(way["child"] if way["left"] < 0 else way["left"]), right_cell
    if split > start:
        cell = find_cell(store, left, start, split)
        if cell < 0 or not store.cells[cell]["waits"]:
            return count
        score += store.values[cell, LANES + (start & (LANES - 1))]
    if not score > ZERO:
        return count
    option = options[count if count < len(options) else len(options) - 1]
    if count < len(options) or score > option["score"]:
        option["score"], option["rule"], option["left"] = score, way["rule"], left
        option["split"], option["left_cell"], option["right_cell"] = (
            split if split > start else end,
            cell,
            right_cell,
        )
    return count + 1


@subroutine
def _offer_splits(
    rules: Rules,
    store: Store,
    options: Records,
    count: int,
    ways: tuple[int, int],
    span: tuple[int, int],
    splits: tuple[int, int],
) -> int:
    """Append the options of a range of ways whose last child begins between these splits, or near them."""
    (first, last), (start, end), (earliest, latest) = ways, span, splits
    begin, high = store.columns[end]["first_cell"], store.columns[end]["first_row"]
    while begin < high:
        middle = (begin + high) >> 1
        is_later = store.cell_keys[middle] & LOW_HALF > latest >> LANE_BITS
        begin, high = (middle + 1, high) if is_later else (begin, middle)
    for cell in range(begin, store.columns[end]["first_row"]):
        child, first_lane = store.cell_keys[cell] >> 32, (store.cell_keys[cell] & LOW_HALF) << LANE_BITS
        if first_lane + LANES <= earliest:
            break
        at, high = first, last
        while at < high:
            middle = (at + high) >> 1
            at, high = (middle + 1, high) if rules.ways[middle]["child"] < child else (at, middle)
        while at < last and rules.ways[at]["child"] == child:
            way, at = rules.ways[at], at + 1
            for lane in range(LANES):
                split, score = first_lane + lane, way["best"] + store.values[cell, LANES + lane]
                is_pair = (way["left"] >= 0) & (split > start) & (store.cells[cell]["completed"] >> lane & 1)
                if is_pair or (way["left"] < 0) & (split == start):
                    count = _offer(store, options, count, score, way, start, split, end, cell)
    return count


@subroutine
def find_options(rules: Rules, store: Store, symbol: int, start: int, end: int, options: Records) -> int:
    """The ways to build `symbol` over a span; returns their number."""
    count, first, last = as_int(0), rules.first_way[symbol], rules.first_way[symbol + 1]
    if symbol >= rules.first_fold:
        for at in range(first, last):
            way = rules.ways[at]
            count = _offer(store, options, count, way["best"], way, start, end, end, as_int(-1))
        return count
    # A deep right recursion ends in one column. Reading all of that for each level would be quadratic.
    n_cells = store.columns[end]["first_row"] - store.columns[end]["first_cell"]
    is_by_way = len(rules.longest) > 0 and n_cells > LANES * (last - first)
    while first < last:
        way, until, earliest, latest = rules.ways[first], first + 1 if is_by_way else last, start, end
        if is_by_way:
            latest = start if way["left"] < 0 else start + rules.longest[way["left"]]
            if end - rules.longest[way["child"]] > start:
                earliest = end - rules.longest[way["child"]]
        count = _offer_splits(rules, store, options, count, (first, until), (start, end), (earliest, latest))
        first = until
    return count


@subroutine
def find_arc(arcs: Arcs, word: int, start: int, end: int) -> int:
    for at in range(arcs.first_in[end], arcs.first_in[end + 1]):
        if arcs.arcs[at]["source"] == start and arcs.arcs[at]["word"] == word:
            return at
    return -1


@lean_kernel
def list_options(rules: Rules, store: Store, symbol: int, start: int, end: int, options: Records) -> int:
    return find_options(by_address(rules), by_address(store), symbol, start, end, options)


class Walk(NamedTuple):
    """Room for one derivation."""

    stack: Ints
    """Rows of token, start, end."""
    option: Records
    program: Ints
    runs: Ints


@lean_kernel
def best_program(
    rules: Rules, n_words: int, arcs: Arcs, store: Store, symbol: int, start: int, end: int, walk: Walk
) -> tuple[int, int]:
    """Write the best derivation's marks, and the run of each word. Returns how many of each, or
    (-1, -1) if they do not fit."""
    stack, option = walk.stack, walk.option[0]
    the_rules, the_arcs, the_store = by_address(rules), by_address(arcs), by_address(store)
    stack[0, 0], stack[0, 1], stack[0, 2] = symbol, start, end
    size, n_marks, n_runs = 1, 0, 0
    while size:
        size -= 1
        symbol, start, end = stack[size, 0], stack[size, 1], stack[size, 2]
        if symbol < n_words:
            if n_marks == len(walk.program) or n_runs == len(walk.runs):
                return -1, -1
            walk.program[n_marks] = symbol if symbol < 0 else WORD
            n_marks += symbol < n_words - N_RESERVED
            if symbol >= 0:
                walk.runs[n_runs] = arcs.arcs[find_arc(the_arcs, symbol, start, end)]["run"]
                n_runs += 1
            continue
        rule, split = rules.silent_choices[symbol], end
        if rule < 0:
            find_options(the_rules, the_store, symbol, start, end, walk.option)
            split = option["split"]
            if option["rule"] < 0:
                find_options(the_rules, the_store, option["left"], start, split, walk.option)
            rule = option["rule"]
        if size + rules.first_token[rule + 1] - rules.first_token[rule] > len(stack):
            return -1, -1
        at = rules.first_token[rule + 1]
        while at > rules.first_token[rule]:
            at -= 1
            token = rules.tokens[at]
            stack[size, 0], stack[size, 1], stack[size, 2] = token, start, end
            if token >= 0 and rules.silent_choices[token] < 0 and split < end:
                stack[size, 1], end = split, split
            size += 1
    return n_marks, n_runs
