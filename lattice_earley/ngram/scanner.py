"""The lines of an ARPA file's sections, read by a kernel. It stops at any line that is out of the way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice_earley.core.accelerate import inlined, lean_kernel
from lattice_earley.core.arrays import Bytes, Floats, Ints, offsets_of
from lattice_earley.core.containers import as_index, as_int, bucket

_NEWLINE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E = b"\n+-.09e"
_MOST_DIGITS = 10**17
_LARGEST_EXPONENT = 30


class Lexicon(NamedTuple):
    """A hash table from spellings, which lie end to end in `letters`, to their positions."""

    letters: Bytes
    offsets: Ints
    slots: Ints


@inlined
def _is_blank(byte: int) -> bool:
    """As `bytes.split` has it."""
    return byte == 32 or 9 <= byte <= 13


@inlined
def _skip_blanks(text: Bytes, at: int) -> int:
    while text[as_index(at)] != _NEWLINE and _is_blank(text[as_index(at)]):
        at += 1
    return at


@inlined
def _slot(lexicon: Lexicon, text: Bytes, first: int, last: int) -> int:
    """Where the table has this spelling, or would have it."""
    key = as_int(0)
    for at in range(first, last):
        key = (key * 1_000_003 + as_int(text[as_index(at)])) & 0x3FFFFFFFFFF
    slot = bucket(key, len(lexicon.slots))
    while lexicon.slots[slot] >= 0:
        word = lexicon.slots[slot]
        start, at = as_int(lexicon.offsets[word]), first
        if lexicon.offsets[word + 1] - start == last - first:
            while at < last and text[as_index(at)] == lexicon.letters[as_index(start + at - first)]:
                at += 1
            if at == last:
                break
        slot = slot + 1 if slot + 1 < len(lexicon.slots) else 0
    return slot


@lean_kernel
def _index(lexicon: Lexicon) -> None:
    for word in range(len(lexicon.offsets) - 1):
        first, last = as_int(lexicon.offsets[word]), as_int(lexicon.offsets[word + 1])
        lexicon.slots[_slot(lexicon, lexicon.letters, first, last)] = word


def make_lexicon(spellings: Sequence[bytes]) -> Lexicon:
    letters = np.frombuffer(bytearray().join(spellings), np.uint8)
    slots = np.full(2 * len(spellings) + 1, -1, np.int32)
    lexicon = Lexicon(letters, offsets_of(list(map(len, spellings))), slots)
    _index(lexicon)
    return lexicon


@inlined
def _number(text: Bytes, at: int, powers: Floats) -> tuple[float, int]:
    """A decimal number and the position after it; NaN if it is not written in the usual way."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS
    digits = exponent = n_digits = n_points = 0
    while _ZERO <= text[at] <= _NINE or text[at] == _POINT:
        if text[at] == _POINT:
            n_points += 1
        elif digits < _MOST_DIGITS:
            digits, exponent = 10 * digits + as_int(text[at]) - _ZERO, exponent - n_points
            n_digits += 1
        else:
            exponent += 1 - n_points
        at += 1
    if text[at] | 32 == _LOWER_E:
        direction = -1 if text[at + 1] == _MINUS else 1
        at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
        written, n_digits = 0, n_digits if _ZERO <= text[at] <= _NINE else 0
        while _ZERO <= text[at] <= _NINE and written < 1000:
            written, at = 10 * written + as_int(text[at]) - _ZERO, at + 1
        exponent += direction * written
    if n_digits == 0 or n_points > 1 or not -_LARGEST_EXPONENT <= exponent <= 0 or not _is_blank(text[at]):
        return np.nan, at
    return sign * digits / powers[-exponent], at


@lean_kernel
def _scan(
    text: Bytes, at: int, lexicon: Lexicon, powers: Floats, rows: Ints, numbers: Floats, size: int
) -> tuple[int, int]:
    while size < len(rows) and at < len(text):
        line, at = at, _skip_blanks(text, at)
        if text[at] == _NEWLINE:
            at += 1
            continue
        weight, at = _number(text, at, powers)
        if np.isnan(weight):
            return line, size
        for position in range(rows.shape[1]):
            first = at = _skip_blanks(text, at)
            while not _is_blank(text[as_index(at)]):
                at += 1
            rows[size, position] = lexicon.slots[_slot(lexicon, text, first, at)]
            if rows[size, position] < 0:
                return line, size
        backoff, at = 0.0, _skip_blanks(text, at)
        if text[at] != _NEWLINE:
            backoff, at = _number(text, at, powers)
            at = _skip_blanks(text, at)
            if np.isnan(backoff) or text[at] != _NEWLINE:
                return line, size
        numbers[size, 0], numbers[size, 1] = weight, backoff
        size, at = size + 1, at + 1
    return at, size


_POWERS = np.array([float(10**exponent) for exponent in range(_LARGEST_EXPONENT + 1)])


def scan(
    text: bytearray, at: int, lexicon: Lexicon, rows: Ints, numbers: Floats, size: int
) -> tuple[int, int]:
    """Append whole lines' words to `rows[:size]`, and their two weights to `numbers`, while there is room.

    Returns the position of the first line not read, and the new size.
    """
    return _scan(np.frombuffer(text, np.uint8), at, lexicon, _POWERS, rows, numbers, size)
