"""The items of the column being filled: finding them, scaling them and weighing them."""

import numpy as np

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.containers import as_index, as_int, heap_pop, heap_push
from lattice_earley.earley.lanes import (
    LANE_BITS,
    LANES,
    ZERO,
    clear,
    from_log,
    occupied,
    times,
    to_log,
    weigh,
    widen_range,
    zero_of,
)
from lattice_earley.earley.layout import (
    NEEDS_BLOCKS,
    NEEDS_ITEMS,
    NEEDS_LOGS,
    Scratch,
    Settings,
    Store,
)

# While every sum stays within this factor of 1, whatever underflowed on the way was negligible.
SCALED_SUM = 1e200
SCALED_LOG_FACTOR = 460.0


@inlined
def item_for(tables: Tables, scratch: Scratch, symbol: int, block: int, in_logs: bool) -> int:
    """The cell of the current column for this symbol and block, made if it is new."""
    row = scratch.block_rows[block]
    item = scratch.where[row, symbol]
    if item:
        return item
    tally = scratch.tally[0]
    if not row:
        if tally["blocks"] == len(scratch.blocks):
            tally["needs"] |= NEEDS_BLOCKS
            return as_index(0)
        row = scratch.block_rows[block] = as_index(tally["blocks"])
        scratch.blocks[row]["block"], scratch.blocks[row]["first_ranked"] = block, 0
        tally["blocks"] += 1
        tally["open_blocks"] = heap_push(scratch.block_heap, tally["open_blocks"], -as_int(block))
    if tally["items"] == len(scratch.items):
        tally["needs"] |= NEEDS_ITEMS
        return as_index(0)
    item = scratch.where[row, symbol] = as_index(tally["items"])
    tally["items"] += 1
    made = scratch.items[item]
    made["symbol"], made["block"], made["completed"] = symbol, block, 0
    if tables.symbols[symbol]["rank"] >= 0:
        made["next_ranked"], scratch.blocks[row]["first_ranked"] = scratch.blocks[row]["first_ranked"], item
    clear(scratch.values, item, zero_of(in_logs))
    return item


@subroutine
def reset(scratch: Scratch) -> None:
    tally = scratch.tally[0]
    for item in range(1, tally["items"]):
        scratch.where[scratch.block_rows[scratch.items[item]["block"]], scratch.items[item]["symbol"]] = 0
    for row in range(1, tally["blocks"]):
        scratch.block_rows[scratch.blocks[row]["block"]] = 0
    tally["work"] += 4 * tally["items"]
    tally["items"], tally["blocks"], tally["open_blocks"], tally["pending"] = 1, 1, 0, 0


@subroutine
def rescale(tables: Tables, store: Store, scratch: Scratch) -> float:
    """The factor that centres the column's sums on 1. Asks for a log chart if they are too spread."""
    bounds, tally = scratch.factors, scratch.tally[0]
    for lane in range(LANES):
        bounds[0, lane] = bounds[0, LANES + lane] = 1.0
    for item in range(1, tally["items"]):
        made = scratch.items[item]
        predicted = store.predicted[made["block"], tables.symbols[made["symbol"]]["slot"]]
        widen_range(bounds, scratch.values, item, occupied(scratch.values, item) & predicted)
    low = high = 1.0
    for lane in range(LANES):
        if not (bounds[0, lane] > 1 / SCALED_SUM and bounds[0, LANES + lane] < SCALED_SUM):
            tally["needs"] |= NEEDS_LOGS
        low, high = min(low, bounds[0, lane]), max(high, bounds[0, LANES + lane])
    return 1 / np.sqrt(low * high)


@subroutine
def set_factors(store: Store, scratch: Scratch, settings: Settings, block: int, end: int) -> None:
    here, factors = store.columns[end], scratch.factors[scratch.block_rows[block]]
    for lane in range(LANES):
        factors[lane] = 0.0
        start = store.columns[min(block << LANE_BITS | lane, end)]
        if block << LANE_BITS | lane < end and min(start["forward"], here["forward"]) > ZERO:
            log_factor = start["forward"] - start["scale"] + here["scale"] - here["forward"]
            factors[lane] = np.exp(log_factor)
            if log_factor > SCALED_LOG_FACTOR:
                scratch.tally[0]["needs"] |= NEEDS_LOGS


@inlined
def forward_share(
    tables: Tables, forward: Forward, store: Store, scratch: Scratch, item: int, symbol: int, in_logs: bool
) -> float:
    """The forward probability of an item's lanes, as a beginning of `symbol` or of what it leads to."""
    block = scratch.items[item]["block"]
    at = block * tables.n_slots + tables.symbols[symbol]["slot"]
    begun = weigh(
        scratch.values, item, scratch.factors, scratch.block_rows[block], store.predictions, at, in_logs
    )
    return times(begun, forward.rest[symbol], in_logs)


@subroutine
def cap_floor(
    tables: Tables, forward: Forward, store: Store, scratch: Scratch, settings: Settings, floor: float
) -> float:
    """Raise the floor to the share of the column's `max_items`-th best cell."""
    size, in_logs = as_int(0), settings.in_logs
    for item in range(1, scratch.tally[0]["items"]):
        share = to_log(
            forward_share(
                tables, forward, store, scratch, as_index(item), scratch.items[item]["symbol"], in_logs
            ),
            in_logs,
        )
        if share > -1e12:
            size = heap_push(scratch.heap, size, as_int(np.floor(min(share, 1e12) * 1e6)))
            if size > settings.max_items:
                _, size = heap_pop(scratch.heap, size)
    return max(floor, from_log((scratch.heap[0] - 1) / 1e6, in_logs)) if size == settings.max_items else floor
