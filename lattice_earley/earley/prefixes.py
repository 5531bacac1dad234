"""Prefix probabilities of whole inputs: the forward probability at each state."""

import math
from typing import NamedTuple

import numpy as np

from lattice_earley.compile.prepared import PreparedGrammar, empty_weights
from lattice_earley.core.arrays import Floats
from lattice_earley.earley.columns import Columns
from lattice_earley.earley.layout import Settings
from lattice_earley.earley.reading import Input


class Prefixes(NamedTuple):
    by_state: Floats
    """The log of the sum, over the paths to a state, of input score times prefix probability."""
    log_total: float


def forward_probabilities(prepared: PreparedGrammar, source: Input, memory_limit: int) -> Prefixes:
    """Never pruned. A sum that diverges is left as +inf."""
    reduced, grammar = source.reduced(memory_limit, keep_all=True), prepared.fast
    columns = Columns(grammar, reduced.arcs, Settings(forward=True), memory_limit)
    worded = np.append(columns.store.columns["forward"][:-1], -np.inf)
    worded[0] = -np.inf
    silent = np.append(reduced.runs["total"], -np.inf)[reduced.empty_run_of]
    wordless = np.full(len(silent), -np.inf)
    wordless[silent > -np.inf] = silent[silent > -np.inf] + prepared.masses[prepared.start]
    end, start = int(reduced.column_of[source.lattice.end]), grammar.binary.start
    total = columns.inner(start, 0, end)[0] if end > 0 else -math.inf
    if silent[source.lattice.end] > -math.inf:
        total = float(np.logaddexp(total, silent[source.lattice.end] + empty_weights(grammar, start)[0]))
    return Prefixes(np.logaddexp(worded[reduced.column_of], wordless), total)
