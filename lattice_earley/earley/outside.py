"""Outer probabilities: the steps of the Earley recurrence again, in reverse, in one semiring.

A scaled outer sum is scaled so that its product with the inner one is a posterior. The entry of a
symbol on a unit cycle has no cell. Its outer weight, which includes the turns round the cycle,
replaces the symbol's own as soon as that has been passed on.
"""

from typing import Any, NamedTuple

import numpy as np

from lattice_earley.compile.tables import Records, Rules, Tables
from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.addresses import by_address
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import LOW_HALF, as_index, as_int, heap_pop, heap_push, pack
from lattice_earley.earley.lanes import (
    LANE_BITS,
    LANES,
    MAXIMA,
    SCALED_SUMS,
    ZERO,
    add_row,
    dot,
    plus,
    prefetch,
    times,
    zero_of,
)
from lattice_earley.earley.layout import IN_FLIGHT, Store, find_cell, find_group

SHARE = np.dtype([("target", "u4"), ("left", "u4"), ("right", "u4"), ("step", "u4")])
"""The cells of one completion, whose target's outer weight is to be shared out."""


class Outside(NamedTuple):
    outer: Floats
    """A row for each cell, and a spare last one."""
    counts: Floats
    """The expected uses of each rule that bears marks, and a spare entry; empty if they are not wanted."""
    semiring: int
    floor: float
    """An unfinished rule passes nothing on unless inner times outer weight is above this."""
    dropped: Floats
    """One number: the sum of those products that were not."""
    where: Ints
    """By block row and symbol: the cell in the current column, plus one. Row 0 is empty."""
    block_rows: Ints
    heap: Ints
    shares: Records


@inlined
def _plus(first: float, second: float, semiring: int) -> float:
    if semiring == MAXIMA:
        return second if second > first else first
    return plus(first, second, semiring != SCALED_SUMS)


@inlined
def _times(weight: float, rule: Any, semiring: int) -> float:
    return times(weight, rule["best"] if semiring == MAXIMA else rule["total"], semiring != SCALED_SUMS)


@subroutine
def _map_column(tables: Tables, rules: Rules, store: Store, outside: Outside, end: int) -> None:
    """Let `where` give the column's cells, but for rows too light to matter; and undo its folds."""
    where, outer, semiring, n_rows = outside.where, outside.outer, outside.semiring, 0
    first, last = store.columns[end]["first_cell"], store.columns[end + 1]["first_cell"]
    in_logs = semiring != SCALED_SUMS
    for cell in range(first, last):
        symbol, block = store.cell_keys[cell] >> 32, store.cell_keys[cell] & LOW_HALF
        if not outside.block_rows[block]:
            outside.block_rows[block] = n_rows = n_rows + 1
        row = outside.block_rows[block]
        where[row, symbol] = where[row, tables.symbols[symbol]["entry"]] = cell + 1
    # A block's folds lie after its rows, so going backwards each row is final when it is reached.
    for cell in range(last - 1, store.columns[end]["first_row"] - 1, -1):
        symbol, row = store.cell_keys[cell] >> 32, outside.block_rows[store.cell_keys[cell] & LOW_HALF]
        through = dot(outer, cell, store.values, cell, semiring)
        if through <= outside.floor:
            outside.dropped[0], where[row, symbol] = _plus(outside.dropped[0], through, semiring), 0
        elif symbol >= rules.first_fold:
            # (A -> … • B) [i, j] += w · α [i, j]   ⇒   outer α [i, j] += w · outer (A -> … • B) [i, j]
            for at in range(rules.first_way[symbol], rules.first_way[symbol + 1]):
                way = rules.ways[at]
                left = as_int(where[row, way["child"]]) - 1
                if left >= 0 and store.cells[left]["waits"]:
                    add_row(outer, left, cell, way["best"] if semiring == MAXIMA else way["total"], semiring)
                    if len(outside.counts):
                        used = times(dot(outer, cell, store.values, left, semiring), way["total"], in_logs)
                        outside.counts[way["rule"]] = plus(outside.counts[way["rule"]], used, in_logs)


@subroutine
def _unmap_column(tables: Tables, store: Store, outside: Outside, end: int) -> None:
    keys = store.cell_keys[store.columns[end]["first_cell"] : store.columns[end + 1]["first_cell"]]
    for key in keys:
        row = outside.block_rows[key & LOW_HALF]
        outside.where[row, key >> 32] = outside.where[row, tables.symbols[key >> 32]["entry"]] = 0
    for key in keys:
        outside.block_rows[key & LOW_HALF] = 0


@inlined
def _share_out(tables: Tables, rules: Rules, store: Store, outside: Outside, share: Any, lane: int) -> None:
    # A -> α B • β [i, j]   ⇒   outer A -> α • B β [i, k],  outer B [k, j]
    outer, semiring, right, step = (
        outside.outer,
        outside.semiring,
        share["right"],
        tables.steps[share["step"]],
    )
    inner = store.values[right, as_index(lane + LANES * (semiring == MAXIMA))]
    around = _times(dot(outer, share["target"], store.values, share["left"], semiring), step, semiring)
    outer[right, as_index(lane)] = _plus(outer[right, as_index(lane)], around, semiring)
    add_row(outer, share["left"], share["target"], _times(inner, step, semiring), semiring)
    if len(outside.counts):
        rule, in_logs = rules.step_rules[share["step"]], semiring != SCALED_SUMS
        outside.counts[rule] = plus(outside.counts[rule], times(around, inner, in_logs), in_logs)


@subroutine
def _uncomplete(
    tables: Tables, rules: Rules, store: Store, outside: Outside, first: int, last: int, start: int
) -> int:
    """Undo the completions by the constituents from `start` in these ranked cells; returns how many."""
    where, block_rows, shares, lane = outside.where, outside.block_rows, outside.shares, start & (LANES - 1)
    half, begun, work = as_int(outside.semiring == MAXIMA), 0, 0
    for right in range(first, last):
        is_completed = store.cells[right]["completed"] >> lane & 1
        found = find_group(store, store.cell_keys[right] >> 32, start) if is_completed else -1
        if found < 0:
            continue
        group = store.groups[found]
        work += group["last"] - group["first"]
        for at in range(as_index(group["first"]), as_index(group["last"])):
            waiting = store.waiting[at]
            target = where[block_rows[waiting["block"]], waiting["target"]]
            if target:
                prefetch(store.values, 2 * waiting["cell"] + half)
                prefetch(outside.outer, waiting["cell"])
                due = shares[as_index(begun & (IN_FLIGHT - 1))]
                if begun >= IN_FLIGHT:
                    _share_out(tables, rules, store, outside, due, lane)
                due["target"], due["left"] = target - 1, waiting["cell"]
                due["right"], due["step"] = right, waiting["step"]
                begun += 1
    for place in range(min(begun, IN_FLIGHT)):
        _share_out(tables, rules, store, outside, shares[place], lane)
    return work


@subroutine
def _undo_units(tables: Tables, store: Store, outside: Outside, first: int, last: int, start: int) -> None:
    outer, semiring, lane, size = outside.outer, outside.semiring, start & (LANES - 1), as_int(0)
    where = outside.where[outside.block_rows[start >> LANE_BITS]]
    for cell in range(first, last):
        symbol = store.cell_keys[cell] >> 32
        has_parents = tables.symbols[symbol]["first_unit"] < tables.symbols[symbol + 1]["first_unit"]
        if store.values[cell, LANES + lane] > ZERO and (
            has_parents or tables.symbols[symbol]["entry"] != symbol
        ):
            size = heap_push(outside.heap, size, pack(-as_int(tables.symbols[symbol]["rank"]), symbol))
    while size:
        key, size = heap_pop(outside.heap, size)
        symbol = key & LOW_HALF
        cell, entry = where[symbol] - 1, as_int(tables.symbols[symbol]["entry"])
        weight = zero_of(semiring != SCALED_SUMS) if entry < 0 else outer[cell, lane]
        if 0 <= entry != symbol:
            size = heap_push(outside.heap, size, pack(-as_int(tables.symbols[entry]["rank"]), entry))
        # A [k, j],  A -> B   ⇒   outer B [k, j]
        for at in range(tables.symbols[symbol]["first_unit"], tables.symbols[symbol + 1]["first_unit"]):
            parent = as_int(where[tables.units[at]["parent"]]) - 1
            if parent >= 0 and store.values[parent, LANES + lane] > ZERO:
                weight = _plus(weight, _times(outer[parent, lane], tables.units[at], semiring), semiring)
        outer[cell, lane] = weight


@subroutine
def _count_units(rules: Rules, store: Store, outside: Outside, end: int) -> None:
    in_logs = outside.semiring != SCALED_SUMS
    for cell in range(store.columns[end]["first_cell"], store.columns[end]["first_row"]):
        symbol, row = store.cell_keys[cell] >> 32, outside.block_rows[store.cell_keys[cell] & LOW_HALF]
        for at in range(rules.first_use[symbol], rules.first_use[symbol + 1]):
            use = rules.uses[at]
            parent = as_int(outside.where[row, use["head"]]) - 1
            if parent >= 0:
                used = times(
                    dot(outside.outer, parent, store.values, cell, outside.semiring), use["total"], in_logs
                )
                outside.counts[use["rule"]] = plus(outside.counts[use["rule"]], used, in_logs)


@lean_kernel
def fill_outer(tables: Tables, rules: Rules, store: Store, outside: Outside, end: int, max_work: int) -> int:
    """Pass outer weights down from column `end`. Returns the next column to do, which is 0 unless
    the work passed `max_work`."""
    the_tables, the_rules, work = by_address(tables), by_address(rules), 0
    the_store, the_outside = by_address(store), by_address(outside)
    while end > 0 and work <= max_work:
        _map_column(the_tables, the_rules, the_store, the_outside, end)
        first = last = store.columns[end]["first_row"]
        while first > store.columns[end]["first_cell"]:
            block, last = store.cell_keys[first - 1] & LOW_HALF, first
            while first > store.columns[end]["first_cell"] and store.cell_keys[first - 1] & LOW_HALF == block:
                first -= 1
            for start in range(block << LANE_BITS, min((block + 1) << LANE_BITS, end)):
                work += 1 + _uncomplete(the_tables, the_rules, the_store, the_outside, first, last, start)
                _undo_units(the_tables, the_store, the_outside, first, last, start)
        if len(outside.counts):
            _count_units(the_rules, the_store, the_outside, end)
        _unmap_column(the_tables, the_store, the_outside, end)
        end -= 1
    return end


@lean_kernel
def find_cells(store: Store, symbols: Ints, starts: Ints, ends: Ints, cells: Ints) -> None:
    for at in range(len(cells)):
        cells[at] = find_cell(store, symbols[at], starts[at], ends[at])
