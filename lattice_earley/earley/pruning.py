"""How much of a chart is filled.

A beam first thins the lattice by the coarse pass, which sees the whole of it. Within a column,
items are then pruned by their share of its forward probability; the beam is narrower in columns
that the coarse pass found unlikely.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.earley.coarse import arc_losses, thin
from lattice_earley.earley.columns import Columns, OverBudget
from lattice_earley.earley.layout import UNCAPPED, Settings
from lattice_earley.earley.reading import Input
from lattice_earley.lattice.reduce import Reduced

DEFAULT_BEAM = 16.0
# An exact parse is quick if it takes about a second, or a steady time for each arc.
_QUICK_STEPS, _QUICK_STEPS_AN_ARC = 80_000_000, 2_000
_COLUMN_LOSS_WEIGHT = 0.5  # the coarse pass is trusted only so far
_BEAMS_TRIED = 4


class Limits(NamedTuple):
    """The user's choices on pruning and memory."""

    exact: bool
    beam: float | None
    max_items: int | None
    memory_limit: int
    predicts: bool
    held: int = 0
    """The bytes of other charts, which count against the memory limit."""

    def beside(self, columns: Columns) -> "Limits":
        """For a second chart, while this one lives."""
        return self._replace(held=columns.nbytes - columns.grammar.nbytes)

    def settings(self) -> Settings:
        return Settings(predicts=self.predicts, looks_ahead=self.predicts, looks_beyond=self.predicts)


class Filled(NamedTuple):
    reduced: Reduced
    columns: Columns
    exact: bool
    kept_columns: Ints | slice = slice(-1)
    """The reduced lattice's columns that the chart has."""

    def states(self) -> Ints:
        """An input state for each column of the chart."""
        states = np.zeros(self.reduced.arcs.n_columns + 1, np.int64)
        states[self.reduced.column_of] = np.arange(len(self.reduced.column_of))
        return states[self.kept_columns]

    @property
    def lost_every_parse(self) -> bool:
        columns = self.columns
        return not self.exact and columns.inner(columns.grammar.binary.start, 0, columns.last)[1] == -math.inf


def _fill_pruned(
    grammar: CompiledGrammar, reduced: Reduced, losses: Floats, limits: Limits, beam: float, max_items: int
) -> Filled:
    arcs, kept_columns, column_losses = thin(reduced.arcs, losses, beam)
    beams = beam - _COLUMN_LOSS_WEIGHT * column_losses
    beams[-1] = math.inf  # a forward probability tells what may follow, and here nothing does
    settings = limits.settings()._replace(forward=True, prunes=True, max_items=min(max_items, UNCAPPED))
    columns = Columns(grammar, arcs, settings, limits.memory_limit, beams, held=limits.held)
    is_whole = len(arcs.arcs) == np.count_nonzero(losses < math.inf) and not columns.pruned
    return Filled(reduced, columns, bool(is_whole), kept_columns)


def fill_chart(
    prepared: PreparedGrammar, grammar: CompiledGrammar, source: Input, limits: Limits, merge: bool
) -> Filled:
    """Prunes less if no parse is left. The memory limit can refuse a chart, but never shapes it."""
    reduced = source.reduced(limits.memory_limit, merge)
    arcs = reduced.arcs

    def fill_exactly(budget: float = math.inf) -> Filled:
        return Filled(
            reduced,
            Columns(grammar, arcs, limits.settings(), limits.memory_limit, budget=budget, held=limits.held),
            True,
        )

    if limits.exact:
        return fill_exactly()
    if limits.beam is None and limits.max_items is None:
        with suppress(OverBudget):
            return fill_exactly(_QUICK_STEPS + _QUICK_STEPS_AN_ARC * len(arcs.arcs))
    has_choices = len(arcs.arcs) >= arcs.n_columns and len(prepared.marked.rules) > 0
    losses = arc_losses(prepared.bigram, arcs) if has_choices else np.zeros(len(arcs.arcs))
    beam = limits.beam or (math.inf if limits.max_items else DEFAULT_BEAM)
    max_items = limits.max_items or UNCAPPED
    for _ in range(_BEAMS_TRIED):
        filled = _fill_pruned(grammar, reduced, losses, limits, beam, max_items)
        if not filled.lost_every_parse:
            return filled
        del filled
        beam, max_items = 2 * beam, 4 * max_items
    return fill_exactly()
