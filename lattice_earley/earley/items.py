"""The items of the column being filled: finding them, scaling them and weighing them."""

import numpy as np

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.containers import as_index, as_int, heap_pop, heap_push, pack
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
    zero_of,
)
from lattice_earley.earley.layout import NEEDS_ITEMS, NEEDS_LOGS, Scratch, Settings, Store

# While every sum stays within this factor of 1, whatever underflowed on the way was negligible.
SCALED_SUM = 1e200
SCALED_LOG_FACTOR = 460.0
_OFF_CENTRE = 1e20  # a column is not rescaled for less


@subroutine
def _new_item(tables: Tables, scratch: Scratch, symbol: int, block: int, in_logs: bool) -> int:
    tally = scratch.tally[0]
    if tally["items"] == len(scratch.items):
        tally["needs"] |= NEEDS_ITEMS
        return as_index(0)
    item = scratch.where[symbol] = as_index(tally["items"])
    tally["items"] += 1
    made, rank = scratch.items[item], tables.symbols[symbol]["rank"]
    made["symbol"], made["block"], made["completed"] = symbol, block, 0
    if rank >= 0 and symbol >= tables.n_words:
        tally["new_ranked"] = heap_push(scratch.heap, tally["new_ranked"], pack(as_int(rank), as_int(item)))
    clear(scratch.values, item, zero_of(in_logs))
    return item


@inlined
def item_for(tables: Tables, scratch: Scratch, symbol: int, block: int, in_logs: bool) -> int:
    """The item for this symbol in `block`, which is the current one; made if it is new."""
    item = scratch.where[symbol]
    return item if item else _new_item(tables, scratch, symbol, block, in_logs)


@inlined
def lanes_of(tables: Tables, store: Store, scratch: Scratch, item: int) -> int:
    """A bit for each start at which the item was found and its nonterminal is predicted."""
    made = scratch.items[item]
    slot = as_index(tables.symbols[made["symbol"]]["slot"])
    return occupied(scratch.values, item) & store.predicted[made["block"], slot]


@subroutine
def rescale(store: Store, scratch: Scratch, end: int) -> None:
    """Centre the column's sums on 1 if they have drifted. Ask for a log chart if they are too spread."""
    low = high = 1.0
    for lane in range(LANES):
        least, most = scratch.bounds[0, lane], scratch.bounds[0, LANES + lane]
        if not (least > 1 / SCALED_SUM and most < SCALED_SUM):
            scratch.tally[0]["needs"] |= NEEDS_LOGS
        low, high = least if least < low else low, most if most > high else high
    factor = 1 / np.sqrt(low * high)
    if not 1 / _OFF_CENTRE < factor < _OFF_CENTRE:
        store.columns[end]["scale"] -= np.log(factor)
        for cell in range(store.columns[end]["first_cell"], store.columns[end + 1]["first_cell"]):
            for lane in range(LANES):
                store.values[cell, lane] *= factor


@subroutine
def set_factors(store: Store, scratch: Scratch, block: int, end: int, in_logs: bool) -> None:
    here = store.columns[end]
    for lane in range(0 if in_logs else LANES):
        scratch.factors[lane], state = 0.0, as_int(block) << LANE_BITS | lane
        if state < end and store.columns[state]["forward"] > ZERO and here["forward"] > ZERO:
            start = store.columns[state]
            log_factor = start["forward"] - start["scale"] + here["scale"] - here["forward"]
            scratch.factors[lane] = np.exp(log_factor)
            if log_factor > SCALED_LOG_FACTOR:
                scratch.tally[0]["needs"] |= NEEDS_LOGS


@inlined
def forward_share(
    tables: Tables, forward: Forward, store: Store, scratch: Scratch, item: int, symbol: int, in_logs: bool
) -> float:
    """The forward probability of an item's lanes, as a beginning of `symbol` or of what it leads to."""
    at = scratch.items[item]["block"] * tables.n_slots + tables.symbols[symbol]["slot"]
    begun = weigh(scratch.values, item, scratch.factors, store.predictions, at, in_logs)
    return times(begun, forward.rest[symbol], in_logs)


@subroutine
def cap_floor(
    tables: Tables,
    forward: Forward,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    end: int,
    floor: float,
) -> float:
    """Raise the floor to the share of the column's `max_items`-th best cell."""
    size, in_logs = as_int(0), settings.in_logs
    for item in range(1, scratch.tally[0]["items"]):
        symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
        if item == 1 or block != scratch.items[item - 1]["block"]:
            set_factors(store, scratch, block, end, in_logs)
        share = to_log(
            forward_share(tables, forward, store, scratch, as_index(item), symbol, in_logs), in_logs
        )
        if share > -1e12:
            size = heap_push(scratch.heap, size, as_int(np.floor(min(share, 1e12) * 1e6)))
            if size > settings.max_items:
                _, size = heap_pop(scratch.heap, size)
    return max(floor, from_log((scratch.heap[0] - 1) / 1e6, in_logs)) if size == settings.max_items else floor
