"""The Earley recurrence over a lattice, for sums and maxima at once.

Columns are filled in topological order: scan the arcs that end here, complete, then list what waits
here and predict. With `forward` None, the code for forward probabilities and pruning is not compiled.
"""

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.addresses import by_address
from lattice_earley.core.arrays import Floats
from lattice_earley.core.containers import as_index, as_int, heap_pop
from lattice_earley.earley.completion import complete_block, scan
from lattice_earley.earley.items import rescale
from lattice_earley.earley.lanes import LANES, from_log, zero_of
from lattice_earley.earley.layout import FIRST_TASK, Scratch, Settings, Store
from lattice_earley.earley.prediction import mark_viable, predict, weigh_predictions
from lattice_earley.earley.waiting import group_for, group_waiting, keep_items
from lattice_earley.lattice.reduce import Arcs

_ITEM_STEPS = 4  # the work of an item, in products


@subroutine
def _fill_column(
    tables: Tables,
    forward: Forward | None,
    arcs: Arcs,
    beams: Floats,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    end: int,
) -> None:
    in_logs, tally, column = settings.in_logs, scratch.tally[0], store.columns[end]
    tally["stamp"], tally["groups"] = tally["stamp"] + 1, column["first_group"]
    tally["items"], tally["tasks"], tally["pending"], tally["ranked_cells"] = 1, FIRST_TASK, 0, 0
    for lane in range(2 * LANES):
        scratch.bounds[0, lane] = 1.0
    scan(tables, forward, arcs, store, scratch, end, in_logs)
    if settings.looks_ahead and (tally["open_blocks"] > 0 or end == 0):
        mark_viable(tables, arcs, scratch, end)
    floor, n_blocks = zero_of(in_logs), 0
    if settings.prunes:
        floor = from_log((column["forward"] if in_logs else 0.0) - beams[end], in_logs)
    while tally["open_blocks"]:  # to the end even if room ran out, which leaves the scratch clean
        key, tally["open_blocks"] = heap_pop(scratch.block_heap, tally["open_blocks"])
        complete_block(tables, forward, arcs, store, scratch, settings, as_index(-key), end, floor)
        n_blocks += 1
    if n_blocks > tally["most_blocks"]:
        tally["most_blocks"] = n_blocks
    if tally["needs"]:
        return
    if end == 0:
        store.groups[group_for(store, scratch, tables.start, in_logs)]["forward"] = from_log(0.0, in_logs)
    keep_items(tables, forward, arcs, store, scratch, settings, end, floor)
    if not tally["needs"]:
        group_waiting(store, scratch, end)
    if not (tally["needs"] or in_logs):
        rescale(store, scratch, end)
    if tally["needs"]:
        return
    if settings.predicts:
        predict(tables, store, scratch, settings, end)
    if forward is not None:
        weigh_predictions(tables, forward, store, scratch, settings, end)
    tally["work"] += _ITEM_STEPS * tally["items"]


@lean_kernel
def fill(
    tables: Tables,
    forward: Forward | None,
    arcs: Arcs,
    beams: Floats,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    first: int,
    last: int,
    max_work: int,
) -> int:
    """Fill columns [first, last) and return the next one to fill. Stops early when the tally's
    work passes `max_work`, or with its needs set. When pruning, `beams` has each column's width."""
    tally, the_tables, the_forward = scratch.tally[0], by_address(tables), by_address(forward)
    the_arcs, the_store, the_scratch = by_address(arcs), by_address(store), by_address(scratch)
    for end in range(first, last):
        work, pruned = tally["work"], tally["pruned"]
        _fill_column(the_tables, the_forward, the_arcs, beams, the_store, the_scratch, settings, as_int(end))
        if tally["needs"]:
            tally["work"], tally["pruned"] = work, pruned  # these must not depend on the room at hand
            return end
        if tally["work"] > max_work:
            return end + 1
    return last
