"""A filled Earley chart: runs the kernels, and reads their numbers back as plain logs."""

import math
import weakref
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.tables import CompiledGrammar, Rules
from lattice_earley.core.accelerate import Unchecked
from lattice_earley.core.arrays import Floats, Ints, row_of_each
from lattice_earley.core.containers import LOW_HALF
from lattice_earley.earley.kernel import fill
from lattice_earley.earley.lanes import LANE_BITS, LANES, LOG_SUMS, MAXIMA, SCALED_SUMS
from lattice_earley.earley.layout import IN_FLIGHT, NEEDS_LOGS, Settings, Store
from lattice_earley.earley.workspace import CELL_BYTES, OutOfRoom, Workspace, aligned_rows
from lattice_earley.lattice.reduce import Arcs

WORK_SLICE = 4_000_000
"""Steps between returns to Python, which serves signals only there."""

NO_BEAMS = np.zeros(0)
_FILL = {with_forward: Unchecked(fill) for with_forward in (False, True)}
_KEPT_BYTES, _MOST_SPARE = 1 << 29, 3
_CROWDED = 256  # columns in a chart, and ranked cells in one of them
_CELL_STEPS = 40  # a budget allows one cell for so many steps, which bounds its memory too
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
    forward = grammar.forward(settings.in_logs, finite=settings.prunes) if settings.forward else None
    if (settings.forward and forward is None) or not (settings.in_logs or grammar.fits_scaled):
        raise NeedsLogs
    tables, tally, column = grammar.tables(settings.in_logs), workspace.tally, span.start
    while column < span.stop:
        pause = int(min(tally["work"] + WORK_SLICE, budget))
        column = _FILL[settings.forward].call(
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
        if (needs := int(tally["needs"])) & NEEDS_LOGS:
            raise NeedsLogs
        if workspace.store.columns["first_cell"].item(column) * _CELL_STEPS > budget:
            raise OverBudget
        if needs:
            try:
                workspace.grow(needs, memory_limit)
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
    """Outer weights in one semiring; sums are relative to the total of the sentences that are not empty."""

    values: Floats
    is_scaled: bool
    counts: Floats
    """If asked for, the expected uses of each rule of the normal form; 0 for rules that bear no mark."""
    log_dropped: float
    """No more than this share of the total was left out."""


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
        held: int = 0,
    ) -> None:
        """The compiled grammar, and `held` bytes of other charts, count against the memory limit."""
        self._spare = _spare.setdefault(grammar, [])
        try:
            self.workspace = self._spare.pop()
        except IndexError:
            self.workspace = Workspace(grammar.tables(True))
        self.grammar, self.arcs, self.memory_limit = grammar, arcs, memory_limit
        if held + grammar.nbytes + len(self.workspace.store.cells) * CELL_BYTES > memory_limit:
            self.workspace = Workspace(grammar.tables(True))  # a spare one's room must count too
        self.workspace.held = held + grammar.nbytes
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
        """Leave the workspace for a later chart; the first of several gets the largest."""
        if hasattr(self, "store") and len(self._spare) < _MOST_SPARE:
            spare = sorted([*self._spare, self.workspace], key=lambda each: len(each.store.cells))
            if sum(len(each.store.cells) for each in spare) * CELL_BYTES <= min(
                _KEPT_BYTES, self.memory_limit // 2
            ):
                self._spare.insert(spare.index(self.workspace), self.workspace)

    @property
    def n_cells(self) -> int:
        return int(self.store.columns["first_cell"][-1])

    @property
    def nbytes(self) -> int:
        """All that counts against the memory limit while this chart lives."""
        return self.workspace.held + self.workspace.size

    @cached_property
    def rules(self) -> Rules:
        """The grammar's, with `longest` if the chart has a long and crowded column."""
        rules, columns = self.grammar.rules(self.in_logs), self.store.columns
        if self.last < _CROWDED or (columns["first_row"] - columns["first_cell"]).max() < _CROWDED:
            return rules
        keys, longest = self.store.cell_keys[: self.n_cells], np.zeros(self.grammar.n_symbols, np.int64)
        np.maximum.at(
            longest, keys >> 32, row_of_each(columns["first_cell"]) - ((keys & LOW_HALF) << LANE_BITS)
        )
        return rules._replace(longest=longest)

    def inner(self, symbol: int, start: int, end: int) -> tuple[float, float]:
        """The summed and the best weight of a nonterminal over a span that is not empty."""
        if (cell := _find_ranked(self.store, symbol, start, end)) < 0:
            return -math.inf, -math.inf
        total, best = self.store.values[cell, start & (LANES - 1) :: LANES].tolist()
        if self.in_logs or best == -math.inf:
            return total if self.in_logs else best, best
        scale = self.store.columns["scale"]
        return math.log(total) + scale.item(end) - scale.item(start), best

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

    def outer(self, maxima: bool = False, log_floor: float = -math.inf, counting: bool = False) -> Outer:
        """Unfinished rules whose posterior is below the floor are left out, which saves time."""
        from lattice_earley.earley.outside import SHARE, Outside, fill_outer

        grammar, is_scaled = self.grammar, not (maxima or self.in_logs)
        n_rows = int(self.workspace.tally["most_blocks"]) + 1
        if self.nbytes + self.n_cells * LANES * 8 + n_rows * grammar.n_symbols * 4 > self.memory_limit:
            raise OutOfRoom(
                "the outside pass would pass the memory limit; prune with --beam or raise --memory-limit"
            )
        values, zero = aligned_rows(self.n_cells + 1, LANES), 0.0 if is_scaled else -np.inf
        if not is_scaled:
            values.fill(zero)
        outside = Outside(
            values,
            np.full((len(grammar.totals) + 1) * counting, zero),
            SCALED_SUMS if is_scaled else MAXIMA if maxima else LOG_SUMS,
            math.exp(log_floor) if is_scaled else log_floor,
            np.full(1, zero),
            np.zeros((n_rows, grammar.n_symbols), np.uint32),
            np.zeros(self.last // LANES + 1, np.uint32),
            np.empty(grammar.n_symbols, np.int64),
            np.empty(IN_FLIGHT, SHARE),
        )
        root = _find_ranked(self.store, grammar.binary.start, 0, self.last)
        end = self.last if root >= 0 and self.store.values[root, LANES] > -np.inf else 0
        if end:
            total = self.store.values[root, 0]
            values[root, 0] = 1 / total if is_scaled else 0.0 if maxima else -total
        tables, rules = grammar.tables(self.in_logs), grammar.rules(self.in_logs)
        while end:
            end = fill_outer(tables, rules, self.store, outside, end, WORK_SLICE)
        counts, dropped = outside.counts[:-1], float(outside.dropped[0])
        if is_scaled:
            return Outer(values, True, counts, math.log(dropped) if dropped else -math.inf)
        return Outer(values, False, np.exp(counts), dropped)

    def log_outer(self, outer: Outer, spans: Spans) -> Floats:
        """Log 0 for an entry that is missing."""
        weights, scale = outer.values[spans.cells, spans.lanes], self.store.columns["scale"]
        if outer.is_scaled:
            with np.errstate(divide="ignore", invalid="ignore"):
                weights = np.log(weights) - scale[spans.ends] + scale[spans.starts]
        is_found = (spans.cells >= 0) & (self.store.values[spans.cells, spans.lanes + LANES] > -np.inf)
        return np.where(is_found, weights, -np.inf)

    def word_spans(self) -> Spans:
        """The entry of each arc's word; its cell is -1 if it has none."""
        from lattice_earley.earley.outside import find_cells

        words, starts = (self.arcs.arcs[field].astype(np.int64) for field in ("word", "source"))
        ends, cells = row_of_each(self.arcs.first_in), np.empty(len(words), np.int64)
        find_cells(self.store, words, starts, ends, cells)
        return Spans(words, starts, ends, cells, starts & (LANES - 1))


def _find_ranked(store: Store, symbol: int, start: int, end: int) -> int:
    first, last, *_ = store.columns.item(end)
    found = (store.cell_keys[first:last] == (symbol << 32 | start >> LANE_BITS)).nonzero()[0]
    return int(first + found[0]) if len(found) else -1
