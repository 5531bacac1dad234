"""Word errors of a hypothesis and of a whole lattice, and how far a rate can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import kaldialign
import numpy as np

from lattice_earley.core.arrays import Ints
from lattice_earley.lattice.lattice import SILENT, Lattice
from lattice_earley.lattice.paths import sort

_RESAMPLES = 2000


def word_errors(reference: Sequence[str], words: Sequence[str]) -> int:
    """The fewest insertions, deletions and substitutions that turn one into the other."""
    if not reference:
        return len(words)
    return int(kaldialign.edit_distance(reference, words)["total"])


def oracle_errors(reference: Sequence[str], lattice: Lattice) -> int:
    """The word errors of the lattice's best path for this reference; with no path, all are missed."""
    label_of = {word: label for label, word in enumerate(lattice.words)}
    wanted = np.array([label_of.get(word, SILENT - 1) for word in reference], np.int64)
    positions, order = np.arange(len(reference) + 1), sort(lattice)
    last_use = np.bincount(lattice.sources, minlength=lattice.n_states)
    # errors[state][j]: the fewest on a path to the state against the first j words of the reference.
    errors = {lattice.start: positions}
    for state in order.states.tolist():
        arcs = order.arcs_in[order.first_in[state] : order.first_in[state + 1]]
        sources = lattice.sources[arcs].tolist()
        reached = [source in errors for source in sources]
        if any(reached):
            before = np.array([errors[source] for source in sources if source in errors])
            labels = lattice.labels[arcs[reached], None]
            # An arc's word is inserted, or set against the next word; then any words may be deleted.
            after = before + (labels != SILENT)
            after[:, 1:] = np.minimum(after[:, 1:], before[:, :-1] + (labels != wanted))
            errors[state] = np.minimum.accumulate(after.min(axis=0) - positions) + positions
        for source in sources:
            last_use[source] -= 1
            if not last_use[source] and source != lattice.end:
                errors.pop(source, None)
    return int(errors.get(lattice.end, positions)[-1])


class Rate(NamedTuple):
    """Errors for each 100 reference words, with a 95 % confidence interval."""

    errors: int
    percent: float
    low: float
    high: float


def error_rate(errors: Ints, lengths: Ints) -> Rate:
    """From each utterance's errors and reference length, by a bootstrap over utterances.

    Given the differences between two systems' errors, this is the paired bootstrap.
    """
    generator = np.random.default_rng(0)
    draws = (generator.integers(len(errors), size=len(errors)) for _ in range(_RESAMPLES))
    rates = [100 * errors[drawn].sum() / max(lengths[drawn].sum(), 1) for drawn in draws]
    low, high = np.percentile(rates, [2.5, 97.5]).tolist()
    return Rate(int(errors.sum()), float(100 * errors.sum() / max(lengths.sum(), 1)), low, high)
