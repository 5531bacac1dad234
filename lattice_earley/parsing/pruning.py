"""How much of a chart is filled."""

from typing import NamedTuple

import numpy as np

from lattice_earley.arrays import Ints
from lattice_earley.automata.reduce import Reduced
from lattice_earley.grammar.forms import Forms
from lattice_earley.grammar.tables import CompiledGrammar
from lattice_earley.parsing.columns import Columns
from lattice_earley.parsing.layout import Settings
from lattice_earley.parsing.reading import Input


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

    def states(self) -> Ints:
        states = np.zeros(self.reduced.arcs.n_columns + 1, np.int64)
        states[self.reduced.column_of] = np.arange(len(self.reduced.column_of))
        return states[:-1]


def fill_chart(forms: Forms, grammar: CompiledGrammar, source: Input, effort: Effort, merge: bool) -> Filled:
    reduced = source.reduced(effort.memory_limit, merge)
    return Filled(reduced, Columns(grammar, reduced.arcs, effort.settings(), effort.memory_limit), True)
