"""The Earley recurrence over a lattice, for sums and maxima at once.

Columns are filled in topological order: scan the arcs that end here, complete, then list what
waits here and predict. A word is a constituent like any other, which makes scanning the first
step of completion.
"""

import numpy as np

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.core.containers import (
    LOW_HALF,
    as_index,
    as_int,
    build_index,
    heap_pop,
    heap_push,
    log_add,
    pack,
)
from lattice_earley.earley.items import cap_floor, forward_share, item_for, rescale, reset, set_factors
from lattice_earley.earley.lanes import (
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
from lattice_earley.earley.layout import (
    LOOKAHEAD,
    NEEDS_CELLS,
    Scratch,
    Settings,
    Store,
    find_group,
    is_predicted,
)
from lattice_earley.earley.prediction import mark_viable, predict, weigh_predictions, word_forward
from lattice_earley.earley.waiting import group_for, group_waiting, wait
from lattice_earley.lattice.reduce import Arcs


@subroutine
def _scan(
    tables: Tables, forward: Forward, arcs: Arcs, store: Store, scratch: Scratch, settings: Settings, end: int
) -> None:
    in_logs, column, word_slot = settings.in_logs, store.columns[end], tables.n_slots - 1
    scale, reached = ZERO, 0.0 if end == 0 else ZERO
    for at in range(arcs.first_in[end], arcs.first_in[end + 1]):
        arc = arcs.arcs[at]
        source = store.columns[arc["source"]]
        if is_predicted(store, word_slot, arc["source"]):
            scale = max(scale, source["scale"] + arc["total"])
            if settings.forward:
                prediction = to_log(
                    word_forward(tables, forward, store, arc["source"], arc["word"], in_logs), in_logs
                )
                reached = log_add(
                    reached, prediction + arc["total"] + (0.0 if in_logs else source["forward"])
                )
    column["scale"], column["forward"] = 0.0 if in_logs or scale == ZERO else scale, reached
    # an arc i -a/w-> j   ⇒   a [i, j] = w
    for at in range(arcs.first_in[end], arcs.first_in[end + 1]):
        arc = arcs.arcs[at]
        if is_predicted(store, word_slot, arc["source"]):
            item = item_for(
                tables, scratch, as_index(arc["word"]), as_index(arc["source"] >> LANE_BITS), in_logs
            )
            total = from_log(arc["total"] + store.columns[arc["source"]]["scale"] - column["scale"], in_logs)
            add_to_lane(scratch.values, item, arc["source"] & (LANES - 1), total, arc["best"], in_logs)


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
    in_logs, values, tally = settings.in_logs, scratch.values, scratch.tally[0]
    block, lane = as_index(start >> LANE_BITS), start & (LANES - 1)
    row, size = scratch.block_rows[block], as_int(0)
    item = scratch.blocks[row]["first_ranked"]
    while item:
        if values[item, LANES + lane] > ZERO:
            size = heap_push(
                scratch.heap, size, pack(tables.symbols[scratch.items[item]["symbol"]]["rank"], item)
            )
        item = scratch.items[item]["next_ranked"]
    while size and not tally["needs"]:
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
                parent = item_for(tables, scratch, as_index(unit["parent"]), block, in_logs)
                rank = tables.symbols[unit["parent"]]["rank"]
                if rank >= 0 and values[parent, LANES + lane] == ZERO:
                    size = heap_push(scratch.heap, size, pack(rank, parent))
                add_to_lane(
                    values, parent, lane, times(total, unit["total"], in_logs), best + unit["best"], in_logs
                )
        if settings.prunes and symbol >= tables.n_words:
            share = times(
                total if in_logs else total * scratch.factors[row, lane], forward.rest[symbol], in_logs
            )
            if times(share, store.predictions[block * tables.n_slots + slot, lane], in_logs) < floor:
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
            target = item_for(tables, scratch, waiting["target"], waiting["block"], in_logs)
            add_product(values, target, store.values, waiting["cell"], total, best, in_logs)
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
    in_logs, tally, column = settings.in_logs, scratch.tally[0], store.columns[end]
    factor = 1.0 if in_logs else rescale(tables, store, scratch)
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
                tally["needs"] |= NEEDS_CELLS
                return
            # A fold is a part of items that have passed the cap already.
            lowest = floor if item >= n_items else capped_floor
            prunable = settings.prunes and symbol >= tables.n_words
            if prunable and forward_share(tables, forward, store, scratch, item, symbol, in_logs) < lowest:
                tally["pruned"] += 1
                waits = False
            else:
                waits = wait(tables, forward, store, scratch, settings, next_words, item, lanes, cell)
            completed = scratch.items[item]["completed"]
            has_parents = tables.symbols[symbol]["first_unit"] < tables.symbols[symbol + 1]["first_unit"]
            if waits or completed or has_parents or tables.symbols[symbol]["entry"] != symbol:
                copy(store.values, cell, scratch.values, item, lanes, factor, zero_of(in_logs))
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
    work passes `max_work`, or with its needs set. When pruning, `beams` has each column's width."""
    in_logs, tally = settings.in_logs, scratch.tally[0]
    for end in range(first, last):
        tally["stamp"], tally["groups"] = tally["stamp"] + 1, store.columns[end]["first_group"]
        _scan(tables, forward, arcs, store, scratch, settings, end)
        floor = zero_of(in_logs)
        if settings.prunes:
            floor = from_log((store.columns[end]["forward"] if in_logs else 0.0) - beams[end], in_logs)
        while tally["open_blocks"] and not tally["needs"]:
            key, tally["open_blocks"] = heap_pop(scratch.block_heap, tally["open_blocks"])
            if settings.forward and not in_logs:
                set_factors(store, scratch, settings, -key, end)
            for start in range(min((1 - key) << LANE_BITS, end) - 1, (-key << LANE_BITS) - 1, -1):
                _complete_span(tables, forward, store, scratch, settings, start, floor)
        next_words = arcs.next_words[arcs.first_out[end] : arcs.first_out[end + 1]]
        if not tally["needs"]:
            if settings.looks_ahead and (tally["items"] > 1 or end == 0):
                mark_viable(tables, scratch, next_words)
            if end == 0:
                root = group_for(store, scratch, tables.start, in_logs)
                store.groups[root]["forward"] = from_log(0.0, in_logs)
            _keep_items(tables, forward, store, scratch, settings, next_words, end, floor)
        if not tally["needs"]:
            group_waiting(store, scratch, end)
        reset(scratch)
        if not tally["needs"]:
            if settings.predicts:
                predict(tables, store, scratch, settings, end)
            if settings.forward:
                weigh_predictions(tables, forward, store, scratch, settings, end)
        if tally["needs"]:
            return end
        if tally["work"] > max_work:
            return end + 1
    return last
