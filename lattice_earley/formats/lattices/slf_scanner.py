"""The compiled scanner for the node and link lines of HTK SLF, which are nearly all of a file."""

import math

import numpy as np

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Bytes, Floats, Ints

# What a line fills: one column of `integers` and one of `reals`, whose rows are these.
ID, START, END, WORD, SUBLATTICE, LINE = range(6)
TIME, ACOUSTIC, LANGUAGE, PRONUNCIATION, NGRAM = range(5)
ABSENT = -1

# The entries of `cursor`, which carries the scanner's place from one call to the next.
AT, LINE_NUMBER, NODES, LINKS, TOKENS, REALS_SEEN, POSTERIORS_SEEN = range(7)

# Why the scanner returned.
FINISHED, OTHER_LINE, NO_EQUALS, BAD_INTEGER, BAD_NUMBER, EXTRA_NODE, EXTRA_LINK, HALF_LINK = range(8)

_NEWLINE, _SPACE, _HASH, _EQUALS, _TILDE, _BACKSLASH, _QUOTE, _APOSTROPHE = b"\n #=~\\\"'"
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E, _LOWER_I, _LOWER_N, _LOWER_F = b"+-.09einf"
_NODE, _LINK = b"IJ"
_LOWER_CASE = 0x20
_POWERS_OF_TEN = np.array([float(10**k) for k in range(309)])

# A field's slot is its row of `integers`, or _REAL plus its row of `reals`.
_REAL, _POSTERIOR, _IGNORED = 8, 16, 17
_ON_BOTH = {"W": WORD, "WORD": WORD, "a": _REAL + ACOUSTIC, "acoustic": _REAL + ACOUSTIC}
_ON_NODES = {"I": ID, "L": SUBLATTICE, "t": _REAL + TIME, "time": _REAL + TIME}
_ON_LINKS = {
    **{"J": ID, "S": START, "START": START, "E": END, "END": END, "p": _POSTERIOR},
    **{"l": _REAL + LANGUAGE, "language": _REAL + LANGUAGE, "r": _REAL + PRONUNCIATION},
    **{"n": _REAL + NGRAM, "ngram": _REAL + NGRAM},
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
def _byte(data: Bytes, at: int) -> int:
    # An unsigned index spares the test for a negative one.
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@subroutine
def _value_end(data: Bytes, at: int, quoting: bool) -> int:
    """Where the value that begins here ends. A quote that nothing closes is an ordinary letter."""
    quote = _byte(data, at)
    if quoting and (quote == _QUOTE or quote == _APOSTROPHE):  # noqa: SIM109
        end = at + 1
        while _byte(data, end) != quote and _byte(data, end) != _NEWLINE:
            end += 2 if _byte(data, end) == _BACKSLASH and _byte(data, end + 1) != _NEWLINE else 1
        if _byte(data, end) == quote and _byte(data, end + 1) <= _SPACE:
            return end + 1
    while _byte(data, at) > _SPACE:
        if _byte(data, at) == _BACKSLASH and quoting and _byte(data, at + 1) != _NEWLINE:
            at += 1
        at += 1
    return at


@subroutine
def _number(data: Bytes, at: int) -> tuple[float, int]:
    """The decimal number that begins here, or NaN, and where it ends."""
    sign = -1.0 if _byte(data, at) == _MINUS else 1.0
    if _byte(data, at) == _MINUS or _byte(data, at) == _PLUS:
        at += 1
    begin, digits, exponent, point = at, 0, 0, 0
    while True:
        c = _byte(data, at)
        if _ZERO <= c <= _NINE:
            if digits < 10**17:
                digits = 10 * digits + c - _ZERO
                exponent -= point
            else:
                exponent += 1 - point
        elif c == _POINT and not point:
            point = 1
        else:
            break
        at += 1
    if at == begin + point:
        if (
            c | _LOWER_CASE == _LOWER_I
            and _byte(data, at + 1) | _LOWER_CASE == _LOWER_N
            and _byte(data, at + 2) | _LOWER_CASE == _LOWER_F
        ):
            return sign * math.inf, _value_end(data, at, at < 0)
        return math.nan, at
    if c | _LOWER_CASE == _LOWER_E:
        negative = _byte(data, at + 1) == _MINUS
        at += 2 if negative or _byte(data, at + 1) == _PLUS else 1
        begin, power = at, 0
        while _ZERO <= _byte(data, at) <= _NINE:
            power = min(10 * power + _byte(data, at) - _ZERO, 10**10)
            at += 1
        if at == begin:
            return math.nan, at
        exponent += -power if negative else power
    value = sign * digits
    if exponent < -308:
        value, exponent = value / 1e308, exponent + 308
    if exponent <= 0:
        return value / _POWERS_OF_TEN[min(-exponent, 308)], at
    return value * _POWERS_OF_TEN[min(exponent, 308)] * (10.0 if exponent > 308 else 1.0), at


@subroutine
def _single_precision(bits: int) -> float:
    sign, exponent, fraction = 1.0 - 2.0 * (bits >> 31), (bits >> 23) & 255, bits & 0x7FFFFF
    if exponent == 255:
        return math.nan if fraction else sign * math.inf
    return sign * math.ldexp(float(fraction + (0x800000 if exponent else 0)), max(exponent, 1) - 150)


@subroutine
def _intern(data: Bytes, begin: int, end: int, table: Ints, spans: Ints, n_tokens: int) -> int:
    """The number of the token at these bytes; `n_tokens` if it is new."""
    code = 0
    for at in range(begin, end):
        code = ((code ^ _byte(data, at)) * 16777619) & 0xFFFFFFFF
    code ^= code >> 15
    while True:
        code &= len(table) - 1
        token = table[code] - 1
        if token < 0:
            table[code] = n_tokens + 1
            spans[n_tokens, 0], spans[n_tokens, 1] = begin, end
            return n_tokens
        other, at = spans[token, 0], begin
        if spans[token, 1] - other == end - begin:
            while at < end and _byte(data, at) == _byte(data, other + at - begin):
                at += 1
            if at == end:
                return token
        code += 1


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
    `table` is a hash table, of a power of two, over the distinct tokens, whose places `spans` gathers.
    """
    at, status = cursor[AT], FINISHED
    while at < len(data) and status == FINISHED:
        while _byte(data, at) <= _SPACE and _byte(data, at) != _NEWLINE:
            at += 1
        c = _byte(data, at)
        if c != _HASH and c != _NEWLINE:
            is_link, second = int(c == _LINK), _byte(data, at + 1)
            column = first_link + cursor[LINKS] if is_link else cursor[NODES]
            if (c != _NODE and c != _LINK) or (second != _EQUALS and second != _TILDE):
                status = OTHER_LINE
                break
            if column == (integers.shape[1] if is_link else first_link):
                status = EXTRA_NODE + is_link
                break
            cursor[NODES + is_link] += 1
            integers[LINE, column] = cursor[LINE_NUMBER]
            while c != _NEWLINE and c != _HASH:
                field, slot = at, _SLOT_OF_LETTER[is_link, c]
                at += 1
                c = _byte(data, at)
                if c != _EQUALS and c != _TILDE:
                    name, slot = _byte(data, field), _IGNORED
                    while c > _SPACE and c != _EQUALS and c != _TILDE:
                        name = name << 8 | c if at - field < 8 else -1
                        at += 1
                        c = _byte(data, at)
                    if c <= _SPACE:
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
                        whole = whole << 8 | _byte(data, at)
                        at += 1
                    real = _single_precision(whole)
                elif slot <= END:
                    while _ZERO <= _byte(data, at) <= _NINE and whole < 2**31:
                        whole = 10 * whole + _byte(data, at) - _ZERO
                        at += 1
                elif _REAL <= slot < _POSTERIOR:
                    real, at = _number(data, at)
                else:
                    at = _value_end(data, at, quoting)
                c = _byte(data, at)
                if slot <= END:
                    if at == begin or c > _SPACE or whole >= 2**31:
                        at, status = field, BAD_INTEGER
                        break
                    integers[slot, column] = whole
                elif slot < _REAL:
                    if integers[slot, column] == ABSENT:
                        token = _intern(data, begin, at, table, spans, cursor[TOKENS])
                        cursor[TOKENS] = max(cursor[TOKENS], token + 1)
                        integers[slot, column] = token
                elif slot < _POSTERIOR:
                    if not real < math.inf or c > _SPACE:
                        at, status = field, BAD_NUMBER
                        break
                    reals[slot - _REAL, column] = real
                    cursor[REALS_SEEN] |= 1 << (slot - _REAL)
                elif slot == _POSTERIOR:
                    cursor[POSTERIORS_SEEN] = 1
                while c <= _SPACE and c != _NEWLINE:
                    at += 1
                    c = _byte(data, at)
            if status == FINISHED and is_link and min(integers[START, column], integers[END, column]) < 0:
                status = HALF_LINK
        if status == FINISHED:
            while _byte(data, at) != _NEWLINE:
                at += 1
            at += 1
            cursor[LINE_NUMBER] += 1
    cursor[AT] = at
    return status
