"""How much of a chart is filled.

A beam first thins the lattice by the coarse pass, which sees the whole of it. Within a column,
items are then pruned by their share of its forward probability; the beam is narrower in columns
that the coarse pass found unlikely.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lattice_earley.arrays import Floats, Ints
from lattice_earley.automata.reduce import Reduced
from lattice_earley.errors import LimitError
from lattice_earley.grammar.forms import Forms
from lattice_earley.grammar.tables import CompiledGrammar
from lattice_earley.parsing.coarse import arc_losses, thin
from lattice_earley.parsing.columns import Columns, OverBudget
from lattice_earley.parsing.layout import UNCAPPED, Settings
from lattice_earley.parsing.reading import Input
from lattice_earley.parsing.workspace import CELL_BYTES, OutOfRoom

DEFAULT_BEAM = 16.0
# An exact parse is quick if it takes about a second, or a steady time for each arc.
_QUICK_STEPS, _QUICK_STEPS_AN_ARC = 80_000_000, 2_000
_COLUMN_LOSS_WEIGHT = 0.5  # the coarse pass is trusted only so far
_WIDENINGS = 3
_ATTEMPTS = 12


class Effort(NamedTuple):
    """The user's choices on pruning and memory."""

    exact: bool
    beam: float | None
    max_items: int | None
    memory_limit: int
    predicts: bool

    def settings(self) -> Settings:
        return Settings(predicts=self.predicts, looks_ahead=self.predicts)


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
    grammar: CompiledGrammar, reduced: Reduced, losses: Floats, effort: Effort, beam: float, max_items: int
) -> Filled:
    arcs, kept_columns, column_losses = thin(reduced.arcs, losses, beam)
    beams = beam - _COLUMN_LOSS_WEIGHT * column_losses
    beams[-1] = math.inf  # a forward probability tells what may follow, and here nothing does
    settings = effort.settings()._replace(forward=True, prunes=True, max_items=min(max_items, UNCAPPED))
    columns = Columns(grammar, arcs, settings, effort.memory_limit, beams)
    is_whole = len(arcs.arcs) == np.count_nonzero(losses < math.inf) and not columns.pruned
    return Filled(reduced, columns, bool(is_whole), kept_columns)


def fill_chart(forms: Forms, grammar: CompiledGrammar, source: Input, effort: Effort, merge: bool) -> Filled:
    """Prunes harder if the chart does not fit in memory, and less if no parse is left."""
    reduced = source.reduced(effort.memory_limit, merge)
    arcs = reduced.arcs

    def fill_exactly(budget: float = math.inf) -> Filled:
        return Filled(
            reduced, Columns(grammar, arcs, effort.settings(), effort.memory_limit, budget=budget), True
        )

    if effort.exact:
        return fill_exactly()
    if effort.beam is None and effort.max_items is None:
        with suppress(OverBudget, OutOfRoom):
            return fill_exactly(_QUICK_STEPS + _QUICK_STEPS_AN_ARC * len(arcs.arcs))
    has_choices = len(arcs.arcs) >= arcs.n_columns and len(forms.marked.rules) > 0
    losses = arc_losses(forms.bigram, arcs) if has_choices else np.zeros(len(arcs.arcs))
    beam = effort.beam or (math.inf if effort.max_items else DEFAULT_BEAM)
    max_items, step, too_large = effort.max_items or UNCAPPED, 2.0, False
    for attempt in range(_ATTEMPTS):
        try:
            filled = _fill_pruned(grammar, reduced, losses, effort, beam, max_items)
        except OutOfRoom:
            too_large, fitting = True, effort.memory_limit // (3 * CELL_BYTES * arcs.n_columns)
            beam, max_items = min(beam, 2 * DEFAULT_BEAM) / 1.5, max(min(max_items // 2, fitting), 1)
            step = 1.2
            continue
        if not filled.lost_every_parse:
            return filled
        del filled
        if attempt >= _WIDENINGS and not too_large:
            with suppress(OutOfRoom):
                return fill_exactly()
            too_large = True
        beam, max_items = beam * step, math.ceil(max_items * step**2)
    raise LimitError(
        f"no chart with a parse fits in {effort.memory_limit / 2**20:,.0f} MB; raise --memory-limit",
        source.lattice.source,
    )
