"""SRILM's three kinds of n-best list."""

from __future__ import annotations

import math
from collections.abc import Iterator

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    file_id,
    one_lattice,
    parse_count,
    parse_number,
    parse_score,
    shown,
)
from lattice_earley.formats.head import NUMBER, Head
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.text.hypotheses import Hypotheses, timed_path
from lattice_earley.lattice.assembly import union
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
    yield Entry(file_id(stream.source), _read, one_lattice(stream), stream.source, 1)


def _read(entry: Entry, options: ReadOptions) -> Lattice:
    hypotheses, timed, version = Hypotheses(entry), [], None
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
                timed.append(
                    _timed_hypothesis(fields[1:], parse_score(fields[0][1:-1]), options.lattice_frame_shift)
                )
        except ValueError as error:
            raise entry.error(str(error), line) from None
    return union(timed, producer="nbest", source=entry.source) if timed else hypotheses.lattice()


def _timed_hypothesis(fields: list[str], total: float, frame_shift: float) -> Lattice:
    """Each unit is `name ( st: start et: end g: language a: acoustic )`. Phones lie within a word's time."""
    words: list[tuple[str | None, float, float, float, float]] = []
    for at in range(0, len(fields), 11):
        unit = fields[at : at + 11]
        if len(unit) < 11 or [unit[1], *unit[2::2]] != _BACKTRACE:
            raise ValueError(
                f"expected word ( st: start et: end g: score a: score ), not {shown(' '.join(unit))}"
            )
        start, end, lm, acoustic = (parse_number(field, "a time or score") for field in unit[3:10:2])
        if not words or (start >= words[-1][2] and end > words[-1][2]):
            words.append((unit[0], start, end, acoustic * _NATS_PER_BYTELOG, lm * _NATS_PER_BYTELOG))
    # The end is when the last frame begins.
    limits = [word[1] for word in words[1:]] + [math.inf]
    words = [
        (w, start, min(end + frame_shift, limit), a, lm)
        for (w, start, end, a, lm), limit in zip(words, limits)
    ]
    return timed_path(words or [(None, 0.0, 0.0, total * _NATS_PER_BYTELOG, 0.0)])
