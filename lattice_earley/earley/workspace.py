"""The memory of a chart: kernels allocate nothing, and stop to ask for more."""

from typing import Any

import numpy as np

from lattice_earley.compile.tables import Tables
from lattice_earley.core.errors import LimitError
from lattice_earley.earley import layout
from lattice_earley.earley.lanes import LANES
from lattice_earley.earley.layout import Scratch, Settings, Store

CELL_BYTES = 2 * LANES * 8 + 40
"""With its key, its index and about two waiting items."""

_MAX_INDEX = 2**30

# The arrays that each need lengthens.
_GROWING = {
    layout.NEEDS_ITEMS: ("scratch", ("values", "items", "heap")),
    layout.NEEDS_TASKS: ("scratch", ("tasks",)),
    layout.NEEDS_PENDING: ("scratch", ("pending", "pending_groups")),
    layout.NEEDS_CELLS: ("store", ("values", "cells", "cell_keys", "cell_index")),
    layout.NEEDS_GROUPS: ("store", ("groups", "group_keys", "group_index")),
    layout.NEEDS_WAITING: ("store", ("waiting",)),
}


class OutOfRoom(LimitError):
    """A chart would pass the memory limit."""


def aligned_rows(count: int, width: int = 2 * LANES) -> np.ndarray:
    """Zeros in rows that begin on cache-line boundaries, which vector loads must not straddle."""
    raw = np.zeros(count * width + LANES)
    skipped = -raw.ctypes.data % 64 // 8
    return raw[skipped : skipped + count * width].reshape(count, width)


def _doubled(array: np.ndarray, kept: int) -> np.ndarray:
    longer = aligned_rows(2 * len(array)) if array.ndim == 2 else np.zeros(2 * len(array), array.dtype)
    longer[:kept].view(np.uint8)[...] = array[:kept].view(np.uint8)  # faster than field by field
    return longer


class Workspace:
    """A store and its scratch. Reusing one for the next input saves faulting its pages in again."""

    def __init__(self, tables: Tables) -> None:
        self._n_slots = tables.n_slots
        n_symbols, n_items, n_cells, n_groups = len(tables.symbols), 1024, 2048, 512
        self.store = Store(
            columns=np.zeros(0, layout.COLUMN),
            values=aligned_rows(n_cells),
            cells=np.zeros(n_cells, layout.CELL),
            cell_keys=np.zeros(n_cells, np.int64),
            cell_index=np.zeros(2 * n_cells, np.int32),
            groups=np.zeros(n_groups, layout.GROUP),
            group_keys=np.zeros(n_groups, np.int64),
            group_index=np.zeros(2 * n_groups, np.int32),
            waiting=np.zeros(n_cells, layout.WAITING),
            predicted=np.zeros((0, 0), np.uint8),
            predictions=np.zeros((0, LANES)),
        )
        self.scratch = Scratch(
            tally=np.zeros(1, layout.TALLY),
            values=aligned_rows(n_items),
            items=np.zeros(n_items, layout.ITEM),
            where=np.zeros(n_symbols, np.uint32),
            ranked=np.zeros(2 * n_symbols, np.int64),
            tasks=np.zeros(n_items, layout.TASK),
            first_task=np.zeros(0, np.uint32),
            products=np.zeros(layout.IN_FLIGHT, layout.PRODUCT),
            bounds=aligned_rows(1),
            factors=np.zeros(LANES),
            pending=np.zeros(n_items, layout.WAITING),
            pending_groups=np.zeros(n_items, np.uint32),
            notes=np.zeros(n_symbols, layout.NOTE),
            heap=np.zeros(n_symbols + 2 * tables.n_slots + n_items, np.int64),
            block_heap=np.zeros(0, np.int64),
            inflow=np.zeros(2 * tables.n_slots),
        )
        self.tally: Any = self.scratch.tally[0]
        self.held = 0
        """The bytes of other things that count against the memory limit."""

    def begin(self, n_columns: int, settings: Settings, memory_limit: int) -> None:
        """Forget the last chart, and make room for this many columns."""
        n_blocks = n_columns // LANES + 1
        n_predictions = n_blocks * self._n_slots if settings.forward else 0
        if self.held + n_blocks * self._n_slots + n_predictions * LANES * 8 > memory_limit:
            raise OutOfRoom("the compiled grammar and its predictions alone would pass the memory limit")
        predicted, prediction = (
            np.zeros((n_blocks, self._n_slots), np.uint8),
            np.zeros((n_predictions, LANES)),
        )
        if not settings.predicts:
            predicted.fill(255)
        if settings.forward:
            self.scratch.inflow.fill(-np.inf if settings.in_logs else 0.0)
            if settings.in_logs:
                prediction.fill(-np.inf)
        self.store = Store(np.zeros(n_columns + 1, layout.COLUMN), *self.store[1:-2], predicted, prediction)
        if len(self.scratch.first_task) < n_blocks:
            lists: Any = np.zeros(2 * n_blocks, np.uint32)
            self.scratch = self.scratch._replace(
                first_task=lists, block_heap=np.zeros(2 * n_blocks, np.int64)
            )
        self.tally["work"] = self.tally["pruned"] = self.tally["needs"] = self.tally["most_blocks"] = 0

    @property
    def size(self) -> int:
        return sum(array.nbytes for array in (*self.store, *self.scratch))

    def grow(self, needs: int, memory_limit: int) -> None:
        """Double whatever ran out. While an array is copied, both lengths of it are held."""
        for flag, (part, names) in _GROWING.items():
            if not needs & flag:
                continue
            arrays = getattr(self, part)
            old = {name: getattr(arrays, name) for name in names}
            added = sum(array.nbytes for array in old.values())
            if self.held + self.size + 2 * added > memory_limit or len(old[names[0]]) >= _MAX_INDEX:
                raise OutOfRoom("the chart would pass the memory limit")
            longer = {name: _doubled(array, len(array) * (part == "store")) for name, array in old.items()}
            setattr(self, part, arrays._replace(**longer))
        self.tally["needs"] = 0
