"""Listing what each item of a finished column awaits, if the next words can supply it."""

import numpy as np

from lattice_earley.compile.tables import Forward, Tables
from lattice_earley.core.accelerate import inlined, subroutine
from lattice_earley.core.containers import as_index, as_int, build_index
from lattice_earley.earley.items import forward_share, item_for
from lattice_earley.earley.lanes import (
    add_product,
    plus,
    zero_of,
)
from lattice_earley.earley.layout import (
    LOOKAHEAD,
    NEEDS_GROUPS,
    NEEDS_PENDING,
    NEEDS_WAITING,
    Scratch,
    Settings,
    Store,
)


@inlined
def group_for(store: Store, scratch: Scratch, symbol: int, in_logs: bool) -> int:
    note, tally = scratch.notes[symbol], scratch.tally[0]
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
def wait(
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
    in_logs, tally, waits = settings.in_logs, scratch.tally[0], False
    symbol, block = scratch.items[item]["symbol"], scratch.items[item]["block"]
    at, first_call = (
        as_int(tables.symbols[symbol]["first_step"]),
        as_int(tables.symbols[symbol]["first_call"]),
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
            fold = item_for(tables, scratch, as_index(step["fold"]), block, in_logs)
            add_product(scratch.values, fold, scratch.values, item, step["total"], step["best"], in_logs)
        elif tally["pending"] == len(scratch.pending):
            tally["needs"] |= NEEDS_PENDING
        else:
            group = group_for(store, scratch, as_int(step["right"]), in_logs)
            pending = scratch.pending[tally["pending"]]
            pending["target"], pending["block"], pending["cell"] = step["target"], block, cell
            scratch.pending_groups[tally["pending"]] = group
            tally["pending"] += 1
            store.groups[group]["last"] += 1
            if settings.forward:
                share = forward_share(
                    tables, forward, store, scratch, item, as_index(step["target"]), in_logs
                )
                store.groups[group]["forward"] = plus(store.groups[group]["forward"], share, in_logs)
    return waits


@subroutine
def group_waiting(store: Store, scratch: Scratch, end: int) -> None:
    """Sort the waiting items by the symbol they await, by counting."""
    tally, column, following = scratch.tally[0], store.columns[end], store.columns[end + 1]
    at = column["first_waiting"]
    if at + tally["pending"] + LOOKAHEAD > len(store.waiting):
        tally["needs"] |= NEEDS_WAITING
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
