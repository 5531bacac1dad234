"""Kaldi's n-best lists: an archive whose `utt-1`, `utt-2` and so on are one utterance, `utt`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
)
from lattice_earley.formats.kaldi import archive
from lattice_earley.formats.opener import Stream
from lattice_earley.lattice.assembly import union
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.spelling import Numerals

_RANKED_KEY = re.compile(r"(.+)-\d+")


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    def utterance(entry: Entry) -> str:
        ranked = _RANKED_KEY.fullmatch(entry.id)
        return ranked[1] if ranked else entry.id

    for id, group in itertools.groupby(archive.split(stream, options), utterance):
        ranks = list(group)
        yield Entry(id, _read_ranks, ranks, ranks[0].source, ranks[0].line, has_id=ranks[0].has_id)


def _read_ranks(entry: Entry, options: ReadOptions) -> Lattice:
    ranks: list[Lattice] = [rank.read(rank, options) for rank in entry.data]
    sizes = np.sum([rank.size_in_file or (0, 0) for rank in ranks], axis=0).tolist()
    lattice = union(ranks, producer=ranks[0].producer, source=entry.source, size_in_file=tuple(sizes))
    return (
        replace(lattice, words=Numerals(lattice.words)) if isinstance(ranks[0].words, Numerals) else lattice
    )
