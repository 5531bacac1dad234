"""The lattice's share of a repair: each word arc may be read as any terminal, or deleted."""

from typing import NamedTuple

import numpy as np

from lattice_earley.arrays import Flags, Floats, Ints
from lattice_earley.automata.lattice import SILENT, Lattice
from lattice_earley.parsing.reading import Input
from lattice_earley.search.repair_grammar import RepairForms
from lattice_earley.search.repair_sounds import distances


class Edited(NamedTuple):
    """A lattice whose arcs are copies of the input's, with their whole score in `acoustic`."""

    lattice: Lattice
    origins: Ints
    costs: Floats
    matches: Flags


def edit_lattice(forms: RepairForms, source: Input) -> Edited:
    lattice, costs, reading = source.lattice, forms.costs, source.reading
    sounds = forms.pronounce(lattice.words)
    table = np.full((len(lattice.words) + 1, forms.junk + 2), np.inf)
    table[:-1, :-2] = costs.substitution + costs.per_sound * distances(sounds, forms.sounds)
    table[:-1, -2] = costs.deletion + costs.per_sound * sounds.lengths
    matches = np.zeros(table.shape, np.bool_)
    known = np.flatnonzero(reading.terminals >= 0)
    table[known, reading.terminals[known]] = -reading.penalties[known]
    matches[known, reading.terminals[known]] = True
    if reading.wildcard >= 0:
        table[:-1, reading.wildcard], matches[:-1, reading.wildcard] = 0.0, True
    table[SILENT, SILENT] = 0.0
    origins, labels = np.nonzero((table < np.inf)[lattice.labels])
    cost = table[lattice.labels[origins], labels]
    edited = Lattice(
        lattice.n_states,
        lattice.start,
        lattice.end,
        lattice.sources[origins],
        lattice.targets[origins],
        np.where(labels > forms.junk, SILENT, labels),
        source.scores[origins] - cost,
        np.zeros(len(origins)),
        forms.labels,
        source=lattice.source,
    )
    return Edited(edited, origins, cost, matches[lattice.labels[origins], labels])
