"""Word errors of a hypothesis and of a whole lattice, and how far a rate can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import kaldialign
import numpy as np

from lattice_earley.core.arrays import Ints
from lattice_earley.lattice.lattice import SILENT, Lattice
from lattice_earley.lattice.paths import sort

_RESAMPLES = 2000
_FAR = 1 << 30


def word_errors(reference: Sequence[str], words: Sequence[str]) -> int:
    """The fewest insertions, deletions and substitutions that turn one into the other."""
    if not reference:
        return len(words)
    return int(kaldialign.edit_distance(reference, words)["total"])


def _deletions(reference: Lattice) -> Ints:
    """The fewest words on a path from each state to each other."""
    n, order = reference.n_states, sort(reference)
    fewest = np.where(np.eye(n, dtype=bool), 0, _FAR)
    for state in order.states.tolist():
        for arc in order.arcs_in[order.first_in[state] : order.first_in[state + 1]].tolist():
            through = fewest[:, reference.sources[arc]] + (reference.labels[arc] != SILENT)
            fewest[:, state] = np.minimum(fewest[:, state], through)
    return fewest


def oracle_errors(reference: Sequence[str] | Lattice, lattice: Lattice) -> int:
    """The word errors of the nearest pair of paths; if the lattice has none, all words are missed."""
    said = reference if isinstance(reference, Lattice) else Lattice.from_words(reference)
    # Equal words may have several labels. The last entry is for silence.
    numbers: dict[str, int] = {}
    heard, meant = (
        np.array([numbers.setdefault(w, len(numbers)) for w in each.words] + [SILENT])
        for each in (lattice, said)
    )
    (spoken,) = np.nonzero(said.labels != SILENT)
    befores, afters, wanted = said.sources[spoken], said.targets[spoken], meant[said.labels[spoken]]
    positions, order = np.arange(said.n_states), sort(lattice)
    is_chain = (
        np.array_equal(befores, positions[:-1])
        and np.array_equal(afters, positions[1:])
        and said.n_arcs == len(spoken)
    )
    deletions = None if is_chain else _deletions(said)
    unheard = positions if deletions is None else deletions[said.start]
    last_use = np.bincount(lattice.sources, minlength=lattice.n_states)
    # errors[state][j]: the fewest on a path to the state against the reference up to its state j.
    errors = {lattice.start: unheard}
    for state in order.states.tolist():
        arcs = order.arcs_in[order.first_in[state] : order.first_in[state + 1]]
        sources = lattice.sources[arcs].tolist()
        reached = [source in errors for source in sources]
        if any(reached):
            before = np.array([errors[source] for source in sources if source in errors])
            words = heard[lattice.labels[arcs[reached], None]]
            # An arc's word is inserted, or set against the next word; then any words may be deleted.
            after = (before + (words != SILENT)).min(axis=0)
            np.minimum.at(after, afters, (before[:, befores] + (words != wanted)).min(axis=0))
            if deletions is None:
                errors[state] = np.minimum.accumulate(after - positions) + positions
            else:
                errors[state] = (after[:, None] + deletions).min(axis=0)
        for source in sources:
            last_use[source] -= 1
            if not last_use[source] and source != lattice.end:
                errors.pop(source, None)
    return int(errors.get(lattice.end, unheard)[said.end])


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
