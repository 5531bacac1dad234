"""Earley and CKY deduction over the tops of a pushdown automaton's stack.

An item has read words that take the stack top x to y. It holds no more of the stack than those
words touched, so each computation has one item however deep the stack beneath it is. The kernel
records which items follow from which; sums and maxima are taken on that record afterwards.

Items are taken in the order of their cost: how far their forward weight, with the bound on its
completion, lies below the bound on the whole. A step that runs out of room can be run again once
there is more, because rows are interned.
"""

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.addresses import by_address
from lattice_earley.core.arrays import Ints
from lattice_earley.core.containers import as_int
from lattice_earley.pushdown.layout import (
    ASKED,
    BACKWARD,
    CALL,
    CALLEE,
    CALLER,
    CONSEQUENT,
    COST,
    CURRENT,
    DEEPER,
    DONE,
    DOTTED,
    EDGE_ITEM,
    EDGE_MOVE,
    EDGE_RESULT,
    EDGES_FULL,
    FULL,
    ITEM,
    KIND,
    MOVE,
    N_EDGES,
    N_WAITING,
    NEXT,
    NIL,
    NO_STATE,
    OFFERED,
    POSITION,
    REST,
    RESULTS,
    SEEDED,
    STACK,
    STALLED,
    STALLS,
    STATE,
    STEPS,
    SYMBOL,
    TAIL,
    TOUCHED,
    WAITERS,
    WAITING,
    Bits,
    Store,
    Tables,
    as_id,
)
from lattice_earley.pushdown.store import cell, is_pruned, propose, take


@subroutine
def _call(tables: Tables, store: Store, symbol: int, x: int, cost: int, position: int) -> int:
    """A call takes the cost and the position of its best caller. CKY knows of no callers."""
    if tables.bottom_up:
        cost = position = 0
    return propose(store, CALL, symbol, x, NIL, NIL, cost, position)


@subroutine
def _meet(ours: Bits, symbol: int, theirs: Bits, top: int) -> bool:
    for k in range(ours.shape[1]):  # noqa: SIM110
        if ours[symbol, k] & theirs[top, k]:
            return True
    return False


@subroutine
def _deduce(
    tables: Tables,
    store: Store,
    call: int,
    y: int,
    item: int,
    move: int,
    result: int,
    cost: int,
    position: int,
) -> None:
    """Record the item that a move makes of `item` and `result`, unless the next word rules it out."""
    rows, edges, counters = store.rows, store.edges, store.counters
    symbol, state = rows[call, SYMBOL], tables.after[move] if move < len(tables.after) else NO_STATE
    if y and state >= 0 and not _meet(tables.begins, state, tables.input_begins, rows[y, SYMBOL]):
        return
    if y and symbol < tables.n_states and state < 0:  # noqa: SIM102
        if not _meet(tables.follows, symbol, tables.input_begins, rows[y, SYMBOL]):
            return
    head = propose(store, DONE if state < 0 else DOTTED, call, y, max(state, NIL), NIL, cost, position)
    if counters[N_EDGES] == len(edges):
        counters[FULL] |= EDGES_FULL
    elif head:
        edge = edges[counters[N_EDGES]]
        edge[CONSEQUENT], edge[EDGE_ITEM], edge[EDGE_MOVE], edge[EDGE_RESULT] = head, item, move, result
        counters[N_EDGES] += 1


@subroutine
def _beyond(rows: Ints, row: int, field: int) -> int:
    """What an item adds to its call's cost or position: its inner cost, or its length."""
    return as_int(max(rows[row, field] - rows[rows[row, CALLER], field], 0))


@subroutine
def _complete(tables: Tables, store: Store, waiter: int, result: int) -> None:
    # [A -> μ • B ν, x, x' γ]   [B, x', y']
    # -------------------------------------
    #       [A -> μ B • ν, x, y' γ]
    rows, scratch = store.rows, store.scratch
    cost = rows[waiter, COST] + _beyond(rows, result, as_id(COST))
    position = rows[waiter, POSITION] + _beyond(rows, result, as_id(POSITION))
    y, rest = rows[result, STACK], rows[waiter, REST]
    if is_pruned(store, cost, position):
        store.counters[STEPS] += 1
        return
    if rest:
        depth = 0
        while y:
            scratch[depth], y = rows[y, SYMBOL], rows[y, TAIL]
            depth += 1
        y = rest
        for k in range(depth - 1, -1, -1):
            y = cell(store, scratch[k], y)
    item, move = rows[waiter, ITEM], rows[waiter, MOVE]
    _deduce(tables, store, rows[waiter, CALLER], y, item, move, result, cost, position)


@subroutine
def _wait(
    store: Store, call: int, item: int, move: int, callee: int, rest: int, cost: int, position: int
) -> None:
    waiter = propose(store, WAITING, call, item, move, callee, cost, position) if callee else NIL
    if waiter:
        store.rows[waiter, REST] = rest


@subroutine
def _offer(
    tables: Tables, store: Store, call: int, item: int, move: int, x: int, y: int, cost: int, position: int
) -> None:
    """Offer the symbol that a move awaits one more stack symbol than x: the top of y."""
    rows, symbol = store.rows, tables.awaited[move]
    if not y:
        propose(store, STALLED, call, item, move, x, cost, position)
        return
    may_begin = x != NIL or _meet(tables.begins, symbol, tables.input_begins, rows[y, SYMBOL])
    if may_begin and not is_pruned(store, cost, position):
        # [A -> μ • B ν, x, X γ]  predicts  (B, X), and on a backward item (B, x')? calls (B, x' Q)
        callee = _call(tables, store, symbol, cell(store, rows[y, SYMBOL], x), cost, position)
        _wait(store, call, item, move, callee, rows[y, TAIL], cost, position)


@subroutine
def _offer_moves(tables: Tables, store: Store, call: int, item: int, state: int, y: int) -> None:
    """Earley: each move that leaves the state, from an item or, if that is NIL, from the call itself."""
    row = store.rows[item if item else call]
    for move in range(tables.first_move[state], tables.first_move[state + 1]):
        cost = as_int(row[COST]) + tables.costs[move]
        _offer(tables, store, call, item, as_id(move), NIL, y, cost, as_int(row[POSITION]))


@subroutine
def _go_deeper(tables: Tables, store: Store, waiter: int) -> None:
    row = store.rows[waiter]
    x, cost, position = store.rows[row[CALLEE], TOUCHED], as_int(row[COST]), as_int(row[POSITION])
    _offer(tables, store, row[CALLER], row[ITEM], row[MOVE], x, row[REST], cost, position)


@subroutine
def _resume(tables: Tables, store: Store, stalled: int, deeper: int) -> None:
    # [A -> μ • B ν, x, ε]   (A, x Q)
    # -------------------------------  with the same inner weight; Q must now be touched
    #     [A -> μ • B ν, x Q, Q]
    rows, row = store.rows, store.rows[stalled]
    y = cell(store, rows[rows[deeper, TOUCHED], SYMBOL], NIL)
    cost = rows[deeper, COST] + _beyond(rows, stalled, as_id(COST))
    position = rows[deeper, POSITION] + _beyond(rows, stalled, as_id(POSITION))
    _offer(tables, store, deeper, row[ITEM], row[MOVE], row[OFFERED], y, cost, position)


@subroutine
def _scan(tables: Tables, store: Store, call: int) -> None:
    """The segments that read one word from one stack symbol."""
    rows = store.rows
    word, top, position = rows[call, SYMBOL], rows[rows[call, TOUCHED], SYMBOL], as_int(rows[call, POSITION])
    for k in range(tables.input_first_move[top], tables.input_first_move[top + 1]):
        first, second, move = tables.input_firsts[k], tables.input_seconds[k], as_id(len(tables.after) + k)
        cost = as_int(rows[call, COST]) + tables.costs[move]
        if first < 0 and (~first == word or word == tables.any_word):
            # X -> a Y  gives  [a, X, Y]
            _deduce(tables, store, call, cell(store, second, NIL), NIL, move, NIL, cost, position + 1)
        elif first >= 0 and _meet(tables.begins, word, tables.input_begins, first):
            # X -> Z Y  and  [a, Z, y]  give  [a, X, y Y]
            callee = _call(tables, store, word, cell(store, first, NIL), cost, position)
            _wait(store, call, NIL, move, callee, cell(store, second, NIL), cost, position)


@subroutine
def _ask(store: Store, call: int, row: int) -> None:
    """The backward item of a call, on behalf of this row."""
    cost, position = as_int(store.rows[row, COST]), as_int(store.rows[row, POSITION])
    propose(store, BACKWARD, call, NIL, NIL, NIL, cost, position)


@subroutine
def _process_call(tables: Tables, store: Store, call: int) -> int:
    """Returns the call that this one is one symbol deeper than, if that is to list it."""
    rows = store.rows
    symbol, x = rows[call, SYMBOL], rows[call, TOUCHED]
    if rows[x, TAIL]:
        cost, position = as_int(rows[call, COST]), as_int(rows[call, POSITION])
        shallower = _call(tables, store, symbol, rows[x, TAIL], cost, position)
        if tables.bottom_up:
            _ask(store, shallower, call)
            return NIL
        stalled = rows[shallower, STALLS]
        while stalled:
            _resume(tables, store, stalled, call)
            stalled = rows[stalled, NEXT]
        return shallower
    if symbol >= tables.n_states:
        _scan(tables, store, call)
    elif not tables.bottom_up:
        _offer_moves(tables, store, call, NIL, symbol, x)
    return NIL


@subroutine
def _process_done(tables: Tables, store: Store, done: int) -> None:
    rows = store.rows
    call, y, position = rows[done, CALLER], rows[done, STACK], as_int(rows[done, POSITION])
    waiter = rows[call, WAITERS]
    while waiter:
        _complete(tables, store, waiter, done)
        waiter = rows[waiter, NEXT]
    symbol, x = rows[call, SYMBOL], rows[call, TOUCHED]
    if tables.bottom_up and (symbol < tables.n_states or tables.is_top[rows[x, SYMBOL]]):
        # A -> B C  and  [B, x, y]  wait for C at y;  A -> B  gives  [A, x, y]
        for move in range(tables.first_move[symbol], tables.first_move[symbol + 1]):
            cost = as_int(rows[done, COST]) + tables.costs[move]
            parent = _call(tables, store, tables.sources[move], x, cost, position)
            if tables.awaited[move] < 0:
                _deduce(tables, store, parent, y, done, as_id(move), NIL, cost, position)
            else:
                _offer(tables, store, parent, done, as_id(move), NIL, y, cost, position)


@subroutine
def _process_stalled(tables: Tables, store: Store, stalled: int) -> None:
    rows, row = store.rows, store.rows[stalled]
    call = row[CALLER]
    if tables.bottom_up:
        # With no predictions to ask, CKY tries each symbol that could lie there.
        x, awaited = rows[call, TOUCHED], tables.awaited[row[MOVE]]
        cost, position = as_int(row[COST]), as_int(row[POSITION])
        for k in range(tables.first_beneath[rows[x, SYMBOL]], tables.first_beneath[rows[x, SYMBOL] + 1]):
            if row[OFFERED] or _meet(tables.begins, awaited, tables.input_begins, tables.beneath[k]):
                deeper = cell(store, tables.beneath[k], x)
                _resume(
                    tables, store, stalled, _call(tables, store, rows[call, SYMBOL], deeper, cost, position)
                )
        return
    _ask(store, call, stalled)
    deeper = rows[call, DEEPER]
    while deeper:
        _resume(tables, store, stalled, deeper)
        deeper = rows[deeper, NEXT]


@subroutine
def _process(tables: Tables, store: Store, row: int) -> None:
    """Join a row with those processed before it, then list it for those to come."""
    rows = store.rows
    kind, call, field = rows[row, KIND], rows[row, CALLER], 0
    if kind == CALL:
        call, field = _process_call(tables, store, row), DEEPER
    elif kind == DONE:
        _process_done(tables, store, row)
        field = RESULTS
    elif kind == STALLED:
        _process_stalled(tables, store, row)
        field = STALLS
    elif kind == DOTTED:
        _offer_moves(tables, store, call, row, rows[row, STATE], rows[row, STACK])
    elif kind == WAITING:
        call, field = rows[row, CALLEE], WAITERS
        result = rows[call, RESULTS]
        while result:
            _complete(tables, store, row, result)
            result = rows[result, NEXT]
        if rows[call, ASKED]:
            _go_deeper(tables, store, row)
    elif kind == BACKWARD:
        waiter = rows[call, WAITERS]
        while waiter:
            _go_deeper(tables, store, waiter)
            waiter = rows[waiter, NEXT]
        rows[call, ASKED] = 1
    if call and field and not store.counters[FULL]:
        rows[row, NEXT], rows[call, field] = rows[call, field], row


@lean_kernel
def deduce(all_tables: Tables, whole_store: Store, until_step: int) -> bool:
    """Work until nothing is left (True), the store is full, or the step counter gets this far."""
    tables, store = by_address(all_tables), by_address(whole_store)
    counters = store.counters
    while counters[STEPS] < until_step and not counters[FULL]:
        n_edges, seed = counters[N_EDGES], counters[SEEDED]
        if seed < len(tables.seeds):
            symbol, top = tables.seeds[seed, 0], tables.seeds[seed, 1]
            _call(tables, store, symbol, cell(store, top, NIL), as_int(0), as_int(0))
            counters[SEEDED] += not counters[FULL]
        elif counters[CURRENT]:
            _process(tables, store, as_id(counters[CURRENT]))
            if counters[FULL]:
                counters[N_EDGES] = n_edges
            else:
                counters[CURRENT] = NIL
        elif counters[N_WAITING]:
            counters[CURRENT] = take(store)
        else:
            return True
    return False
