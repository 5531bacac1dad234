"""The stack kernel's rows and its agenda: interning, the order of costs, and the beam."""

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Ints
from lattice_earley.core.containers import LOW_HALF, as_int, heap_pop, heap_push, pack
from lattice_earley.pushdown.layout import (
    AGENDA_FULL,
    BEAM,
    CEILING,
    CELL,
    COST,
    DONE,
    DOTTED,
    FULL,
    KEY_A,
    KEY_B,
    KEY_C,
    KEY_D,
    KIND,
    LEAST_DROPPED,
    MAX_ITEMS,
    N_ROWS,
    N_TAKEN,
    N_WAITING,
    NEVER,
    NIL,
    POSITION,
    ROWS_FULL,
    STEPS,
    TAKEN,
    Store,
    as_id,
)


@subroutine
def _stir(mixed: int, key: int) -> int:
    product = ((int(mixed) + int(key) * 0x1E3779B1) & 0x7FFFFFFF) * 0x85EBCA6B  # stays below 2^63
    return as_id((product ^ (product >> 31)) & 0x7FFFFFFF)


@subroutine
def _slot(rows: Ints, slots: Ints, kind: int, a: int, b: int, c: int, d: int) -> int:
    """Where the row with these keys is, or would go."""
    slot = _stir(_stir(_stir(_stir(_stir(kind, a), b), c), d), NIL) & (len(slots) - 1)
    while slots[slot]:
        row = rows[slots[slot]]
        if row[KEY_A] == a and row[KEY_B] == b and row[KEY_C] == c and row[KEY_D] == d and row[KIND] == kind:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@subroutine
def _intern(store: Store, kind: int, a: int, b: int, c: int, d: int) -> int:
    counters = store.counters
    slot = _slot(store.rows, store.slots, kind, a, b, c, d)
    if store.slots[slot] or counters[FULL]:
        return store.slots[slot]
    number = as_id(counters[N_ROWS])
    if number == len(store.rows):
        counters[FULL] |= ROWS_FULL
        return NIL
    counters[N_ROWS] += 1
    store.slots[slot], row = number, store.rows[number]
    row[KIND], row[KEY_A], row[KEY_B], row[KEY_C], row[KEY_D], row[COST] = kind, a, b, c, d, NEVER
    return number


@subroutine
def cell(store: Store, symbol: int, tail: int) -> int:
    """The list with one more stack symbol, if there is one."""
    store.counters[STEPS] += 1
    return _intern(store, CELL, symbol, tail, NIL, NIL) if symbol >= 0 else tail


@subroutine
def is_pruned(store: Store, cost: int, position: int) -> bool:
    if cost <= store.positions[min(position, len(store.positions) - 1), CEILING]:
        return False
    store.counters[LEAST_DROPPED] = min(store.counters[LEAST_DROPPED], cost)
    return True


@subroutine
def propose(store: Store, kind: int, a: int, b: int, c: int, d: int, cost: int, position: int) -> int:
    """The row with these keys, put on the agenda if this is the best way to it; NIL if it is pruned."""
    rows, counters = store.rows, store.counters
    counters[STEPS] += 1
    cost = min(cost, NEVER - 1)
    row = NIL if is_pruned(store, cost, position) else _intern(store, kind, a, b, c, d)
    if row and cost < rows[row, COST] and not rows[row, TAKEN]:
        if counters[N_WAITING] == len(store.agenda):
            counters[FULL] |= AGENDA_FULL
            return NIL
        rows[row, COST], rows[row, POSITION] = cost, min(position, len(store.positions))
        counters[N_WAITING] = heap_push(store.agenda, counters[N_WAITING], pack(cost, row))
    return row


@subroutine
def take(store: Store) -> int:
    """The agenda's best row, or NIL if that is stale or outside the beam of those that read as many words."""
    rows, counters = store.rows, store.counters
    key, counters[N_WAITING] = heap_pop(store.agenda, counters[N_WAITING])
    row = as_id(key & LOW_HALF)
    cost, position = as_int(rows[row, COST]), as_int(rows[row, POSITION])
    if rows[row, TAKEN] or is_pruned(store, cost, position):
        return NIL
    rows[row, TAKEN] = 1
    if rows[row, KIND] == DOTTED or rows[row, KIND] == DONE:
        rivals = store.positions[min(position, len(store.positions) - 1)]
        rivals[N_TAKEN] += 1
        ceiling = cost + counters[BEAM] if rivals[N_TAKEN] < counters[MAX_ITEMS] else cost
        rivals[CEILING] = min(rivals[CEILING], ceiling)
    return row


@lean_kernel
def find(rows: Ints, slots: Ints, kind: int, a: int, b: int) -> int:
    """The row with these two keys, or NIL."""
    return int(slots[_slot(rows, slots, as_id(kind), as_id(a), as_id(b), NIL, NIL)])


@lean_kernel
def rehash(rows: Ints, slots: Ints) -> None:
    """Enter these rows in an empty hash table."""
    for number in range(1, len(rows)):
        row = rows[number]
        slots[_slot(rows, slots, row[KIND], row[KEY_A], row[KEY_B], row[KEY_C], row[KEY_D])] = number
