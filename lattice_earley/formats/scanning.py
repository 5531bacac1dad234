"""What the compiled scanners of text share. Their `data` ends with a newline, which stops every loop."""

import math

import numpy as np

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Bytes, Ints

NEWLINE, SPACE = b"\n "

_PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E = b"+-.09e"
_LOWER_CASE = 0x20
_INFINITY = np.frombuffer(b"infinity", np.uint8)
_POWERS_OF_TEN = np.array([float(10**k) for k in range(309)])


@subroutine
def byte_at(data: Bytes, at: int) -> int:
    # An unsigned index spares the test for a negative one.
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]


@subroutine
def is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@subroutine
def number_at(data: Bytes, at: int) -> tuple[float, int]:
    """The decimal number that begins here, or NaN, and where it ends."""
    sign = -1.0 if byte_at(data, at) == _MINUS else 1.0
    if byte_at(data, at) == _MINUS or byte_at(data, at) == _PLUS:
        at += 1
    begin, digits, exponent, point = at, 0, 0, 0
    while True:
        c = byte_at(data, at)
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
        letters = 0
        while letters < len(_INFINITY) and byte_at(data, at + letters) | _LOWER_CASE == _INFINITY[letters]:
            letters += 1
        if not point and (letters == len("inf") or letters == len(_INFINITY)):
            return sign * math.inf, at + letters
        return math.nan, at
    if c | _LOWER_CASE == _LOWER_E:
        negative = byte_at(data, at + 1) == _MINUS
        at += 2 if negative or byte_at(data, at + 1) == _PLUS else 1
        begin, power = at, 0
        while _ZERO <= byte_at(data, at) <= _NINE:
            power = min(10 * power + byte_at(data, at) - _ZERO, 10**10)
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
def intern(data: Bytes, begin: int, end: int, table: Ints, spans: Ints, n_tokens: int) -> int:
    """The number of the token at these bytes; `n_tokens` if it is new.

    `table` is a hash table, of a power of two, over the distinct tokens, whose places `spans` gathers.
    """
    code = 0
    for at in range(begin, end):
        code = ((code ^ byte_at(data, at)) * 16777619) & 0xFFFFFFFF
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
            while at < end and byte_at(data, at) == byte_at(data, other + at - begin):
                at += 1
            if at == end:
                return token
        code += 1


def tokens_at(data: bytes, spans: Ints) -> bytes:
    """Those at these places, each followed by a newline, so that they can be decoded at once."""
    joined = np.empty(len(data) + 1, np.uint8)
    return joined[: _join(np.frombuffer(data, np.uint8), spans, joined)].tobytes()


@lean_kernel
def _join(data: Bytes, spans: Ints, joined: Bytes) -> int:
    size = 0
    for token in range(len(spans)):
        for at in range(spans[token, 0], spans[token, 1]):
            joined[size] = data[at]
            size += 1
        joined[size] = NEWLINE
        size += 1
    return size
