"""The Earley recurrence over a lattice, for sums and maxima at once.

Columns are filled in topological order: scan the arcs that end here, complete, then list what
waits here and predict. A word is a constituent like any other, which makes scanning the first
step of completion.
"""

import numpy as np

from lattice_earley.accelerate import inlined, lean_kernel, subroutine
from lattice_earley.automata.reduce import Arcs
from lattice_earley.containers import LOW_HALF, build_index, heap_pop, heap_push, log_add, pack
from lattice_earley.grammar.tables import Forward, Tables
from lattice_earley.parsing.lanes import (
    LANE_BITS,
    LANES,
    ZERO,
    add_product,
    add_to_lane,
    clear,
    copy,
    from_log,
    occupied,
    plus,
    prefetch,
    times,
    to_log,
    weigh,
    widen_range,
    zero_of,
)
from lattice_earley.parsing.layout import (
    LOOKAHEAD,
    NEEDS_BLOCKS,
    NEEDS_CELLS,
    NEEDS_GROUPS,
    NEEDS_ITEMS,
    NEEDS_PENDING,
    NEEDS_WAITING,
    NEEDS_WIDE,
    Scratch,
    Settings,
    Store,
    find_group,
    is_predicted,
)
from lattice_earley.parsing.prediction import mark_viable, predict, spread_demand, word_demand

# While every sum stays within this factor of 1, whatever underflowed on the way was negligible.
NARROW_SUM = 1e200
NARROW_LOG_FACTOR = 460.0


@inlined
def _item(tables: Tables, scratch: Scratch, symbol: int, block: int, wide: bool) -> int:
    """The cell of the current column for this symbol and block, made if it is new."""
    row = scratch.block_rows[block]
    item = scratch.where[row, symbol]
    if item:
        return item
    tally = scratch.tally[0]
    if not row:
        if tally["blocks"] == len(scratch.blocks):
            tally["trouble"] |= NEEDS_BLOCKS
            return np.uint32(0)  # type: ignore[return-value]
        row = scratch.block_rows[block] = np.uint32(tally["blocks"])
        scratch.blocks[row]["block"], scratch.blocks[row]["first_ranked"] = block, 0
        tally["blocks"] += 1
        tally["open_blocks"] = heap_push(scratch.block_heap, tally["open_blocks"], -np.int64(block))
    if tally["items"] == len(scratch.items):
        tally["trouble"] |= NEEDS_ITEMS
        return np.uint32(0)  # type: ignore[return-value]
    item = scratch.where[row, symbol] = np.uint32(tally["items"])
    tally["items"] += 1
    made = scratch.items[item]
    made["symbol"], made["block"], made["completed"] = symbol, block, 0
    if tables.symbols[symbol]["rank"] >= 0:
        made["next_ranked"], scratch.blocks[row]["first_ranked"] = scratch.blocks[row]["first_ranked"], item
    clear(scratch.values, item, zero_of(wide))
    return item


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
            item = _item(tables, scratch, np.uint32(arc["word"]), np.uint32(arc["source"] >> LANE_BITS), wide)
            total = from_log(arc["total"] + store.columns[arc["source"]]["scale"] - column["scale"], wide)
            add_to_lane(scratch.values, item, arc["source"] & (LANES - 1), total, arc["best"], wide)


@subroutine
def _set_factors(store: Store, scratch: Scratch, settings: Settings, block: int, end: int) -> None:
    here, factors = store.columns[end], scratch.factors[scratch.block_rows[block]]
    for lane in range(LANES):
        factors[lane] = 0.0
        start = store.columns[min(block << LANE_BITS | lane, end)]
        if block << LANE_BITS | lane < end and min(start["forward"], here["forward"]) > ZERO:
            log_factor = start["forward"] - start["scale"] + here["scale"] - here["forward"]
            factors[lane] = np.exp(log_factor)
            if log_factor > NARROW_LOG_FACTOR:
                scratch.tally[0]["trouble"] |= NEEDS_WIDE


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
    block, lane = np.uint32(start >> LANE_BITS), start & (LANES - 1)
    row, size = scratch.block_rows[block], np.int64(0)
    item = scratch.blocks[row]["first_ranked"]
    while item:
        if values[item, LANES + lane] > ZERO:
            size = heap_push(
                scratch.heap, size, pack(tables.symbols[scratch.items[item]["symbol"]]["rank"], item)
            )
        item = scratch.items[item]["next_ranked"]
    while size and not tally["trouble"]:
        key, size = heap_pop(scratch.heap, size)
        item = np.uint32(key & LOW_HALF)
        symbol = scratch.items[item]["symbol"]
        slot, total, best = tables.symbols[symbol]["slot"], values[item, lane], values[item, LANES + lane]
        if not is_predicted(store, slot, start):
            continue
        # B [k, j],  A -> B,  A is predicted at k   ⇒   A [k, j]
        for at in range(tables.symbols[symbol]["first_unit"], tables.symbols[symbol + 1]["first_unit"]):
            unit = tables.units[at]
            if is_predicted(store, unit["slot"], start):
                parent = _item(tables, scratch, np.uint32(unit["parent"]), block, wide)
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
        for at in range(np.uint32(first), np.uint32(last)):
            waiting = store.waiting[at]
            prefetch(store.values, store.waiting[at + LOOKAHEAD]["cell"])
            target = _item(tables, scratch, waiting["target"], waiting["block"], wide)
            add_product(values, target, store.values, waiting["cell"], total, best, wide)
        tally["work"] += last - first


@subroutine
def _rescale(tables: Tables, store: Store, scratch: Scratch) -> float:
    """The factor that centres the column's sums on 1. Asks for a wide chart if they are too spread."""
    bounds, tally = scratch.factors, scratch.tally[0]
    for lane in range(LANES):
        bounds[0, lane] = bounds[0, LANES + lane] = 1.0
    for item in range(1, tally["items"]):
        made = scratch.items[item]
        predicted = store.predicted[made["block"], tables.symbols[made["symbol"]]["slot"]]
        widen_range(bounds, scratch.values, item, occupied(scratch.values, item) & predicted)
    low = high = 1.0
    for lane in range(LANES):
        if not (bounds[0, lane] > 1 / NARROW_SUM and bounds[0, LANES + lane] < NARROW_SUM):
            tally["trouble"] |= NEEDS_WIDE
        low, high = min(low, bounds[0, lane]), max(high, bounds[0, LANES + lane])
    return 1 / np.sqrt(low * high)


@inlined
def _share(
    tables: Tables, forward: Forward, store: Store, scratch: Scratch, item: int, symbol: int, wide: bool
) -> float:
    """The forward probability of an item's lanes, as a beginning of `symbol` or of what it leads to."""
    block = scratch.items[item]["block"]
    at = block * tables.n_slots + tables.symbols[symbol]["slot"]
    begun = weigh(scratch.values, item, scratch.factors, scratch.block_rows[block], store.demand, at, wide)
    return times(begun, forward.rest[symbol], wide)


@subroutine
def _capped_floor(
    tables: Tables, forward: Forward, store: Store, scratch: Scratch, settings: Settings, floor: float
) -> float:
    """Raise the floor to the share of the column's `max_items`-th best cell."""
    size, wide = np.int64(0), settings.wide
    for item in range(1, scratch.tally[0]["items"]):
        share = to_log(
            _share(tables, forward, store, scratch, np.uint32(item), scratch.items[item]["symbol"], wide),
            wide,
        )
        if share > -1e12:
            size = heap_push(scratch.heap, size, np.int64(np.floor(min(share, 1e12) * 1e6)))
            if size > settings.max_items:
                _, size = heap_pop(scratch.heap, size)
    return max(floor, from_log((scratch.heap[0] - 1) / 1e6, wide)) if size == settings.max_items else floor


@inlined
def _group_for(store: Store, scratch: Scratch, symbol: int, wide: bool) -> int:
    note, tally = scratch.notes[symbol], scratch.tally[0]
    if note["awaited"] != tally["stamp"]:
        if tally["groups"] == len(store.groups) - 1:
            tally["trouble"] |= NEEDS_GROUPS
            return tally["groups"]
        note["awaited"], note["group"] = tally["stamp"], tally["groups"]
        store.group_keys[note["group"]] = symbol
        store.groups[note["group"]]["last"], store.groups[note["group"]]["demand"] = 0, zero_of(wide)
        tally["groups"] += 1
    return note["group"]


@subroutine
def _next_viable_step(tables: Tables, scratch: Scratch, next_words: np.ndarray, at: int, last: int) -> int:
    """Skip by bisection, among steps that await words, to the first for one of the next words."""
    found = last
    for word in next_words:
        low, high = at, found
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if tables.steps[middle]["right"] < word else (low, middle)
        if low < found and tables.steps[low]["right"] == word:
            found = low
    return found


@inlined
def _wait(
    tables: Tables,
    forward: Forward,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    next_words: np.ndarray,
    item: int,
    lanes: int,
    cell: int,
) -> bool:
    """Let an item await each symbol that can continue it here, and tell whether any can."""
    wide, tally, waits = settings.wide, scratch.tally[0], False
    symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
    at, first_call = (
        np.int64(tables.symbols[symbol]["first_step"]),
        np.int64(tables.symbols[symbol]["first_call"]),
    )
    last = tables.symbols[symbol + 1]["first_step"]
    while at < last:
        if settings.looks_ahead and first_call - at > 16 * len(next_words) ** 2:
            at = _next_viable_step(tables, scratch, next_words, at, first_call)
            if at == last:
                break
        step = tables.steps[at]
        at += 1
        if settings.looks_ahead and scratch.notes[step["right"]]["viable"] != tally["stamp"]:
            continue
        if not store.predicted[block, step["slot"]] & lanes:
            continue
        waits = True
        if step["fold"] >= 0:
            # α [i, j],  A -> α B (w)   ⇒   (A -> … • B) [i, j] += w · α [i, j]
            fold = _item(tables, scratch, np.uint32(step["fold"]), block, wide)
            add_product(scratch.values, fold, scratch.values, item, step["total"], step["best"], wide)
        elif tally["pending"] == len(scratch.pending):
            tally["trouble"] |= NEEDS_PENDING
        else:
            group = _group_for(store, scratch, np.int64(step["right"]), wide)
            pending = scratch.pending[tally["pending"]]
            pending["target"], pending["block"], pending["cell"] = step["target"], block, cell
            scratch.pending_groups[tally["pending"]] = group
            tally["pending"] += 1
            store.groups[group]["last"] += 1
            if settings.forward:
                share = _share(tables, forward, store, scratch, item, np.uint32(step["target"]), wide)
                store.groups[group]["demand"] = plus(store.groups[group]["demand"], share, wide)
    return waits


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
    factor = 1.0 if wide else _rescale(tables, store, scratch)
    cell = column["first_cell"]
    for round_ in range(2):
        ranked, item = round_ == 0, np.uint32(0)
        column["first_row"] = cell
        while item + 1 < tally["items"]:  # folds join the list as it is read
            item = np.uint32(item + 1)
            symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
            if (tables.symbols[symbol]["rank"] >= 0) != ranked or tables.symbols[symbol]["entry"] < 0:
                continue
            lanes = occupied(scratch.values, item) & store.predicted[block, tables.symbols[symbol]["slot"]]
            if not lanes:
                continue
            if cell == len(store.cells):
                tally["trouble"] |= NEEDS_CELLS
                return
            prunable = settings.prunes and symbol >= tables.n_words
            if prunable and _share(tables, forward, store, scratch, item, symbol, wide) < floor:
                tally["pruned"] += 1
                waits = False
            else:
                waits = _wait(tables, forward, store, scratch, settings, next_words, item, lanes, cell)
            if waits or ranked:
                copy(store.values, cell, scratch.values, item, lanes, factor, zero_of(wide))
                store.cell_keys[cell] = pack(symbol, block)
                store.cells[cell]["completed"], store.cells[cell]["waits"] = (
                    scratch.items[item]["completed"],
                    waits,
                )
                cell += 1
    column["scale"] -= np.log(factor)
    store.columns[end + 1]["first_cell"] = cell
    build_index(store.cell_keys, store.cell_index, column["first_cell"], cell)


@subroutine
def _group_waiting(store: Store, scratch: Scratch, end: int) -> None:
    """Sort the waiting items by the symbol they await, by counting."""
    tally, column, following = scratch.tally[0], store.columns[end], store.columns[end + 1]
    at = column["first_waiting"]
    if at + tally["pending"] + LOOKAHEAD > len(store.waiting):
        tally["trouble"] |= NEEDS_WAITING
        return
    for number in range(column["first_group"], tally["groups"]):
        group = store.groups[number]
        group["first"], group["last"], at = at, at, at + group["last"]
    for number in range(tally["pending"]):
        group = store.groups[scratch.pending_groups[number]]
        store.waiting[group["last"]] = scratch.pending[number]
        group["last"] += 1
    following["first_group"], following["first_waiting"] = tally["groups"], at
    build_index(store.group_keys, store.group_index, column["first_group"], tally["groups"])


@subroutine
def _reset(scratch: Scratch) -> None:
    tally = scratch.tally[0]
    for item in range(1, tally["items"]):
        scratch.where[scratch.block_rows[scratch.items[item]["block"]], scratch.items[item]["symbol"]] = 0
    for row in range(1, tally["blocks"]):
        scratch.block_rows[scratch.blocks[row]["block"]] = 0
    tally["work"] += 4 * tally["items"]
    tally["items"], tally["blocks"], tally["open_blocks"], tally["pending"] = 1, 1, 0, 0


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
                _set_factors(store, scratch, settings, -key, end)
            for start in range(min((1 - key) << LANE_BITS, end) - 1, (-key << LANE_BITS) - 1, -1):
                _complete_span(tables, forward, store, scratch, settings, start, floor)
        next_words = arcs.next_words[arcs.first_out[end] : arcs.first_out[end + 1]]
        if not tally["trouble"]:
            if settings.prunes and tally["items"] > settings.max_items:
                floor = _capped_floor(tables, forward, store, scratch, settings, floor)
            if settings.looks_ahead and (tally["items"] > 1 or end == 0):
                mark_viable(tables, scratch, next_words)
            if end == 0:
                root = _group_for(store, scratch, tables.start, wide)
                store.groups[root]["demand"] = from_log(0.0, wide)
            _keep_items(tables, forward, store, scratch, settings, next_words, end, floor)
        if not tally["trouble"]:
            _group_waiting(store, scratch, end)
        _reset(scratch)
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
