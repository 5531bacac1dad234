"""Arithmetic on cells. A cell holds one symbol's weights for a block of neighbouring start states.

It is a row of an array: LANES sums, then LANES maxima. Maxima are always logs. Sums are scaled
plain numbers in a scaled chart, and logs in a log chart, which is slower but cannot underflow.
Predictions and outer weights have one semiring only, and are rows of LANES numbers.

Each scaled operation is written twice: in NumPy, which defines it and runs under
NUMBA_DISABLE_JIT, and as LLVM vector instructions, since the loops are too short for the
auto-vectoriser. LLVM splits the vectors to fit whatever the processor has.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from lattice_earley.core.accelerate import INTERNAL, inlined, subroutine
from lattice_earley.core.arrays import Floats
from lattice_earley.core.containers import log_add

LANE_BITS = 3
LANES = 1 << LANE_BITS
ZERO = -np.inf
SCALED_SUMS, LOG_SUMS, MAXIMA = range(3)
"""The semirings."""

Function = TypeVar("Function", bound=Callable[..., Any])

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Emitter:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def address(self, cells: Any, cell: Any, half: int) -> Any:
        return self.row(cells, self.builder.add(self.builder.add(cell, cell), cell.type(half)))

    def row(self, rows: Any, row: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(rows, _VECTOR.as_pointer()), [row])

    def load_row(self, rows: Any, row: Any) -> Any:
        return self.builder.load(self.row(rows, row), align=8)

    def load(self, cells: Any, cell: Any, half: int) -> Any:
        return self.builder.load(self.address(cells, cell, half), align=8)

    def store(self, cells: Any, cell: Any, half: int, vector: Any) -> None:
        self.builder.store(vector, self.address(cells, cell, half), align=8)

    def spread(self, scalar: Any) -> Any:
        if isinstance(scalar, float):
            return _VECTOR([scalar] * LANES)
        first = self.builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))

    def _choose(self, comparison: str, new: Any, old: Any) -> Any:
        # Without the addition, LLVM may store the choice under a mask, which is very slow on AMD processors.
        old = self.builder.fadd(old, self.spread(0.0))
        return self.builder.select(self.builder.fcmp_ordered(comparison, new, old), new, old)

    def larger(self, new: Any, old: Any) -> Any:
        """`old` where `new` is NaN, which is zero times infinity."""
        return self._choose(">", new, old)

    def smaller(self, new: Any, old: Any) -> Any:
        return self._choose("<", new, old)

    def reduce(self, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
        for bit in reversed(range(LANE_BITS)):
            partners = ir.VectorType(_INDEX, LANES)([lane ^ (1 << bit) for lane in range(LANES)])
            vector = combine(vector, self.builder.shuffle_vector(vector, vector, partners))
        return self.builder.extract_element(vector, _INDEX(0))

    def flags(self, mask: Any) -> Any:
        return self.builder.bitcast(
            self.builder.trunc(mask, ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES)
        )


def _compiled_as(result: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Inside kernels, replace the decorated function by `emit(emitter, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0])):
            if isinstance(kind, types.Array):
                values.append(context.make_array(kind)(context, builder, value).data)
            else:
                wanted = types.float64 if isinstance(kind, types.Float) else types.int64
                values.append(context.cast(builder, value, kind, wanted))
        return emit(_Emitter(builder), *values) or context.get_dummy_value()

    def typed(typing_context: Any, arguments: Any) -> Any:
        return result(arguments), generate

    instructions: Any = intrinsic(typed)

    def register(function: Function) -> Function:
        options: Any = {**INTERNAL, "forceinline": True}
        overload(function, jit_options=options, strict=False)(lambda *_: lambda *values: instructions(values))
        return function

    return register


def _emit_prefetch(e: _Emitter, rows: Any, row: Any) -> None:
    address = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [address, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(e.builder.module, signature, "llvm.prefetch.p0")
    pointer = e.builder.bitcast(e.row(rows, row), address)
    e.builder.call(function, [pointer, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, keep, as data


@_compiled_as(types.void, _emit_prefetch)
def prefetch(array: np.ndarray, line: int) -> None:
    """Begin loading a cache line, which holds half a cell. A place outside the array does no harm."""


def _emit_clear(e: _Emitter, cells: Any, cell: Any, zero: Any) -> None:
    e.store(cells, cell, 0, e.spread(zero))
    e.store(cells, cell, 1, e.spread(ZERO))


@_compiled_as(types.void, _emit_clear)
def clear(cells: Floats, cell: int, zero: float) -> None:
    cells[cell, :LANES], cells[cell, LANES:] = zero, ZERO


def _emit_occupied(e: _Emitter, cells: Any, cell: Any) -> Any:
    flags = e.builder.fcmp_ordered(">", e.load(cells, cell, 1), e.spread(ZERO))
    return e.builder.zext(e.builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@_compiled_as(types.int64, _emit_occupied)
def occupied(cells: Floats, cell: int) -> int:
    """A bit for each lane that has a derivation."""
    return sum(1 << lane for lane in range(LANES) if cells[cell, LANES + lane] > ZERO)


def _emit_copy(e: _Emitter, cells: Any, cell: Any, source: Any, at: Any, mask: Any, zero: Any) -> None:
    for half, cleared in enumerate((zero, ZERO)):
        e.store(
            cells, cell, half, e.builder.select(e.flags(mask), e.load(source, at, half), e.spread(cleared))
        )


@_compiled_as(types.void, _emit_copy)
def copy(cells: Floats, cell: int, source: Floats, at: int, mask: int, zero: float) -> None:
    """Copy the lanes in `mask`, and clear the others."""
    kept = (int(mask) >> np.arange(LANES)) & 1
    cells[cell, :LANES] = np.where(kept, source[at, :LANES], zero)
    cells[cell, LANES:] = np.where(kept, source[at, LANES:], ZERO)


def _emit_widen_range(e: _Emitter, bounds: Any, cells: Any, cell: Any, mask: Any) -> None:
    sums = e.builder.select(e.flags(mask), e.larger(e.load(cells, cell, 0), e.spread(0.0)), e.spread(1.0))
    for half, extreme in enumerate((e.smaller, e.larger)):
        e.store(bounds, cell.type(0), half, extreme(sums, e.load(bounds, cell.type(0), half)))


@_compiled_as(types.void, _emit_widen_range)
def widen_range(bounds: Floats, cells: Floats, cell: int, mask: int) -> None:
    """Lower the first half of `bounds` and raise the second, to hold the sums in `mask`; NaN counts as 0."""
    sums = np.where((int(mask) >> np.arange(LANES)) & 1, np.fmax(cells[cell, :LANES], 0.0), 1.0)
    bounds[0] = np.append(np.minimum(bounds[0, :LANES], sums), np.maximum(bounds[0, LANES:], sums))


def _emit_add_product(
    e: _Emitter, cells: Any, cell: Any, source: Any, at: Any, total: Any, best: Any
) -> None:
    sums = e.builder.fmul(e.load(source, at, 0), e.spread(total))
    bests = e.builder.fadd(e.load(source, at, 1), e.spread(best))
    e.store(cells, cell, 0, e.builder.fadd(sums, e.load(cells, cell, 0)))
    e.store(cells, cell, 1, e.larger(bests, e.load(cells, cell, 1)))


@_compiled_as(types.void, _emit_add_product)
def _add_product(cells: Floats, cell: int, source: Floats, at: int, total: float, best: float) -> None:
    cells[cell, :LANES] += source[at, :LANES] * total
    cells[cell, LANES:] = np.fmax(cells[cell, LANES:], source[at, LANES:] + best)


def _emit_dot(e: _Emitter, rows: Any, row: Any, cells: Any, cell: Any) -> Any:
    return e.reduce(e.builder.fmul(e.load_row(rows, row), e.load(cells, cell, 0)), e.builder.fadd)


@_compiled_as(types.float64, _emit_dot)
def _dot(rows: Floats, row: int, cells: Floats, cell: int) -> float:
    return float(rows[row] @ cells[cell, :LANES])


def _emit_best_dot(e: _Emitter, rows: Any, row: Any, cells: Any, cell: Any) -> Any:
    products = e.builder.fadd(e.load_row(rows, row), e.load(cells, cell, 1))
    return e.reduce(e.larger(products, e.spread(ZERO)), e.larger)


@_compiled_as(types.float64, _emit_best_dot)
def _best_dot(rows: Floats, row: int, cells: Floats, cell: int) -> float:
    return float(np.fmax.reduce(rows[row] + cells[cell, LANES:], initial=ZERO))


def _emit_add_row(e: _Emitter, rows: Any, row: Any, source: Any, weight: Any, maximising: Any) -> None:
    old, other, builder = e.load_row(rows, row), e.load_row(rows, source), e.builder
    sums = builder.fadd(builder.fmul(other, e.spread(weight)), old)
    bests = e.larger(builder.fadd(other, e.spread(weight)), old)
    builder.store(builder.select(builder.trunc(maximising, ir.IntType(1)), bests, sums), e.row(rows, row), 8)


@_compiled_as(types.void, _emit_add_row)
def _add_row(rows: Floats, row: int, source: int, weight: float, maximising: bool) -> None:
    rows[row] = np.fmax(rows[row], rows[source] + weight) if maximising else rows[row] + rows[source] * weight


def _emit_weigh(e: _Emitter, cells: Any, cell: Any, factors: Any, predictions: Any, at: Any) -> Any:
    scaled = e.builder.fmul(e.load(cells, cell, 0), e.load_row(factors, at.type(0)))
    return e.reduce(e.builder.fmul(scaled, e.load_row(predictions, at)), e.builder.fadd)


@_compiled_as(types.float64, _emit_weigh)
def _weigh(cells: Floats, cell: int, factors: Floats, predictions: Floats, at: int) -> float:
    return float((cells[cell, :LANES] * factors) @ predictions[at])


@inlined
def zero_of(in_logs: bool) -> float:
    return ZERO if in_logs else 0.0


@inlined
def from_log(value: float, in_logs: bool) -> float:
    return value if in_logs else np.exp(value)


@inlined
def to_log(value: float, in_logs: bool) -> float:
    return value if in_logs else np.log(value)


@subroutine
def _log_add(first: float, second: float) -> float:
    """Not inlined: only a log chart needs it, and is slow anyway."""
    return log_add(first, second)


@inlined
def plus(first: float, second: float, in_logs: bool) -> float:
    return _log_add(first, second) if in_logs else first + second


@inlined
def times(first: float, second: float, in_logs: bool) -> float:
    if in_logs:
        return ZERO if (first == ZERO) | (second == ZERO) else first + second
    return first * second


@inlined
def add_to_lane(cells: Floats, cell: int, lane: int, total: float, best: float, in_logs: bool) -> None:
    cells[cell, lane] = plus(cells[cell, lane], total, in_logs)
    if best > cells[cell, LANES + lane]:
        cells[cell, LANES + lane] = best


@subroutine
def _add_log_product(cells: Floats, cell: int, source: Floats, at: int, total: float, best: float) -> None:
    for lane in range(LANES):
        if source[at, lane] > ZERO:
            cells[cell, lane] = _log_add(cells[cell, lane], source[at, lane] + total)
            if source[at, LANES + lane] + best > cells[cell, LANES + lane]:
                cells[cell, LANES + lane] = source[at, LANES + lane] + best


@inlined
def add_product(
    cells: Floats, cell: int, source: Floats, at: int, total: float, best: float, in_logs: bool
) -> None:
    """Add a cell times one weight to another cell, in both semirings."""
    if in_logs:
        _add_log_product(cells, cell, source, at, total, best)
    else:
        _add_product(cells, cell, source, at, total, best)


@subroutine
def _log_dot(rows: Floats, row: int, cells: Floats, cell: int) -> float:
    total = ZERO
    for lane in range(LANES):
        if rows[row, lane] > ZERO and cells[cell, lane] > ZERO:
            total = _log_add(total, rows[row, lane] + cells[cell, lane])
    return total


@inlined
def dot(rows: Floats, row: int, cells: Floats, cell: int, semiring: int) -> float:
    """The products of a row with a cell's weights in that semiring, added up."""
    if semiring == SCALED_SUMS:
        return _dot(rows, row, cells, cell)
    return _best_dot(rows, row, cells, cell) if semiring == MAXIMA else _log_dot(rows, row, cells, cell)


@inlined
def add_row(rows: Floats, row: int, source: int, weight: float, semiring: int) -> None:
    """Add one row times a weight to another."""
    if semiring != LOG_SUMS:
        _add_row(rows, row, source, weight, semiring == MAXIMA)
        return
    for lane in range(LANES):
        if rows[source, lane] > ZERO and weight > ZERO:
            rows[row, lane] = _log_add(rows[row, lane], rows[source, lane] + weight)


@inlined
def weigh(cells: Floats, cell: int, factors: Floats, predictions: Floats, at: int, in_logs: bool) -> float:
    """A cell's sums times a row of predictions, summed; when scaled, rescaled by `factors`."""
    return (
        _log_dot(predictions, at, cells, cell) if in_logs else _weigh(cells, cell, factors, predictions, at)
    )
