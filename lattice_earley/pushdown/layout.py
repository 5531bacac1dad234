"""The arrays of the stack kernel, and the names of their fields."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_earley.core.arrays import Flags, Ints

Bits = NDArray[np.uint64]

# Subroutines pass each other rows as this type, for each other type or literal would compile them again.
as_id: Callable[[int], int] = np.int32  # type: ignore[assignment]
NIL, NO_STATE = as_id(0), as_id(-1)
"""NIL is the empty stack, the end of a list and "no item"."""

NATS = 2**14
"""Costs are whole numbers, rounded down, so that ties fall alike on every machine."""
NEVER = 2**31 - 1

# The kinds of row, and their keys.
# A stack y is listed from its top, and a touched part x from its deepest symbol.
CELL = as_id(1)  # SYMBOL, TAIL: a list of stack symbols
CALL = as_id(2)  # SYMBOL, TOUCHED: the parsing grammar's symbol is wanted where the stack top is x
DONE = as_id(3)  # CALLER, STACK: it has been found, and leaves y in place of x
DOTTED = as_id(4)  # CALLER, STACK, STATE: part of it has been found, and the state derives the rest
WAITING = as_id(5)  # CALLER, ITEM, MOVE, CALLEE: the move needs the callee's results; REST lies beneath its x
STALLED = as_id(6)  # CALLER, ITEM, MOVE, OFFERED: the move needs one more symbol, from beneath the call's x
BACKWARD = as_id(7)  # CALLER: what lies beneath the call's x?

KIND, KEY_A, KEY_B, KEY_C, KEY_D, COST, POSITION, TAKEN, NEXT = range(9)
SYMBOL = CALLER = KEY_A
TAIL = TOUCHED = STACK = ITEM = KEY_B
STATE = MOVE = KEY_C
CALLEE = OFFERED = KEY_D
# A call heads four lists, which run through NEXT; DEEPER is of the calls one symbol deeper.
WAITERS, RESULTS, STALLS, DEEPER, ASKED, ROW_WIDTH = range(9, 15)
REST = WAITERS

CONSEQUENT, EDGE_ITEM, EDGE_MOVE, EDGE_RESULT, EDGE_WIDTH = range(5)
CEILING, N_TAKEN = range(2)
N_ROWS, N_EDGES, N_WAITING, SEEDED, CURRENT, STEPS, FULL, BEAM, MAX_ITEMS, LEAST_DROPPED, N_COUNTERS = range(
    11
)
ROWS_FULL, EDGES_FULL, AGENDA_FULL = 1, 2, 4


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
    costs: Ints
    """Of the moves of both grammars."""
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
    """The items with their hash table, the deductions, and a heap of the rows that are still to be taken."""

    rows: Ints
    slots: Ints
    edges: Ints
    agenda: Ints
    positions: Ints
    """By the number of words read: the highest cost within the beam, and the items taken."""
    counters: Ints
    scratch: Ints
