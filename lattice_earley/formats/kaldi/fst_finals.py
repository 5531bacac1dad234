"""The last steps from an OpenFst or Kaldi automaton, text or binary, to a lattice."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice_earley.core.arrays import Floats, Ints
from lattice_earley.formats.entries import Entry, ReadOptions
from lattice_earley.lattice.assembly import Builder, distances, with_finals
from lattice_earley.lattice.lattice import Lattice


class Finals(NamedTuple):
    """Final states with their scores, and the frames that their weights hold."""

    states: Ints
    acoustic: Floats
    lm: Floats
    frames: Ints


def without_paths(entry: Entry) -> Lattice:
    """The automaton with no states, which is what a failed decode leaves."""
    return Builder().lattice(2, 0, 1, id=entry.id, source=entry.source, size_in_file=(0, 0))


def finish(
    lattice: Lattice, finals: Finals, frames: Ints | None, entry: Entry, options: ReadOptions
) -> Lattice:
    """Join the final states into one end, and turn each arc's count of `frames` into times."""
    times, last = None, None
    if frames is not None and frames.any():
        # Every path to a state has as many frames as any other.
        elapsed = np.maximum(distances(lattice, frames), 0.0)
        times = elapsed * options.lattice_frame_shift
        real = np.isfinite(finals.acoustic + finals.lm)
        last = (elapsed[finals.states] + finals.frames)[real].max(initial=0) * options.lattice_frame_shift
    lattice = replace(lattice, id=entry.id, source=entry.source, times=times)
    return with_finals(lattice, finals.states, finals.acoustic, finals.lm, last)
