"""The scanner and the completer, for one block of start states at a time.

The items that await a word or a constituent begin in many blocks. It advances those of the current block,
whose new items fit the processor's cache, and leaves a task for the next block that has any.
"""

import numpy as np

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.containers import LOW_HALF, as_index, as_int, heap_pop, heap_push, log_add
from lattice_earley.earley.items import item_for, lanes_of, set_factors
from lattice_earley.earley.lanes import (
    LANE_BITS,
    LANES,
    ZERO,
    add_product,
    add_to_lane,
    from_log,
    occupied,
    prefetch,
    times,
    to_log,
    widen_range,
)
from lattice_earley.earley.layout import (
    CLOSED,
    IN_FLIGHT,
    NEEDS_TASKS,
    NO_TASK,
    WAITING,
    Scratch,
    Settings,
    Store,
    find_group,
    is_predicted,
)
from lattice_earley.earley.prediction import word_forward
from lattice_earley.lattice.reduce import Arcs

_WAITING_A_LINE = 64 // WAITING.itemsize
_LOWEST_BIT = np.array([(lanes & -lanes).bit_length() - 1 for lanes in range(1 << LANES)], np.int8)
_LINES_AHEAD = 4  # of the next task's waiting items


@inlined
def _queue(scratch: Scratch, task: int, block: int) -> None:
    if scratch.first_task[block] == CLOSED:
        tally, scratch.first_task[block] = scratch.tally[0], NO_TASK
        tally["open_blocks"] = heap_push(scratch.block_heap, tally["open_blocks"], -as_int(block))
    scratch.tasks[task]["next"], scratch.first_task[block] = scratch.first_task[block], task


@subroutine
def _add_task(scratch: Scratch, block: int, at: int, last: int, total: float, best: float) -> None:
    tally = scratch.tally[0]
    if tally["tasks"] == len(scratch.tasks):
        tally["needs"] |= NEEDS_TASKS
        return
    number = as_index(tally["tasks"])
    tally["tasks"] += 1
    task = scratch.tasks[number]
    task["at"], task["last"], task["total"], task["best"] = at, last, total, best
    _queue(scratch, number, block)


@subroutine
def scan(
    tables: Tables,
    forward: Forward | None,
    arcs: Arcs,
    store: Store,
    scratch: Scratch,
    end: int,
    in_logs: bool,
) -> None:
    """Set the column's scale and forward probability, and leave a task for each word that ends here."""
    column, word_slot = store.columns[end], tables.n_slots - 1
    scale, reached = ZERO, 0.0 if end == 0 else ZERO
    for at in range(arcs.first_in[end], arcs.first_in[end + 1]):
        arc = arcs.arcs[at]
        start = as_int(arc["source"])
        if is_predicted(store, word_slot, start):
            source = store.columns[start]
            scale = max(scale, source["scale"] + arc["total"])
            if forward is not None:
                awaited = to_log(word_forward(tables, forward, store, start, arc["word"], in_logs), in_logs)
                reached = log_add(reached, awaited + arc["total"] + (0.0 if in_logs else source["forward"]))
    column["scale"], column["forward"] = 0.0 if in_logs or scale == ZERO else scale, reached
    # Tasks are done last first. Of two words that tie, the one on the earlier arc should win.
    at = arcs.first_in[end + 1]
    while at > arcs.first_in[end]:
        at -= 1
        arc = arcs.arcs[at]
        start = as_int(arc["source"])
        if is_predicted(store, word_slot, start):
            total = from_log(arc["total"] + store.columns[start]["scale"] - column["scale"], in_logs)
            _add_task(scratch, as_index(start >> LANE_BITS), as_index(at), as_index(0), total, arc["best"])


@inlined
def _pass_on(store: Store, scratch: Scratch, item: int, start: int) -> None:
    """Leave a task for the items that await a constituent from `start` to here."""
    lane, made = start & (LANES - 1), scratch.items[item]
    made["completed"] |= 1 << lane
    found = find_group(store, as_int(made["symbol"]), start)
    if found >= 0:
        first, last = as_index(store.groups[found]["first"]), as_index(store.groups[found]["last"])
        if first < last:
            total, best = scratch.values[item, lane], scratch.values[item, LANES + lane]
            _add_task(scratch, store.waiting[first]["block"], first, last, total, best)


@subroutine
def _read_words(
    tables: Tables, arcs: Arcs, store: Store, scratch: Scratch, block: int, in_logs: bool
) -> None:
    """Make the block's words, which are its first items, and pass them on."""
    values, tally, number = scratch.values, scratch.tally[0], scratch.first_task[block]
    first_item = tally["items"]
    # an arc i -a/w-> j   ⇒   a [i, j] = w
    while number != NO_TASK:
        task = scratch.tasks[number]
        if task["last"] == 0:
            arc = arcs.arcs[task["at"]]
            item = item_for(tables, scratch, as_index(arc["word"]), block, in_logs)
            add_to_lane(
                values, item, as_int(arc["source"] & (LANES - 1)), task["total"], task["best"], in_logs
            )
        number = task["next"]
    # a [i, j],  A -> a   ⇒   A [i, j],  for a block of i at once
    for made in range(first_item, tally["items"]):
        item = as_index(made)
        word, lanes = scratch.items[item]["symbol"], occupied(values, item)
        for at in range(tables.symbols[word]["first_unit"], tables.symbols[word + 1]["first_unit"]):
            unit = tables.units[as_index(at)]
            if store.predicted[block, as_index(unit["slot"])] & lanes:
                parent = item_for(tables, scratch, as_index(unit["parent"]), block, in_logs)
                add_product(values, parent, values, item, unit["total"], unit["best"], in_logs)
        widen_range(scratch.bounds, values, item, lanes)
        tally["ranked_cells"] += lanes != 0
        while lanes:
            _pass_on(store, scratch, item, as_int(block) << LANE_BITS | _LOWEST_BIT[lanes])
            lanes &= lanes - 1


@subroutine
def _advance(
    tables: Tables, store: Store, scratch: Scratch, block: int, is_final: bool, in_logs: bool
) -> None:
    """Do the block's tasks. Where no word follows, an unfinished rule is not worth making."""
    values, cells, products, begun = scratch.values, store.values, scratch.products, 0
    where, all_waiting, steps = scratch.where, store.waiting, tables.steps
    number, scratch.first_task[block] = scratch.first_task[block], NO_TASK
    while number != NO_TASK:
        task = scratch.tasks[number]
        at, last, total, best, following = task["at"], task["last"], task["total"], task["best"], task["next"]
        for line in range(_LINES_AHEAD):
            prefetch(store.waiting, scratch.tasks[following]["at"] // _WAITING_A_LINE + line)
        # A -> α • B β [i, k],  B [k, j]   ⇒   A -> α B • β [i, j],  for a block of i at once
        while at < last:
            waiting = all_waiting[at]
            if waiting["block"] != block:
                task["at"] = at
                _queue(scratch, number, waiting["block"])
                break
            at = as_index(at + 1)
            if is_final and tables.symbols[waiting["target"]]["rank"] < 0:
                continue
            item, cell = where[waiting["target"]], waiting["cell"]
            if not item:
                item = item_for(tables, scratch, waiting["target"], block, in_logs)
            prefetch(cells, 2 * cell)
            prefetch(cells, 2 * cell + 1)
            due, step = products[as_index(begun & (IN_FLIGHT - 1))], steps[waiting["step"]]
            if begun >= IN_FLIGHT:
                add_product(values, due["item"], cells, due["cell"], due["total"], due["best"], in_logs)
            due["item"], due["cell"] = item, cell
            due["total"], due["best"] = times(total, step["total"], in_logs), best + step["best"]
            begun += 1
        number = following
    for place in range(begun if begun < IN_FLIGHT else IN_FLIGHT):
        due = products[place]
        add_product(values, due["item"], cells, due["cell"], due["total"], due["best"], in_logs)
    scratch.tally[0]["work"] += begun


@subroutine
def _is_followed(tables: Tables, scratch: Scratch, symbol: int) -> bool:
    note, stamp, recursion = (
        scratch.notes[symbol],
        scratch.tally[0]["stamp"],
        tables.symbols[symbol]["recursion"],
    )
    if note["followed"] != stamp and note["followed"] != -stamp:
        note["followed"] = -stamp
        for at in range(tables.first_follower[recursion], tables.first_follower[recursion + 1]):
            if scratch.notes[tables.followers[at]]["viable"] == stamp:
                note["followed"] = stamp
                break
    return bool(note["followed"] == stamp)


@inlined
def _finish(
    tables: Tables,
    forward: Forward | None,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    item: int,
    start: int,
    floor: float,
    looks_beyond: bool,
) -> None:
    """Pass on one constituent from `start` to here, whose weights are final."""
    in_logs, values, lane = settings.in_logs, scratch.values, start & (LANES - 1)
    symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
    slot, total, best = as_int(tables.symbols[symbol]["slot"]), values[item, lane], values[item, LANES + lane]
    if best == ZERO or not is_predicted(store, slot, start):
        return
    # B [k, j],  A -> B,  A is predicted at k   ⇒   A [k, j]
    for at in range(tables.symbols[symbol]["first_unit"], tables.symbols[symbol + 1]["first_unit"]):
        unit = tables.units[as_index(at)]
        if is_predicted(store, as_int(unit["slot"]), start):
            parent = item_for(tables, scratch, as_index(unit["parent"]), block, in_logs)
            add_to_lane(
                values, parent, lane, times(total, unit["total"], in_logs), best + unit["best"], in_logs
            )
    if forward is not None:  # noqa: SIM102 (Numba drops a branch only if it tests for None alone)
        if settings.prunes:
            share = times(total if in_logs else total * scratch.factors[lane], forward.rest[symbol], in_logs)
            if times(share, store.predictions[block * tables.n_slots + slot, lane], in_logs) < floor:
                scratch.tally[0]["pruned"] += 1
                return
    if (
        looks_beyond
        and tables.symbols[symbol]["recursion"] >= 0
        and not _is_followed(tables, scratch, symbol)
    ):
        return
    _pass_on(store, scratch, item, start)


@subroutine
def complete_block(
    tables: Tables,
    forward: Forward | None,
    arcs: Arcs,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    block: int,
    end: int,
    floor: float,
) -> None:
    """Make all the items from this block to `end`. Later blocks are done."""
    tally, ranked, first_start = scratch.tally[0], scratch.ranked, as_int(block) << LANE_BITS
    is_final = settings.looks_ahead and arcs.first_out[end] == arcs.first_out[end + 1]
    looks_beyond = settings.looks_beyond and not is_final
    first_item, first, last = tally["items"], as_int(0), as_int(0)
    if forward is not None:
        set_factors(store, scratch, block, end, settings.in_logs)
    _read_words(tables, arcs, store, scratch, block, settings.in_logs)
    start = first_start + LANES if first_start + LANES < end else end
    while start > first_start:
        start -= 1
        if scratch.first_task[block] != NO_TASK:
            _advance(tables, store, scratch, block, is_final, settings.in_logs)
        # Children before parents: the ranked items of the span before, merged with the new ones.
        at, old_last = first, last
        first = last = len(ranked) // 2 - first
        while at < old_last or tally["new_ranked"]:
            if tally["new_ranked"] and (at == old_last or scratch.heap[0] < ranked[at]):
                key, tally["new_ranked"] = heap_pop(scratch.heap, tally["new_ranked"])
            else:
                key, at = ranked[at], at + 1
            ranked[last] = key
            last += 1
            _finish(
                tables,
                forward,
                store,
                scratch,
                settings,
                as_index(key & LOW_HALF),
                start,
                floor,
                looks_beyond,
            )
    for at in range(first, last):
        item = as_index(ranked[at] & LOW_HALF)
        lanes = lanes_of(tables, store, scratch, item)
        widen_range(scratch.bounds, scratch.values, item, lanes)
        tally["ranked_cells"] += (lanes != 0) & (tables.symbols[scratch.items[item]["symbol"]]["entry"] >= 0)
    for at in range(first_item, tally["items"]):
        scratch.where[scratch.items[as_index(at)]["symbol"]] = 0
    scratch.first_task[block] = CLOSED
