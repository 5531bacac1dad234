"""Outer probabilities: the steps of the Earley recurrence again, in reverse.

A scaled outer sum is scaled so that its product with the inner one is a posterior. The entry of a
symbol on a unit cycle has no cell. Its outer weight, which includes the turns round the cycle,
replaces the symbol's own as soon as that has been passed on.
"""

from lattice_earley.compile.tables import Rules, Tables
from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.core.containers import LOW_HALF, as_index, as_int, heap_pop, heap_push, pack
from lattice_earley.earley.lanes import (
    LANE_BITS,
    LANES,
    ZERO,
    add_product,
    best_dot,
    dot,
    occupied,
    plus,
    prefetch,
    times,
    zero_of,
)
from lattice_earley.earley.layout import LOOKAHEAD, Scratch, Store, find_cell, find_group


@subroutine
def _map_column(tables: Tables, store: Store, scratch: Scratch, end: int) -> None:
    """Let `where` give each of the column's cells, plus one, and `items` chain its ranked ones by block."""
    tally, column = scratch.tally[0], store.columns[end]
    for cell in range(column["first_cell"], store.columns[end + 1]["first_cell"]):
        block = store.cell_keys[cell] & LOW_HALF
        if not scratch.block_rows[block]:
            scratch.block_rows[block] = tally["blocks"]
            scratch.blocks[tally["blocks"]]["block"], scratch.blocks[tally["blocks"]]["first_ranked"] = (
                block,
                0,
            )
            tally["blocks"] += 1
            tally["open_blocks"] = heap_push(scratch.block_heap, tally["open_blocks"], block)
        row, item = scratch.block_rows[block], cell - column["first_cell"] + 1
        symbol = store.cell_keys[cell] >> 32
        scratch.where[row, symbol] = scratch.where[row, tables.symbols[symbol]["entry"]] = cell + 1
        if cell < column["first_row"]:
            scratch.items[item]["next_ranked"] = scratch.blocks[row]["first_ranked"]
            scratch.blocks[row]["first_ranked"] = item


@subroutine
def _unmap_column(tables: Tables, store: Store, scratch: Scratch, end: int) -> None:
    for key in store.cell_keys[store.columns[end]["first_cell"] : store.columns[end + 1]["first_cell"]]:
        row = scratch.block_rows[key & LOW_HALF]
        scratch.where[row, key >> 32] = scratch.where[row, tables.symbols[key >> 32]["entry"]] = 0
    for row in range(1, scratch.tally[0]["blocks"]):
        scratch.block_rows[scratch.blocks[row]["block"]] = 0
    scratch.tally[0]["blocks"] = 1


@subroutine
def _unfold(
    rules: Rules, store: Store, scratch: Scratch, outer: Floats, counts: Floats, end: int, in_logs: bool
) -> None:
    # (A -> … • B) [i, j] += w · α [i, j]   ⇒   outer α [i, j] += w · outer (A -> … • B) [i, j]
    for fold in range(store.columns[end]["first_row"], store.columns[end + 1]["first_cell"]):
        symbol, row = store.cell_keys[fold] >> 32, scratch.block_rows[store.cell_keys[fold] & LOW_HALF]
        if symbol < rules.first_fold or not occupied(outer, fold):
            continue
        for way in rules.ways[rules.first_way[symbol] : rules.first_way[symbol + 1]]:
            cell = as_int(scratch.where[row, way["child"]]) - 1
            if cell >= 0 and store.cells[cell]["waits"]:
                add_product(outer, cell, outer, fold, way["total"], way["best"], in_logs)
                used = times(dot(outer, fold, store.values, cell, in_logs), way["total"], in_logs)
                counts[way["rule"]] = plus(counts[way["rule"]], used, in_logs)


@inlined
def _uncomplete_span(
    tables: Tables,
    rules: Rules,
    store: Store,
    scratch: Scratch,
    outer: Floats,
    counts: Floats,
    start: int,
    end: int,
    in_logs: bool,
) -> None:
    lane, row, size = start & (LANES - 1), scratch.block_rows[start >> LANE_BITS], as_int(0)
    item = scratch.blocks[row]["first_ranked"]
    while item:
        cell = store.columns[end]["first_cell"] + item - 1
        if store.values[cell, LANES + lane] > ZERO:
            symbol = store.cell_keys[cell] >> 32
            size = heap_push(scratch.heap, size, pack(-tables.symbols[symbol]["rank"], symbol))
        item = scratch.items[item]["next_ranked"]
    while size:
        key, size = heap_pop(scratch.heap, size)
        symbol = key & LOW_HALF
        cell, entry = as_index(scratch.where[row, symbol] - 1), tables.symbols[symbol]["entry"]
        total, best = store.values[cell, lane], store.values[cell, LANES + lane]
        outer_total, outer_best = (
            (zero_of(in_logs), ZERO) if entry < 0 else (outer[cell, lane], outer[cell, LANES + lane])
        )
        if 0 <= entry != symbol:
            size = heap_push(scratch.heap, size, pack(-tables.symbols[entry]["rank"], entry))
        group = find_group(store, symbol, start)
        if group >= 0 and store.cells[cell]["completed"] >> lane & 1:
            # A -> α B • β [i, j]   ⇒   outer A -> α • B β [i, k],  outer B [k, j]
            for at in range(as_index(store.groups[group]["first"]), as_index(store.groups[group]["last"])):
                waiting = store.waiting[at]
                prefetch(store.values, store.waiting[at + LOOKAHEAD]["cell"])
                prefetch(outer, store.waiting[at + LOOKAHEAD]["cell"])
                found = scratch.where[scratch.block_rows[waiting["block"]], waiting["target"]]
                if found:
                    target = as_index(found - 1)
                    outer_total = plus(
                        outer_total, dot(outer, target, store.values, waiting["cell"], in_logs), in_logs
                    )
                    outer_best = max(outer_best, best_dot(outer, target, store.values, waiting["cell"]))
                    add_product(outer, waiting["cell"], outer, target, total, best, in_logs)
            scratch.tally[0]["work"] += store.groups[group]["last"] - store.groups[group]["first"]
        # A [k, j],  A -> B   ⇒   outer B [k, j]
        for unit in tables.units[
            tables.symbols[symbol]["first_unit"] : tables.symbols[symbol + 1]["first_unit"]
        ]:
            parent = as_int(scratch.where[row, unit["parent"]]) - 1
            if parent >= 0 and store.values[parent, LANES + lane] > ZERO:
                outer_total = plus(outer_total, times(outer[parent, lane], unit["total"], in_logs), in_logs)
                if outer[parent, LANES + lane] + unit["best"] > outer_best:
                    outer_best = outer[parent, LANES + lane] + unit["best"]
        outer[cell, lane], outer[cell, LANES + lane] = outer_total, outer_best


@subroutine
def _count_units(
    rules: Rules, store: Store, scratch: Scratch, outer: Floats, counts: Floats, end: int, in_logs: bool
) -> None:
    for cell in range(store.columns[end]["first_cell"], store.columns[end]["first_row"]):
        symbol, row = store.cell_keys[cell] >> 32, scratch.block_rows[store.cell_keys[cell] & LOW_HALF]
        for use in rules.uses[rules.first_use[symbol] : rules.first_use[symbol + 1]]:
            parent = as_int(scratch.where[row, use["head"]]) - 1
            if parent >= 0:
                used = times(dot(outer, parent, store.values, cell, in_logs), use["total"], in_logs)
                counts[use["rule"]] = plus(counts[use["rule"]], used, in_logs)


@lean_kernel
def fill_outer(
    tables: Tables,
    rules: Rules,
    store: Store,
    scratch: Scratch,
    outer: Floats,
    counts: Floats,
    end: int,
    in_logs: bool,
    max_work: int,
) -> int:
    """Pass outer weights down from column `end`, and add up the expected uses of the rules that
    bear marks. Returns the next column to do, which is 0 unless the work passed `max_work`."""
    tally = scratch.tally[0]
    while end > 0 and tally["work"] <= max_work:
        _map_column(tables, store, scratch, end)
        _unfold(rules, store, scratch, outer, counts, end, in_logs)
        while tally["open_blocks"]:
            block, tally["open_blocks"] = heap_pop(scratch.block_heap, tally["open_blocks"])
            for start in range(block << LANE_BITS, min((block + 1) << LANE_BITS, end)):
                _uncomplete_span(tables, rules, store, scratch, outer, counts, start, end, in_logs)
        _count_units(rules, store, scratch, outer, counts, end, in_logs)
        _unmap_column(tables, store, scratch, end)
        end -= 1
    return end


@lean_kernel
def find_cells(store: Store, symbols: Ints, starts: Ints, ends: Ints, cells: Ints) -> None:
    for at in range(len(cells)):
        cells[at] = find_cell(store, symbols[at], starts[at], ends[at])
