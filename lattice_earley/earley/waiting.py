"""Moving a finished column's items into the chart, with what each awaits if the next words can supply it."""

from lattice_earley.compile.tables import BARE, Forward, Tables
from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.containers import as_index, as_int, build_index, pack
from lattice_earley.earley.items import cap_floor, forward_share, item_for, lanes_of, set_factors
from lattice_earley.earley.lanes import add_product, copy, plus, prefetch, times, widen_range, zero_of
from lattice_earley.earley.layout import (
    NEEDS_CELLS,
    NEEDS_GROUPS,
    NEEDS_PENDING,
    NEEDS_WAITING,
    Scratch,
    Settings,
    Store,
)
from lattice_earley.lattice.reduce import Arcs

_AHEAD, _STEPS_A_LINE = 4, 2


@inlined
def group_for(store: Store, scratch: Scratch, symbol: int, in_logs: bool) -> int:
    note, tally = scratch.notes[as_index(symbol)], scratch.tally[0]
    if note["awaited"] != tally["stamp"]:
        if tally["groups"] == len(store.groups) - 1:
            tally["needs"] |= NEEDS_GROUPS
            return tally["groups"]
        note["awaited"], note["group"] = tally["stamp"], tally["groups"]
        store.group_keys[note["group"]] = symbol
        store.groups[note["group"]]["last"], store.groups[note["group"]]["forward"] = 0, zero_of(in_logs)
        tally["groups"] += 1
    return note["group"]


@subroutine
def _next_viable_step(tables: Tables, arcs: Arcs, end: int, at: int, last: int) -> int:
    """Skip by bisection, among steps that await words, to the first for one of the next words."""
    found = last
    for arc in range(arcs.first_out[end], arcs.first_out[end + 1]):
        word, low, high = arcs.next_words[arc], at, found
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if tables.steps[middle]["right"] < word else (low, middle)
        if low < found and tables.steps[low]["right"] == word:
            found = low
    return found


@inlined
def _wait(
    tables: Tables,
    forward: Forward | None,
    arcs: Arcs,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    end: int,
    item: int,
    lanes: int,
    cell: int,
) -> bool:
    """Let an item await each symbol that can continue it here, and tell whether any can."""
    in_logs, tally, waits = settings.in_logs, scratch.tally[0], False
    symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
    at, first_call = (
        as_int(tables.symbols[symbol]["first_step"]),
        as_int(tables.symbols[symbol]["first_call"]),
    )
    last, n_next = tables.symbols[symbol + 1]["first_step"], arcs.first_out[end + 1] - arcs.first_out[end]
    while at < last:
        if settings.looks_ahead and first_call - at > 16 * n_next * n_next:
            at = _next_viable_step(tables, arcs, end, at, first_call)
            if at == last:
                break
        step = tables.steps[as_index(at)]
        at += 1
        if settings.looks_ahead and scratch.notes[as_index(step["right"])]["viable"] != tally["stamp"]:
            continue
        if not store.predicted[block, as_index(step["slot"])] & lanes:
            continue
        waits = True
        if step["fold"] >= 0:
            # α [i, j],  A -> α B (w)   ⇒   (A -> … • B) [i, j] += w · α [i, j]
            fold = item_for(tables, scratch, as_index(step["fold"]), block, in_logs)
            add_product(scratch.values, fold, scratch.values, item, step["total"], step["best"], in_logs)
        elif tally["pending"] == len(scratch.pending):
            tally["needs"] |= NEEDS_PENDING
        else:
            number, place = (
                group_for(store, scratch, as_int(step["right"]), in_logs),
                as_index(tally["pending"]),
            )
            pending, group = scratch.pending[place], store.groups[as_index(number)]
            pending["target"], pending["block"], pending["cell"] = step["target"], block, cell
            pending["step"] = (len(tables.steps) if step["fold"] == BARE else at) - 1
            scratch.pending_groups[place] = number
            tally["pending"] += 1
            group["last"] += 1
            if forward is not None:
                share = forward_share(
                    tables, forward, store, scratch, item, as_index(step["target"]), in_logs
                )
                group["forward"] = plus(group["forward"], times(share, step["total"], in_logs), in_logs)
    return waits


@subroutine
def keep_items(
    tables: Tables,
    forward: Forward | None,
    arcs: Arcs,
    store: Store,
    scratch: Scratch,
    settings: Settings,
    end: int,
    floor: float,
) -> None:
    """Move the column's items into the chart, ranked ones first; a row only if it can go on."""
    in_logs, tally, column, items = settings.in_logs, scratch.tally[0], store.columns[end], scratch.items
    next_ranked, n_items, capped_floor = column["first_cell"], tally["items"], floor
    next_row = column["first_row"] = next_ranked + tally["ranked_cells"]
    if forward is not None:  # noqa: SIM102 (Numba drops a branch only if it tests for None alone)
        if settings.prunes and n_items > settings.max_items:
            capped_floor = cap_floor(tables, forward, store, scratch, settings, end, floor)
    next_item, next_fold, weighed_block = as_int(1), n_items, as_int(-1)
    while next_item < n_items or next_fold < tally["items"]:
        # Folds join the list as it is read. Those of one block come before the next block's items.
        is_fold = next_fold < tally["items"] and (
            next_item == n_items or items[as_index(next_item)]["block"] != items[as_index(next_fold)]["block"]
        )
        item = as_index(next_fold if is_fold else next_item)
        next_fold, next_item = next_fold + is_fold, next_item + (not is_fold)
        symbol, block = items[item]["symbol"], items[item]["block"]
        scratch.where[symbol] = 0
        if item + _AHEAD < n_items:
            prefetch(
                tables.steps,
                as_index(tables.symbols[items[item + _AHEAD]["symbol"]]["first_step"]) // _STEPS_A_LINE,
            )
        lanes, is_ranked = lanes_of(tables, store, scratch, item), tables.symbols[symbol]["rank"] >= 0
        if next_row >= len(store.cells):
            tally["needs"] |= NEEDS_CELLS
        if not lanes or tables.symbols[symbol]["entry"] < 0 or tally["needs"]:
            continue
        cell, waits = as_index(next_ranked if is_ranked else next_row), True
        if forward is not None:
            if block != weighed_block:
                weighed_block = as_int(block)
                set_factors(store, scratch, block, end, in_logs)
            if settings.prunes and symbol >= tables.n_words:
                # A fold is a part of items that have passed the cap already.
                lowest = floor if is_fold else capped_floor
                waits = not forward_share(tables, forward, store, scratch, item, symbol, in_logs) < lowest
                tally["pruned"] += not waits
        waits = waits and _wait(tables, forward, arcs, store, scratch, settings, end, item, lanes, cell)
        if waits or is_ranked:
            widen_range(scratch.bounds, scratch.values, item, 0 if is_fold else lanes)
            copy(store.values, cell, scratch.values, item, lanes, zero_of(in_logs))
            store.cell_keys[cell] = pack(as_int(symbol), as_int(block))
            store.cells[cell]["completed"], store.cells[cell]["waits"] = items[item]["completed"], waits
            next_ranked, next_row = next_ranked + is_ranked, next_row + (not is_ranked)
    store.columns[end + 1]["first_cell"] = next_row


@subroutine
def group_waiting(store: Store, scratch: Scratch, end: int) -> None:
    """Sort the waiting items by the symbol they await, by counting; and index the column."""
    tally, column, following = scratch.tally[0], store.columns[end], store.columns[end + 1]
    at = column["first_waiting"]
    if at + tally["pending"] > len(store.waiting):
        tally["needs"] |= NEEDS_WAITING
        return
    for number in range(column["first_group"], tally["groups"]):
        group = store.groups[number]
        group["first"], group["last"], at = at, at, at + group["last"]
    for number in range(tally["pending"]):
        group = store.groups[scratch.pending_groups[as_index(number)]]
        store.waiting[as_index(group["last"])] = scratch.pending[as_index(number)]
        group["last"] += 1
    following["first_group"], following["first_waiting"] = tally["groups"], at
    build_index(store.group_keys, store.group_index, column["first_group"], tally["groups"])
    build_index(store.cell_keys, store.cell_index, column["first_cell"], following["first_cell"])
