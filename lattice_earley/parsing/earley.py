"""The Earley recurrence over a lattice, for sums and maxima at once.

Columns are filled in topological order: scan the arcs that end here, complete, then list what
waits here and predict. A word is a constituent like any other, which makes scanning the first
step of completion.
"""

import numpy as np

from lattice_earley.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.automata.reduce import Arcs
from lattice_earley.containers import (
    LOW_HALF,
    as_index,
    as_int,
    build_index,
    heap_pop,
    heap_push,
    log_add,
    pack,
)
from lattice_earley.grammar.tables import Forward, Tables
from lattice_earley.parsing.items import cap_floor, forward_share, item_for, rescale, reset, set_factors
from lattice_earley.parsing.lanes import (
    LANE_BITS,
    LANES,
    ZERO,
    add_product,
    add_to_lane,
    copy,
    from_log,
    occupied,
    prefetch,
    times,
    to_log,
    zero_of,
)
from lattice_earley.parsing.layout import (
    LOOKAHEAD,
    NEEDS_CELLS,
    Scratch,
    Settings,
    Store,
    find_group,
    is_predicted,
)
from lattice_earley.parsing.prediction import mark_viable, predict, spread_demand, word_demand
from lattice_earley.parsing.waiting import group_for, group_waiting, wait


@subroutine
def _scan(
    tables: Tables, forward: Forward, arcs: Arcs, store: Store, scratch: Scratch, settings: Settings, end: int
) -> None:
    wide, column, word_slot = settings.wide, store.columns[end], tables.n_slots - 1
    scale, reached = ZERO, 0.0 if end == 0 else ZERO
    for at in range(arcs.first_in[end], arcs.first_in[end + 1]):
        arc = arcs.arcs[at]
        source = store.columns[arc["source"]]
        if is_predicted(store, word_slot, arc["source"]):
            scale = max(scale, source["scale"] + arc["total"])
            if settings.forward:
                demand = to_log(word_demand(tables, forward, store, arc["source"], arc["word"], wide), wide)
                reached = log_add(reached, demand + arc["total"] + (0.0 if wide else source["forward"]))
    column["scale"], column["forward"] = 0.0 if wide or scale == ZERO else scale, reached
    # an arc i -a/w-> j   ⇒   a [i, j] = w
    for at in range(arcs.first_in[end], arcs.first_in[end + 1]):
        arc = arcs.arcs[at]
        if is_predicted(store, word_slot, arc["source"]):
            item = item_for(
                tables, scratch, as_index(arc["word"]), as_index(arc["source"] >> LANE_BITS), wide
            )
            total = from_log(arc["total"] + store.columns[arc["source"]]["scale"] - column["scale"], wide)
            add_to_lane(scratch.values, item, arc["source"] & (LANES - 1), total, arc["best"], wide)


@inlined
def _complete_span(
    tables: Tables,
    forward: Forward,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    start: int,
    floor: float,
) -> None:
    """Finish every constituent from `start` to here. All shorter ones have been passed on."""
    wide, values, tally = settings.wide, scratch.values, scratch.tally[0]
    block, lane = as_index(start >> LANE_BITS), start & (LANES - 1)
    row, size = scratch.block_rows[block], as_int(0)
    item = scratch.blocks[row]["first_ranked"]
    while item:
        if values[item, LANES + lane] > ZERO:
            size = heap_push(
                scratch.heap, size, pack(tables.symbols[scratch.items[item]["symbol"]]["rank"], item)
            )
        item = scratch.items[item]["next_ranked"]
    while size and not tally["trouble"]:
        key, size = heap_pop(scratch.heap, size)
        item = as_index(key & LOW_HALF)
        symbol = scratch.items[item]["symbol"]
        slot, total, best = tables.symbols[symbol]["slot"], values[item, lane], values[item, LANES + lane]
        if not is_predicted(store, slot, start):
            continue
        # B [k, j],  A -> B,  A is predicted at k   ⇒   A [k, j]
        for at in range(tables.symbols[symbol]["first_unit"], tables.symbols[symbol + 1]["first_unit"]):
            unit = tables.units[at]
            if is_predicted(store, unit["slot"], start):
                parent = item_for(tables, scratch, as_index(unit["parent"]), block, wide)
                rank = tables.symbols[unit["parent"]]["rank"]
                if rank >= 0 and values[parent, LANES + lane] == ZERO:
                    size = heap_push(scratch.heap, size, pack(rank, parent))
                add_to_lane(
                    values, parent, lane, times(total, unit["total"], wide), best + unit["best"], wide
                )
        if settings.prunes and symbol >= tables.n_words:
            share = times(total if wide else total * scratch.factors[row, lane], forward.rest[symbol], wide)
            if times(share, store.demand[block * tables.n_slots + slot, lane], wide) < floor:
                tally["pruned"] += 1
                continue
        scratch.items[item]["completed"] |= 1 << lane
        group = find_group(store, symbol, start)
        if group < 0:
            continue
        # A -> α • B β [i, k],  B [k, j]   ⇒   A -> α B • β [i, j],  for a block of i at once
        first, last = store.groups[group]["first"], store.groups[group]["last"]
        for at in range(as_index(first), as_index(last)):
            waiting = store.waiting[at]
            prefetch(store.values, store.waiting[at + LOOKAHEAD]["cell"])
            target = item_for(tables, scratch, waiting["target"], waiting["block"], wide)
            add_product(values, target, store.values, waiting["cell"], total, best, wide)
        tally["work"] += last - first


@subroutine
def _keep_items(
    tables: Tables,
    forward: Forward,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    next_words: np.ndarray,
    end: int,
    floor: float,
) -> None:
    """Move the column's items into the chart, ranked ones first; a row only if it can go on."""
    wide, tally, column = settings.wide, scratch.tally[0], store.columns[end]
    factor = 1.0 if wide else rescale(tables, store, scratch)
    cell, n_items, capped_floor = column["first_cell"], tally["items"], floor
    if settings.prunes and n_items > settings.max_items:
        capped_floor = cap_floor(tables, forward, store, scratch, settings, floor)
    for round_ in range(2):
        ranked, item = round_ == 0, as_index(0)
        column["first_row"] = cell
        while item + 1 < tally["items"]:  # folds join the list as it is read
            item = as_index(item + 1)
            symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
            if (tables.symbols[symbol]["rank"] >= 0) != ranked or tables.symbols[symbol]["entry"] < 0:
                continue
            lanes = occupied(scratch.values, item) & store.predicted[block, tables.symbols[symbol]["slot"]]
            if not lanes:
                continue
            if cell == len(store.cells):
                tally["trouble"] |= NEEDS_CELLS
                return
            # A fold is a part of items that have passed the cap already.
            lowest = floor if item >= n_items else capped_floor
            prunable = settings.prunes and symbol >= tables.n_words
            if prunable and forward_share(tables, forward, store, scratch, item, symbol, wide) < lowest:
                tally["pruned"] += 1
                waits = False
            else:
                waits = wait(tables, forward, store, scratch, settings, next_words, item, lanes, cell)
            completed = scratch.items[item]["completed"]
            has_parents = tables.symbols[symbol]["first_unit"] < tables.symbols[symbol + 1]["first_unit"]
            if waits or completed or has_parents or tables.symbols[symbol]["entry"] != symbol:
                copy(store.values, cell, scratch.values, item, lanes, factor, zero_of(wide))
                store.cell_keys[cell] = pack(symbol, block)
                store.cells[cell]["completed"], store.cells[cell]["waits"] = completed, waits
                cell += 1
    column["scale"] -= np.log(factor)
    store.columns[end + 1]["first_cell"] = cell
    build_index(store.cell_keys, store.cell_index, column["first_cell"], cell)


@lean_kernel
def fill(
    tables: Tables,
    forward: Forward,
    arcs: Arcs,
    beams: np.ndarray,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    first: int,
    last: int,
    max_work: int,
) -> int:
    """Fill columns [first, last) and return the next one to fill. Stops early when the tally's
    work passes `max_work`, or with its trouble set. When pruning, `beams` has each column's width."""
    wide, tally = settings.wide, scratch.tally[0]
    for end in range(first, last):
        tally["stamp"], tally["groups"] = tally["stamp"] + 1, store.columns[end]["first_group"]
        _scan(tables, forward, arcs, store, scratch, settings, end)
        floor = zero_of(wide)
        if settings.prunes:
            floor = from_log((store.columns[end]["forward"] if wide else 0.0) - beams[end], wide)
        while tally["open_blocks"] and not tally["trouble"]:
            key, tally["open_blocks"] = heap_pop(scratch.block_heap, tally["open_blocks"])
            if settings.forward and not wide:
                set_factors(store, scratch, settings, -key, end)
            for start in range(min((1 - key) << LANE_BITS, end) - 1, (-key << LANE_BITS) - 1, -1):
                _complete_span(tables, forward, store, scratch, settings, start, floor)
        next_words = arcs.next_words[arcs.first_out[end] : arcs.first_out[end + 1]]
        if not tally["trouble"]:
            if settings.looks_ahead and (tally["items"] > 1 or end == 0):
                mark_viable(tables, scratch, next_words)
            if end == 0:
                root = group_for(store, scratch, tables.start, wide)
                store.groups[root]["demand"] = from_log(0.0, wide)
            _keep_items(tables, forward, store, scratch, settings, next_words, end, floor)
        if not tally["trouble"]:
            group_waiting(store, scratch, end)
        reset(scratch)
        if not tally["trouble"]:
            if settings.predicts:
                predict(tables, store, scratch, settings, end)
            if settings.forward:
                spread_demand(tables, forward, store, scratch, settings, end)
        if tally["trouble"]:
            return end
        if tally["work"] > max_work:
            return end + 1
    return last
