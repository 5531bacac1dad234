"""The compiled scanner for the node and link lines of HTK SLF, which are nearly all of a file."""

import math

import numpy as np

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Bytes, Floats, Ints
from lattice_earley.formats.scanning import NEWLINE, SPACE, byte_at, intern, number_at

# What a line fills: one column of `integers` and one of `reals`, whose rows are these.
ID, START, END, WORD, SUBLATTICE, LINE = range(6)
TIME, ACOUSTIC, LANGUAGE, POSTERIOR, PRONUNCIATION, NGRAM, DURATION, FIRST_EXTRA = range(8)
USUAL_REALS, ALL_REALS = POSTERIOR, FIRST_EXTRA + 9
ABSENT = -1

# The entries of `cursor`, which carries the scanner's place from one call to the next.
AT, LINE_NUMBER, NODES, LINKS, TOKENS, ON_NODES, ON_LINKS, OUT_OF_ORDER, LAST_NAMED = range(9)
CURSOR_SIZE = LAST_NAMED + 1
# ON_NODES and ON_LINKS have a bit for each real seen there. LAST_NAMED is the highest node of a link.

# Why the scanner returned.
FINISHED, OTHER_LINE, NO_EQUALS, BAD_INTEGER, BAD_NUMBER, EXTRA_NODE, EXTRA_LINK, HALF_LINK = range(8)

_HASH, _EQUALS, _TILDE, _BACKSLASH, _QUOTE, _APOSTROPHE, _ZERO, _NINE = b"#=~\\\"'09"
_NODE, _LINK = b"IJ"

# A field's slot is its row of `integers`, or _REAL plus its row of `reals`.
_REAL = 8
_IGNORED = _REAL + ALL_REALS
_REALS_ON_BOTH = {"a": ACOUSTIC, "acoustic": ACOUSTIC, "p": POSTERIOR, "r": PRONUNCIATION, "ds": DURATION}
_REALS_ON_BOTH |= {f"x{k + 1}": FIRST_EXTRA + k for k in range(9)}
_ON_BOTH = {"W": WORD, "WORD": WORD} | {name: _REAL + row for name, row in _REALS_ON_BOTH.items()}
_ON_NODES = {"I": ID, "L": SUBLATTICE, "t": _REAL + TIME, "time": _REAL + TIME}
_ON_LINKS = {
    **{"J": ID, "S": START, "START": START, "E": END, "END": END},
    **{"l": _REAL + LANGUAGE, "language": _REAL + LANGUAGE, "n": _REAL + NGRAM, "ngram": _REAL + NGRAM},
}
_FIELDS = (_ON_BOTH | _ON_NODES, _ON_BOTH | _ON_LINKS)
_SLOT_OF_LETTER = np.array([[known.get(chr(c), _IGNORED) for c in range(256)] for known in _FIELDS])
# (0 on nodes or 1 on links, the name's bytes as one number, slot)
_LONG_NAMES = np.array(
    [
        (is_link, int.from_bytes(name.encode()), slot)
        for is_link, known in enumerate(_FIELDS)
        for name, slot in known.items()
        if len(name) > 1
    ]
)


@subroutine
def _value_end(data: Bytes, at: int, quoting: bool) -> int:
    """Where the value that begins here ends. A quote that nothing closes is an ordinary letter."""
    quote = byte_at(data, at)
    if quoting and (quote == _QUOTE or quote == _APOSTROPHE):  # noqa: SIM109
        end = at + 1
        while byte_at(data, end) != quote and byte_at(data, end) != NEWLINE:
            end += 2 if byte_at(data, end) == _BACKSLASH and byte_at(data, end + 1) != NEWLINE else 1
        if byte_at(data, end) == quote and byte_at(data, end + 1) <= SPACE:
            return end + 1
    while byte_at(data, at) > SPACE:
        if byte_at(data, at) == _BACKSLASH and quoting and byte_at(data, at + 1) != NEWLINE:
            at += 1
        at += 1
    return at


@subroutine
def _single_precision(bits: int) -> float:
    sign, exponent, fraction = 1.0 - 2.0 * (bits >> 31), (bits >> 23) & 255, bits & 0x7FFFFF
    if exponent == 255:
        return math.nan if fraction else sign * math.inf
    return sign * math.ldexp(float(fraction + (0x800000 if exponent else 0)), max(exponent, 1) - 150)


@lean_kernel
def scan(
    data: Bytes,
    cursor: Ints,
    quoting: bool,
    first_link: int,
    integers: Ints,
    reals: Floats,
    table: Ints,
    spans: Ints,
) -> int:
    """Read lines until one is no node, link or comment, and leave `cursor` at that line or the faulty field.

    `data` ends with a newline. Nodes fill the columns before `first_link`, and links the rest.
    A field for which `reals` has no row is only noted as seen.
    """
    at, status = cursor[AT], FINISHED
    while at < len(data) and status == FINISHED:
        while byte_at(data, at) <= SPACE and byte_at(data, at) != NEWLINE:
            at += 1
        c = byte_at(data, at)
        if c != _HASH and c != NEWLINE:
            is_link, second = int(c == _LINK), byte_at(data, at + 1)
            column = first_link + cursor[LINKS] if is_link else cursor[NODES]
            if (c != _NODE and c != _LINK) or (second != _EQUALS and second != _TILDE):
                status = OTHER_LINE
                break
            if column == (integers.shape[1] if is_link else first_link):
                status = EXTRA_NODE + is_link
                break
            cursor[NODES + is_link] += 1
            seen = 0
            integers[LINE, column] = cursor[LINE_NUMBER]
            while c != NEWLINE and c != _HASH:
                field, slot = at, _SLOT_OF_LETTER[is_link, c]
                at += 1
                c = byte_at(data, at)
                if c != _EQUALS and c != _TILDE:
                    name, slot = byte_at(data, field), _IGNORED
                    while c > SPACE and c != _EQUALS and c != _TILDE:
                        name = name << 8 | c if at - field < 8 else -1
                        at += 1
                        c = byte_at(data, at)
                    if c <= SPACE:
                        at, status = field, NO_EQUALS
                        break
                    for row in range(len(_LONG_NAMES)):
                        if _LONG_NAMES[row, 0] == is_link and _LONG_NAMES[row, 1] == name:
                            slot = _LONG_NAMES[row, 2]
                at += 1
                begin, whole, real = at, 0, 0.0
                if c == _TILDE:
                    if at + 4 >= len(data) or WORD <= slot <= SUBLATTICE:
                        at, status = field, BAD_NUMBER
                        break
                    for _ in range(4):
                        whole = whole << 8 | byte_at(data, at)
                        at += 1
                    real = _single_precision(whole)
                elif slot <= END:
                    while _ZERO <= byte_at(data, at) <= _NINE and whole < 2**31:
                        whole = 10 * whole + byte_at(data, at) - _ZERO
                        at += 1
                elif _REAL <= slot < _REAL + len(reals):
                    real, at = number_at(data, at)
                else:
                    at = _value_end(data, at, quoting)
                c = byte_at(data, at)
                if slot <= END:
                    if at == begin or c > SPACE or whole >= 2**31:
                        at, status = field, BAD_INTEGER
                        break
                    integers[slot, column] = whole
                elif slot < _REAL:
                    if integers[slot, column] == ABSENT:
                        token = intern(data, begin, at, table, spans, cursor[TOKENS])
                        cursor[TOKENS] = max(cursor[TOKENS], token + 1)
                        integers[slot, column] = token
                elif slot < _IGNORED:
                    seen |= 1 << (slot - _REAL)
                    if slot < _REAL + len(reals):
                        if not real < math.inf or c > SPACE:
                            at, status = field, BAD_NUMBER
                            break
                        reals[slot - _REAL, column] = real
                while c <= SPACE and c != NEWLINE:
                    at += 1
                    c = byte_at(data, at)
            if status == FINISHED and is_link and min(integers[START, column], integers[END, column]) < 0:
                status = HALF_LINK
            cursor[ON_NODES + is_link] |= seen
            if is_link:
                cursor[LAST_NAMED] = max(cursor[LAST_NAMED], integers[START, column], integers[END, column])
            elif integers[ID, column] != column:
                cursor[OUT_OF_ORDER] = 1
        if status == FINISHED:
            while byte_at(data, at) != NEWLINE:
                at += 1
            at += 1
            cursor[LINE_NUMBER] += 1
    cursor[AT] = at
    return status
