"""Earley and CKY deduction over the tops of a pushdown automaton's stack.

An item has read words that take the stack top x to y. It holds no more of the stack than those
words touched, so each computation has one item however deep the stack beneath it is. The kernel
only records which items follow from which; sums and maxima are taken on that record afterwards.

Every item is a row of one table, which is also the agenda. Rows are interned, so a step that runs
out of room can be run again once there is more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Flags, Ints

Bits = NDArray[np.uint64]

# Whatever subroutines pass each other has this type, as each other type or literal would compile them again.
_id: Callable[[int], int] = np.int32  # type: ignore[assignment]
NIL, NO_STATE = _id(0), _id(-1)

# The kinds of row, and their keys. NIL is the empty stack, the end of a list and "no item".
# A stack y is listed from its top, and a touched part x from its deepest symbol.
CELL = _id(1)  # (stack symbol, the cell after it)
CALL = _id(2)  # (symbol, x): the parsing grammar's symbol is wanted where the stack top is x
DONE = _id(3)  # (call, y): it has been found, and leaves y in place of x
DOTTED = _id(4)  # (call, y, state): part of it has been found, and the state derives the rest
WAITING = _id(5)  # (call, item, move, callee): the move needs the callee's results; REST lies beneath its x
STALLED = _id(6)  # (call, item, move, x): the move needs a symbol from beneath the call's x, to add to this x
BACKWARD = _id(7)  # (call): what lies beneath its x?

KIND, N_KEYS, NEXT, WIDTH = 0, 5, 5, 10
# A call heads four lists, which run through NEXT. The fourth is of the calls one symbol deeper.
WAITERS, RESULTS, STALLS, DEEPER = 6, 7, 8, 9
REST = 6
ANSWERED = NEXT  # of a backward item: its call's waiters now go deeper

# The counters of a Store.
N_ROWS, N_EDGES, SEEDED, PROCESSED, STEPS, FULL = range(6)


class Tables(NamedTuple):
    """Both grammars. Symbols are the parsing grammar's states, then its terminals.

    The input's moves are numbered after the parsing grammar's. -1 stands for no state.
    """

    bottom_up: bool
    n_states: int
    any_word: int
    first_move: Ints
    """Of each symbol: for Earley the moves that leave it, for CKY those that begin with it."""
    sources: Ints
    awaited: Ints
    """What a move waits for: for Earley its first symbol, for CKY its second."""
    after: Ints
    begins: Bits
    """The words that may begin each symbol; `follows` may come after it."""
    follows: Bits
    input_first_move: Ints
    input_firsts: Ints
    """A stack symbol, or ~terminal."""
    input_seconds: Ints
    input_begins: Bits
    is_top: Flags
    """Whether a stack symbol is ever on top between two words."""
    first_beneath: Ints
    beneath: Ints
    """For CKY, the symbols that can lie directly beneath each stack symbol."""
    seeds: Ints
    """The first calls, as (symbol, stack symbol)."""


class Store(NamedTuple):
    """The items, their hash table, and the deductions as (consequent, item, move, result)."""

    rows: Ints
    slots: Ints
    edges: Ints
    counters: Ints
    scratch: Ints


@subroutine
def _stir(mixed: int, key: int) -> int:
    product = ((int(mixed) + int(key) * 0x1E3779B1) & 0x7FFFFFFF) * 0x85EBCA6B  # stays below 2^63
    return _id((product ^ (product >> 31)) & 0x7FFFFFFF)


@subroutine
def _slot(rows: Ints, slots: Ints, kind: int, a: int, b: int, c: int, d: int) -> int:
    """Where this row is, or would go."""
    slot = _stir(_stir(_stir(_stir(_stir(kind, a), b), c), d), NIL) & (len(slots) - 1)
    while slots[slot]:
        row = slots[slot]
        if rows[row, 1] == a and rows[row, 2] == b and rows[row, 3] == c and rows[row, 4] == d:  # noqa: SIM102
            if rows[row, KIND] == kind:
                break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@subroutine
def _intern(store: Store, kind: int, a: int, b: int, c: int, d: int) -> int:
    rows, counters = store.rows, store.counters
    counters[STEPS] += 1
    slot = _slot(rows, store.slots, kind, a, b, c, d)
    if store.slots[slot] or counters[FULL]:
        return store.slots[slot]
    row = _id(counters[N_ROWS])
    if row == len(rows):
        counters[FULL] = 1
        return NIL
    counters[N_ROWS] += 1
    store.slots[slot] = row
    rows[row, KIND], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4] = kind, a, b, c, d
    return row


@subroutine
def _pair(store: Store, kind: int, a: int, b: int) -> int:
    return _intern(store, kind, a, b, NIL, NIL)


@subroutine
def _meet(ours: Bits, symbol: int, theirs: Bits, top: int) -> bool:
    for k in range(ours.shape[1]):  # noqa: SIM110
        if ours[symbol, k] & theirs[top, k]:
            return True
    return False


@subroutine
def _deduce(
    tables: Tables, store: Store, call: int, y: int, state: int, item: int, move: int, result: int
) -> None:
    """Record the item [call, y, state], unless the next word rules it out."""
    rows, edges, counters = store.rows, store.edges, store.counters
    if y and state >= 0 and not _meet(tables.begins, state, tables.input_begins, rows[y, 1]):
        return
    symbol = rows[call, 1]
    if y and symbol < tables.n_states and state < 0:  # noqa: SIM102
        if not _meet(tables.follows, symbol, tables.input_begins, rows[y, 1]):
            return
    head = _intern(store, DONE if state < 0 else DOTTED, call, y, max(state, NIL), NIL)
    edge = counters[N_EDGES]
    if edge == len(edges):
        counters[FULL] = 1
        return
    edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3] = head, item, move, result
    counters[N_EDGES] += 1


@subroutine
def _complete(tables: Tables, store: Store, waiter: int, result: int) -> None:
    # [A -> μ • B ν, x, x' γ]   [B, x', y']
    # -------------------------------------
    #       [A -> μ B • ν, x, y' γ]
    rows, scratch = store.rows, store.scratch
    y, rest, move = rows[result, 2], rows[waiter, REST], rows[waiter, 3]
    if rest:
        depth = 0
        while y:
            scratch[depth], y = rows[y, 1], rows[y, 2]
            depth += 1
        y = rest
        for k in range(depth - 1, -1, -1):
            y = _pair(store, CELL, scratch[k], y)
    state = tables.after[move] if move < len(tables.after) else NO_STATE
    _deduce(tables, store, rows[waiter, 1], y, state, rows[waiter, 2], move, result)


@subroutine
def _wait(store: Store, call: int, item: int, move: int, callee: int, rest: int) -> None:
    waiter = _intern(store, WAITING, call, item, move, callee)
    if waiter:
        store.rows[waiter, REST] = rest


@subroutine
def _offer(tables: Tables, store: Store, call: int, item: int, move: int, x: int, y: int) -> None:
    """Offer the symbol that a move awaits one more stack symbol than x: the top of y."""
    rows, symbol = store.rows, tables.awaited[move]
    if not y:
        _intern(store, STALLED, call, item, move, x)
    elif x or _meet(tables.begins, symbol, tables.input_begins, rows[y, 1]):
        # [A -> μ • B ν, x, X γ]  predicts  (B, X), and on a backward item (B, x')? calls (B, x' Q)
        callee = _pair(store, CALL, symbol, _pair(store, CELL, rows[y, 1], x))
        _wait(store, call, item, move, callee, rows[y, 2])


@subroutine
def _go_deeper(tables: Tables, store: Store, waiter: int) -> None:
    rows = store.rows
    x = rows[rows[waiter, 4], 2]
    _offer(tables, store, rows[waiter, 1], rows[waiter, 2], rows[waiter, 3], x, rows[waiter, REST])


@subroutine
def _resume(tables: Tables, store: Store, stalled: int, deeper: int) -> None:
    # [A -> μ • B ν, x, ε]   (A, x Q)
    # -------------------------------  with the same inner weight; Q must now be touched
    #     [A -> μ • B ν, x Q, Q]
    rows = store.rows
    y = _pair(store, CELL, rows[rows[deeper, 2], 1], NIL)
    _offer(tables, store, deeper, rows[stalled, 2], rows[stalled, 3], rows[stalled, 4], y)


@subroutine
def _scan(tables: Tables, store: Store, call: int) -> None:
    """The segments that read one word from one stack symbol."""
    rows = store.rows
    word, top = rows[call, 1], rows[rows[call, 2], 1]
    for k in range(tables.input_first_move[top], tables.input_first_move[top + 1]):
        first, second, move = tables.input_firsts[k], tables.input_seconds[k], _id(len(tables.after) + k)
        if first < 0 and (~first == word or word == tables.any_word):
            # X -> a Y  gives  [a, X, Y]
            _deduce(
                tables,
                store,
                call,
                _pair(store, CELL, second, NIL) if second >= 0 else NIL,
                NO_STATE,
                NIL,
                move,
                NIL,
            )
        elif first >= 0 and _meet(tables.begins, word, tables.input_begins, first):
            # X -> Z Y  and  [a, Z, y]  give  [a, X, y Y]
            callee = _pair(store, CALL, word, _pair(store, CELL, first, NIL))
            _wait(store, call, NIL, move, callee, _pair(store, CELL, second, NIL) if second >= 0 else NIL)


@subroutine
def _process_call(tables: Tables, store: Store, call: int) -> int:
    rows = store.rows
    symbol, x = rows[call, 1], rows[call, 2]
    if rows[x, 2]:
        shallower = _pair(store, CALL, symbol, rows[x, 2])
        if tables.bottom_up:
            _pair(store, BACKWARD, shallower, NIL)
            return NIL
        stalled = rows[shallower, STALLS]
        while stalled:
            _resume(tables, store, stalled, call)
            stalled = rows[stalled, NEXT]
        return shallower
    if symbol >= tables.n_states:
        _scan(tables, store, call)
    elif not tables.bottom_up:
        for move in range(tables.first_move[symbol], tables.first_move[symbol + 1]):
            _offer(tables, store, call, NIL, _id(move), NIL, x)
    return NIL


@subroutine
def _process_done(tables: Tables, store: Store, done: int) -> None:
    rows = store.rows
    call, y = rows[done, 1], rows[done, 2]
    waiter = rows[call, WAITERS]
    while waiter:
        _complete(tables, store, waiter, done)
        waiter = rows[waiter, NEXT]
    symbol, x = rows[call, 1], rows[call, 2]
    if tables.bottom_up and (symbol < tables.n_states or tables.is_top[rows[x, 1]]):
        # A -> B C  and  [B, x, y]  wait for C at y;  A -> B  gives  [A, x, y]
        for move in range(tables.first_move[symbol], tables.first_move[symbol + 1]):
            parent = _pair(store, CALL, tables.sources[move], x)
            if tables.awaited[move] < 0:
                _deduce(tables, store, parent, y, NO_STATE, done, _id(move), NIL)
            else:
                _offer(tables, store, parent, done, _id(move), NIL, y)


@subroutine
def _process_stalled(tables: Tables, store: Store, stalled: int) -> None:
    rows = store.rows
    call = rows[stalled, 1]
    if tables.bottom_up:
        # With no predictions to ask, CKY tries each symbol that could lie there.
        x, symbol = rows[call, 2], tables.awaited[rows[stalled, 3]]
        for k in range(tables.first_beneath[rows[x, 1]], tables.first_beneath[rows[x, 1] + 1]):
            if rows[stalled, 4] or _meet(tables.begins, symbol, tables.input_begins, tables.beneath[k]):
                deeper = _pair(store, CALL, rows[call, 1], _pair(store, CELL, tables.beneath[k], x))
                _resume(tables, store, stalled, deeper)
        return
    _pair(store, BACKWARD, call, NIL)
    deeper = rows[call, DEEPER]
    while deeper:
        _resume(tables, store, stalled, deeper)
        deeper = rows[deeper, NEXT]


@subroutine
def _process(tables: Tables, store: Store, row: int) -> None:
    """Join a row with those processed before it, then list it for those to come."""
    rows = store.rows
    kind, call, column = rows[row, KIND], rows[row, 1], 0
    if kind == CALL:
        call, column = _process_call(tables, store, row), DEEPER
    elif kind == DONE:
        _process_done(tables, store, row)
        column = RESULTS
    elif kind == STALLED:
        _process_stalled(tables, store, row)
        column = STALLS
    elif kind == DOTTED:
        for move in range(tables.first_move[rows[row, 3]], tables.first_move[rows[row, 3] + 1]):
            _offer(tables, store, call, row, _id(move), NIL, rows[row, 2])
    elif kind == WAITING:
        call, column = rows[row, 4], WAITERS
        result = rows[call, RESULTS]
        while result:
            _complete(tables, store, row, result)
            result = rows[result, NEXT]
        if rows[store.slots[_slot(rows, store.slots, BACKWARD, call, NIL, NIL, NIL)], ANSWERED]:
            _go_deeper(tables, store, row)
    elif kind == BACKWARD:
        waiter = rows[call, WAITERS]
        while waiter:
            _go_deeper(tables, store, waiter)
            waiter = rows[waiter, NEXT]
        rows[row, ANSWERED] = 1
    if call and column and not store.counters[FULL]:
        rows[row, NEXT], rows[call, column] = rows[call, column], row


@lean_kernel
def deduce(tables: Tables, store: Store, until_step: int) -> bool:
    """Work until nothing is left (True), the store is full, or the step counter gets this far."""
    counters = store.counters
    while counters[STEPS] < until_step:
        n_edges, seed = counters[N_EDGES], counters[SEEDED]
        if seed < len(tables.seeds):
            _pair(store, CALL, tables.seeds[seed, 0], _pair(store, CELL, tables.seeds[seed, 1], NIL))
        elif counters[PROCESSED] < counters[N_ROWS]:
            _process(tables, store, _id(counters[PROCESSED]))
        else:
            return True
        if counters[FULL]:
            counters[N_EDGES] = n_edges
            return False
        counters[SEEDED if seed < len(tables.seeds) else PROCESSED] += 1
    return False


@lean_kernel
def rehash(rows: Ints, slots: Ints) -> None:
    """Enter these rows in an empty hash table."""
    for row in range(1, len(rows)):
        slots[_slot(rows, slots, rows[row, KIND], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4])] = (
            row
        )


@lean_kernel
def spread(bits: Bits, givers: Ints, takers: Ints) -> None:
    """Give each taker its giver's bits until nothing changes, sweeping both ways in turn."""
    changed, backwards = True, False
    while changed:
        changed, backwards = False, not backwards
        for k in range(len(givers)):
            pair = len(givers) - 1 - k if backwards else k
            for word in range(bits.shape[1]):
                if bits[givers[pair], word] & ~bits[takers[pair], word]:
                    bits[takers[pair], word] |= bits[givers[pair], word]
                    changed = True
