"""How a chart lies in memory.

A chart has a column for each lattice state. A column is a run of cells (see `lanes`), each for
one symbol and one block of start states, and a run of waiting items, grouped by the symbol they
await. Ranked cells, other cells and the items of a group each lie in order of their blocks, last block
first. Runs end where the next column's begin, and a finished column never changes.
"""

from typing import NamedTuple

import numpy as np

from lattice_earley.compile.tables import Records
from lattice_earley.core.accelerate import inlined
from lattice_earley.core.arrays import Bytes, Floats, Ints
from lattice_earley.core.containers import as_index, as_int, find, pack
from lattice_earley.earley.lanes import LANE_BITS, LANES

COLUMN = np.dtype(
    [
        ("first_cell", np.int64),
        ("first_row", np.int64),  # cells before it have a rank, so unit rules and waiting items take them up
        ("first_group", np.int64),
        ("first_waiting", np.int64),
        ("scale", np.float64),  # a scaled sum from i to j is the true one times exp(scale[i] - scale[j])
        ("forward", np.float64),  # log of the forward probability
    ]
)
CELL = np.dtype(
    [
        ("completed", np.uint8),  # the lanes that pruning let complete waiting items
        ("waits", np.bool_),  # whether pruning let it be a left side
    ]
)
GROUP = np.dtype([("first", np.int32), ("last", np.int32), ("forward", np.float64)])
WAITING = np.dtype([("target", np.uint32), ("block", np.uint32), ("cell", np.uint32), ("step", np.uint32)])
"""`step` bears the weight. All weightless ones name the same spare step, which therefore stays in cache."""


class Store(NamedTuple):
    """A chart."""

    columns: Records
    values: Floats
    cells: Records
    cell_keys: Ints
    """pack(symbol, block)."""
    cell_index: Ints
    groups: Records
    group_keys: Ints
    """The awaited symbol."""
    group_index: Ints
    waiting: Records
    predicted: Bytes
    """By block and slot: the lanes at which the nonterminal is predicted."""
    predictions: Floats
    """By block * slots + slot, and lane: the forward probability of that prediction. In a scaled
    chart it is relative to the column's own forward probability."""


ITEM = np.dtype([("symbol", np.uint32), ("block", np.uint32), ("completed", np.uint32)])
TASK = np.dtype([("next", "u4"), ("at", "u4"), ("last", "u4"), ("total", "f8"), ("best", "f8")], align=True)
"""A constituent's weights, and the waiting items `at` to `last` that it has yet to advance; or, if `last`
is 0, the weights of the word on arc `at`."""
CLOSED, NO_TASK, FIRST_TASK = range(3)
"""The end of a block's list of tasks, before and after the block is put on the heap; the first real task."""
PRODUCT = np.dtype([("item", np.uint32), ("cell", np.uint32), ("total", np.float64), ("best", np.float64)])
IN_FLIGHT = 64
"""A product is taken this many products after its cells were asked for from memory."""
NOTE = np.dtype([(name, np.int64) for name in ("viable", "awaited", "group", "followed")])
_COUNTS = "items tasks open_blocks new_ranked ranked_cells pending groups stamp most_blocks"
TALLY = np.dtype([(name, np.int64) for name in (*_COUNTS.split(), "work", "pruned", "needs")])

# Why a kernel stopped early. It can be called again for the same column once that is mended.
NEEDS_ITEMS, NEEDS_TASKS, NEEDS_PENDING, NEEDS_CELLS, NEEDS_GROUPS, NEEDS_WAITING, NEEDS_LOGS = (
    1 << bit for bit in range(7)
)


class Scratch(NamedTuple):
    """The column being filled, one block after another. Item 0 means "none", and takes what overflows."""

    tally: Records
    values: Floats
    items: Records
    where: Ints
    """By symbol: its item in the current block."""
    ranked: Ints
    """pack(rank, item) for its ranked items, sorted; the halves take turns. New ones are on `heap`."""
    tasks: Records
    first_task: Ints
    """By block."""
    products: Records
    bounds: Floats
    """One cell: the least and the greatest sum of the column, by lane."""
    factors: Floats
    """By lane: what turns inner weight times prediction into a share of the forward probability."""
    pending: Records
    pending_groups: Ints
    notes: Records
    """By symbol; a note is current if it bears the tally's stamp, and `followed` is its negative for no."""
    heap: Ints
    block_heap: Ints
    inflow: Floats


UNCAPPED = 2**31


class Settings(NamedTuple):
    in_logs: bool = False
    predicts: bool = True
    """False for CKY, which builds every constituent wherever it can."""
    looks_ahead: bool = True
    """Keep only the items that the arcs leaving a state can continue."""
    forward: bool = False
    prunes: bool = False
    max_items: int = UNCAPPED
    looks_beyond: bool = False
    """With `looks_ahead`: where words follow, finish a right recursion only if one of them can follow it."""


@inlined
def find_cell(store: Store, symbol: int, start: int, end: int) -> int:
    """The cell that holds `symbol` from `start` to `end`, or -1."""
    first, last = store.columns[end]["first_cell"], store.columns[end + 1]["first_cell"]
    return find(
        store.cell_keys, store.cell_index, first, last, pack(as_int(symbol), as_int(start >> LANE_BITS))
    )


@inlined
def find_group(store: Store, symbol: int, state: int) -> int:
    """The items that await `symbol` at `state`, or -1."""
    first, last = store.columns[state]["first_group"], store.columns[state + 1]["first_group"]
    return find(store.group_keys, store.group_index, first, last, as_int(symbol))


@inlined
def is_predicted(store: Store, slot: int, state: int) -> bool:
    return bool(store.predicted[as_index(state >> LANE_BITS), as_index(slot)] >> (state & (LANES - 1)) & 1)
