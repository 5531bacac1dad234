"""SRILM's three kinds of n-best list."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    file_id,
    parse_count,
    parse_number,
    parse_score,
    shown,
)
from lattice_earley.formats.head import NUMBER, Head
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.text.nbest import Hypotheses
from lattice_earley.lattice.assembly import Builder, union
from lattice_earley.lattice.lattice import Lattice

_NATS_PER_BYTELOG = 1024 * math.log(1.0001)
_BACKTRACE = ["(", "st:", "et:", "g:", "a:", ")"]


def recognises(head: Head) -> bool:
    """With no header: two scores, a count of words that may leave out markers and pauses, and the words."""
    for row in head.rows:
        if len(row) < 3 or not (NUMBER.fullmatch(row[0]) and NUMBER.fullmatch(row[1]) and row[2].isdigit()):
            return False
    return any(not row[0].isdigit() or not row[1].isdigit() for row in head.rows)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), _read, stream.read_all(), stream.source, 1)


def _read(entry: Entry, options: ReadOptions) -> Lattice:
    hypotheses, timed, version = Hypotheses(), [], None
    for line, fields in entry.numbered_lines():
        try:
            if version is None and fields[0] in ("NBestList1.0", "NBestList2.0"):
                version = fields[0]
            elif version is None:
                if len(fields) < 3:
                    raise ValueError("expected an acoustic score, a language score, a word count and words")
                parse_count(fields[2], "the word count")
                hypotheses.add(fields[3:], parse_score(fields[0], "log10"), parse_score(fields[1], "log10"))
            elif not (fields[0].startswith("(") and fields[0].endswith(")")):
                raise ValueError(f"expected a score in parentheses, not {shown(fields[0])}")
            elif version == "NBestList1.0":
                hypotheses.add(fields[1:], parse_score(fields[0][1:-1]) * _NATS_PER_BYTELOG)
            else:
                timed.append(_timed_hypothesis(fields[1:], parse_score(fields[0][1:-1])))
        except ValueError as error:
            raise entry.error(str(error), line) from None
    return union(timed, producer="nbest", source=entry.source) if timed else hypotheses.lattice(entry)


def _timed_hypothesis(fields: list[str], total: float) -> Lattice:
    """Each unit is `name ( st: start et: end g: language a: acoustic )`. Phones lie within a word's time."""
    arcs, times = Builder(), [0.0]
    for at in range(0, len(fields), 11):
        unit = fields[at : at + 11]
        if len(unit) < 11 or [unit[1], *unit[2::2]] != _BACKTRACE:
            raise ValueError(
                f"expected word ( st: start et: end g: score a: score ), not {shown(' '.join(unit))}"
            )
        start, end, lm, acoustic = (parse_number(field, "a time or score") for field in unit[3:10:2])
        if at and (start < times[-1] or end <= times[-1]):
            continue
        if start > times[-1]:
            arcs.add(len(times) - 1, len(times), None)
            times.append(start)
        arcs.add(len(times) - 1, len(times), unit[0], acoustic * _NATS_PER_BYTELOG, lm * _NATS_PER_BYTELOG)
        times.append(end)
    if not fields:
        arcs.add(0, 1, None, total * _NATS_PER_BYTELOG)
        times.append(0.0)
    return arcs.lattice(len(times), 0, len(times) - 1, times=np.array(times))
