"""A filled Earley chart: runs the kernels, and reads their numbers back as plain logs."""

import math
import weakref
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.tables import NO_FORWARD, CompiledGrammar
from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.containers import LOW_HALF
from lattice_earley.earley.kernel import fill
from lattice_earley.earley.lanes import LANE_BITS, LANES
from lattice_earley.earley.layout import NEEDS_LOGS, Settings, Store
from lattice_earley.earley.workspace import CELL_BYTES, OutOfRoom, Workspace, aligned_cells
from lattice_earley.lattice.reduce import Arcs

WORK_SLICE = 4_000_000
"""Steps between returns to Python, which serves signals only there."""

NO_BEAMS = np.zeros(0)
_KEPT_BYTES = 1 << 29
_spare: "weakref.WeakKeyDictionary[CompiledGrammar, list[Workspace]]" = weakref.WeakKeyDictionary()


class OverBudget(Exception):
    """Filling took more steps than it was allowed."""


class NeedsLogs(Exception):
    """The sums no longer fit a scaled chart."""


def fill_columns(
    grammar: CompiledGrammar,
    workspace: Workspace,
    arcs: Arcs,
    settings: Settings,
    span: range,
    memory_limit: int,
    beams: Floats = NO_BEAMS,
    budget: float = math.inf,
) -> None:
    """Run the kernel over these columns, giving it room as it asks."""
    forward = grammar.forward(settings.in_logs, finite=settings.prunes) if settings.forward else NO_FORWARD
    if forward is None or not (settings.in_logs or grammar.fits_scaled):
        raise NeedsLogs
    tables, tally, column = grammar.tables(settings.in_logs), workspace.tally, span.start
    while column < span.stop:
        pause = int(min(tally["work"] + WORK_SLICE, budget))
        column = fill(
            tables,
            forward,
            arcs,
            beams,
            workspace.store,
            workspace.scratch,
            settings,
            column,
            span.stop,
            pause,
        )
        if tally["needs"] & NEEDS_LOGS:
            raise NeedsLogs
        if tally["needs"]:
            try:
                workspace.grow(int(tally["needs"]), memory_limit)
            except OutOfRoom:
                raise OutOfRoom(
                    _describe_shortage(workspace.store, column, span.stop, memory_limit)
                ) from None
        elif column < span.stop and tally["work"] > budget:
            raise OverBudget


def _describe_shortage(store: Store, filled: int, n_columns: int, memory_limit: int) -> str:
    """Extrapolate the chart's size from how it grew over the last half of the filled columns."""
    now, halfway = (max(int(store.columns["first_cell"][at]), 1) for at in (filled, filled // 2))
    power = min(max(math.log2(now / halfway), 1.0), 2.0)
    needed = max(1.5 * now * CELL_BYTES * (n_columns / max(filled, 1)) ** power, 2 * memory_limit)
    sizes = f"about {needed / 2**20:,.0f} MB, and the memory limit is {memory_limit / 2**20:,.0f} MB"
    return f"the chart needs {sizes}; prune with --beam or raise --memory-limit"


class Spans(NamedTuple):
    """Chart entries, and where each lies in the store."""

    symbols: Ints
    starts: Ints
    ends: Ints
    cells: Ints
    lanes: Ints


class Outer(NamedTuple):
    values: Floats
    counts: Floats
    """The expected uses of each rule of the normal form; 0 for rules that bear no mark."""


class Columns:
    """The chart of one grammar over one reduced lattice."""

    def __init__(
        self,
        grammar: CompiledGrammar,
        arcs: Arcs,
        settings: Settings,
        memory_limit: int,
        beams: Floats = NO_BEAMS,
        budget: float = math.inf,
    ) -> None:
        self._spare = _spare.setdefault(grammar, [])
        try:
            self.workspace = self._spare.pop()
        except IndexError:
            self.workspace = Workspace(grammar.tables(True))
        self.grammar, self.arcs, self.memory_limit = grammar, arcs, memory_limit
        self.last = arcs.n_columns - 1
        while True:
            self.workspace.begin(arcs.n_columns, settings, memory_limit)
            try:
                fill_columns(
                    grammar,
                    self.workspace,
                    arcs,
                    settings,
                    range(arcs.n_columns),
                    memory_limit,
                    beams,
                    budget,
                )
                break
            except NeedsLogs:
                settings = settings._replace(in_logs=True)
        self.settings, self.in_logs, self.store = settings, settings.in_logs, self.workspace.store
        self.pruned = bool(self.workspace.tally["pruned"])
        self.work = int(self.workspace.tally["work"])

    def __del__(self) -> None:
        if hasattr(self, "store") and not self._spare and self.store.values.nbytes <= _KEPT_BYTES:
            self._spare.append(self.workspace)

    @property
    def n_cells(self) -> int:
        return int(self.store.columns["first_cell"][-1])

    def inner(self, symbol: int, start: int, end: int) -> tuple[float, float]:
        """The summed and the best weight of a nonterminal over a span that is not empty."""
        return read_inner(self.store, self.in_logs, symbol, start, end)

    def spans(self, wanted: np.ndarray) -> Spans:
        """All entries whose symbol is flagged in `wanted`."""
        keys = self.store.cell_keys[: self.n_cells]
        cells = np.flatnonzero(wanted[keys >> 32])
        which, lanes = np.nonzero(self.store.values[cells, LANES:] > -np.inf)
        cells = cells[which]
        ends = np.searchsorted(self.store.columns["first_cell"], cells, side="right") - 1
        return Spans(keys[cells] >> 32, (keys[cells] & LOW_HALF) << LANE_BITS | lanes, ends, cells, lanes)

    def log_inner(self, spans: Spans) -> Floats:
        sums, scale = self.store.values[spans.cells, spans.lanes], self.store.columns["scale"]
        return sums if self.in_logs else np.log(sums) + scale[spans.ends] - scale[spans.starts]

    def locate(self, symbols: Ints, starts: Ints, ends: Ints) -> Spans:
        """These entries' places; the cell of one that is missing is -1."""
        from lattice_earley.earley.outside import find_cells

        cells = np.empty(len(symbols), np.int64)
        symbols, starts, ends = (np.array(part, np.int64) for part in (symbols, starts, ends))
        find_cells(self.store, symbols, starts, ends, cells)
        return Spans(symbols, starts, ends, cells, starts & (LANES - 1))

    @cached_property
    def outer(self) -> Outer:
        """Outer weights relative to the total of the sentences that are not empty."""
        from lattice_earley.earley.outside import fill_outer

        zero, grammar, tally = -np.inf if self.in_logs else 0.0, self.grammar, self.workspace.tally
        values, counts = aligned_cells(self.n_cells + 1), np.full(len(grammar.totals), zero)
        values[:] = [zero] * LANES + [-np.inf] * LANES
        root = self.locate(np.array([grammar.binary.start]), np.array([0]), np.array([self.last])).cells[0]
        end = self.last if root >= 0 and self.store.values[root, LANES] > -np.inf else 0
        if end:
            # Only a log chart's total can be infinite. Its sums mean nothing, but must not hide the maxima.
            total = np.nan_to_num(self.store.values[root, 0], posinf=0.0)
            values[root, 0], values[root, LANES] = -total if self.in_logs else 1 / total, 0.0
        tables, rules = grammar.tables(self.in_logs), grammar.rules(self.in_logs)
        while end:
            pause = int(tally["work"]) + WORK_SLICE
            end = fill_outer(
                tables, rules, self.store, self.workspace.scratch, values, counts, end, self.in_logs, pause
            )
        return Outer(values, np.exp(counts) if self.in_logs else counts)

    def log_outer(self, spans: Spans) -> Floats:
        """A (sum, maximum) pair for each entry; a missing one reads the spare last cell."""
        values, scale = self.outer.values, self.store.columns["scale"]
        sums = values[spans.cells, spans.lanes]
        if not self.in_logs:
            with np.errstate(divide="ignore"):
                sums = np.log(sums) - scale[spans.ends] + scale[spans.starts]
        return np.column_stack([sums, values[spans.cells, spans.lanes + LANES]])

    def arc_outer(self) -> Floats:
        """`log_outer` of each arc's word."""
        arcs = self.arcs.arcs
        spans = self.locate(arcs["word"], arcs["source"], row_of_each(self.arcs.first_in))
        read = (spans.cells >= 0) & (self.store.values[spans.cells, spans.lanes + LANES] > -np.inf)
        return np.where(read[:, None], self.log_outer(spans), -np.inf)


def read_inner(store: Store, in_logs: bool, symbol: int, start: int, end: int) -> tuple[float, float]:
    column, lane = store.columns[end], start & (LANES - 1)
    first = int(column["first_cell"])
    found = (store.cell_keys[first : column["first_row"]] == (symbol << 32 | start >> LANE_BITS)).nonzero()[0]
    if not len(found):
        return -math.inf, -math.inf
    total, best = store.values[first + found[0], lane::LANES].tolist()
    if in_logs or best == -math.inf:
        return total if in_logs else best, best
    return math.log(total) + float(column["scale"] - store.columns[start]["scale"]), best
