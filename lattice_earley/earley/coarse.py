"""The coarse pass: how far each arc lies below the best path, under a bigram model of the grammar."""

import numpy as np

from lattice_earley.compile.bigram import Bigram
from lattice_earley.core.accelerate import lean_kernel
from lattice_earley.core.arrays import Floats, Ints, offsets_of, row_of_each
from lattice_earley.lattice.reduce import Arcs, index_arcs

_ROUNDING = 1e-6


@lean_kernel
def _score_arcs(
    model: Bigram, arcs: Arcs, before: Floats, after: Floats, row: Floats, through: Floats
) -> None:
    """Viterbi in both directions. `before[state, c]` scores the paths to a state that go on with
    class c, and `after[state, c]` those from it that begin with class c."""
    n_states, n_classes = before.shape
    for state in range(n_states):
        for kind in range(n_classes):
            row[kind] = 0.0 if state == 0 and kind == n_classes - 1 else -np.inf
        for arc in arcs.arcs[arcs.first_in[state] : arcs.first_in[state + 1]]:
            for at in range(model.first_emission[arc["word"]], model.first_emission[arc["word"] + 1]):
                kind = model.classes[at]
                row[kind] = max(row[kind], before[arc["source"], kind] + model.emissions[at] + arc["best"])
        for kind in range(n_classes):
            for following in range(n_classes if row[kind] > -np.inf else 0):
                before[state, following] = max(
                    before[state, following], row[kind] + model.transitions[kind, following]
                )
    after[n_states - 1, n_classes - 1] = 0.0
    for state in range(n_states - 1, 0, -1):
        for kind in range(n_classes):
            row[kind] = -np.inf
            for following in range(n_classes):
                row[kind] = max(row[kind], model.transitions[kind, following] + after[state, following])
        for number in range(arcs.first_in[state], arcs.first_in[state + 1]):
            arc = arcs.arcs[number]
            for at in range(model.first_emission[arc["word"]], model.first_emission[arc["word"] + 1]):
                kind = model.classes[at]
                onward = arc["best"] + model.emissions[at] + row[kind]
                after[arc["source"], kind] = max(after[arc["source"], kind], onward)
                through[number] = max(through[number], before[arc["source"], kind] + onward)


def arc_losses(model: Bigram, arcs: Arcs) -> Floats:
    """For each arc, how many nats the best path through it lies below the best of all.

    The loss is infinite only where every path has a word that no sentence of the grammar has.
    """
    before, after = np.full((2, arcs.n_columns, len(model.transitions)), -np.inf)
    through = np.full(len(arcs.arcs), -np.inf)
    _score_arcs(model, arcs, before, after, np.empty(len(model.transitions)), through)
    best = through.max(initial=-np.inf)
    return best - through if best > -np.inf else np.zeros(len(through))


def thin(arcs: Arcs, losses: Floats, beam: float) -> tuple[Arcs, Ints, Floats]:
    """The arcs within the beam, which form whole paths; the columns that remain; and their losses."""
    kept = np.flatnonzero((losses <= beam + _ROUNDING) & (losses < np.inf))
    chosen, targets = arcs.arcs[kept], row_of_each(arcs.first_in)[kept]
    column_losses = np.full(arcs.n_columns, np.inf)
    for columns in (targets, chosen["source"]):
        np.minimum.at(column_losses, columns, losses[kept])
    column_losses[[0, -1]] = 0.0
    remaining = np.flatnonzero(column_losses < np.inf)
    chosen["source"] = np.searchsorted(remaining, chosen["source"])
    first_in = offsets_of(np.bincount(targets, minlength=arcs.n_columns)[remaining])
    return index_arcs(first_in, chosen), remaining, column_losses[remaining]
