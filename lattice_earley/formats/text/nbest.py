"""N-best lists: SRILM's three kinds, Kaldi's ranked keys, and a table of id, score and words."""

from __future__ import annotations

import itertools
import math
import re
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    file_id,
    parse_count,
    parse_number,
    parse_score,
    shown,
    warn,
)
from lattice_earley.formats.inputs.detection import is_table_heading
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.symbols import Numerals
from lattice_earley.formats.text import sentences
from lattice_earley.lattice.assembly import Builder, union
from lattice_earley.lattice.lattice import Lattice

_NATS_PER_BYTELOG = 1024 * math.log(1.0001)
_RANKED_KEY = re.compile(r"(.+)-\d+")
_BACKTRACE = ["(", "st:", "et:", "g:", "a:", ")"]
_IDS_REMEMBERED = 1000


class _Hypotheses:
    """One path each. They share their beginnings, so that the parser meets each prefix once."""

    def __init__(self) -> None:
        self.arcs, self.children = Builder(), dict[tuple[int, str], int]()

    def add(self, words: Sequence[str], acoustic: float, lm: float = 0.0) -> None:
        state = 0
        for word in words:
            if (state, word) not in self.children:
                self.children[state, word] = len(self.children) + 2
                self.arcs.add(state, self.children[state, word], word)
            state = self.children[state, word]
        self.arcs.add(state, 1, None, acoustic, lm)

    def lattice(self, entry: Entry) -> Lattice:
        return self.arcs.lattice(len(self.children) + 2, 0, 1, producer="nbest", source=entry.source)


def split_srilm(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), _read_srilm, stream.read_all(), stream.source, 1)


def _read_srilm(entry: Entry, options: ReadOptions) -> Lattice:
    hypotheses, timed, version = _Hypotheses(), [], None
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


def split_table(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Lines of `id score word word ...`, those of one id together."""

    def id_of(entry: Entry) -> str | None:
        if entry.read is not sentences.read:
            return None
        return decode_guessing(_id_and_rest(entry.data)[0], entry.source)

    lines = (e for e in sentences.numbered(stream) if e.read is not sentences.read or e.data.strip())
    recent = OrderedDict[str, None]()
    for number, (id, group) in enumerate(itertools.groupby(lines, id_of)):
        rows = list(group)
        if id is None:
            yield from rows
        elif number or not is_table_heading(rows[0].data.decode(errors="replace").split()):
            if id in recent:
                warn(
                    stream.source,
                    "the lines of one id lie apart, and so count as several lists; sort them by id",
                )
            recent[id] = None
            if len(recent) > _IDS_REMEMBERED:
                recent.popitem(last=False)
            yield Entry(id, _read_table, [(row.line, row.data) for row in rows], stream.source, rows[0].line)


def _id_and_rest(line: bytes) -> list[bytes]:
    """Where tabs part the columns, an id may have spaces."""
    first, tab, rest = line.strip().partition(b"\t")
    return [first.strip(), rest] if b"\t" in rest else [*line.split(maxsplit=1), b""][:2]


def _read_table(entry: Entry, options: ReadOptions) -> Lattice:
    hypotheses, scores = _Hypotheses(), []
    for line, data in entry.data:
        score, *words = decode_guessing(_id_and_rest(data)[1], entry.source).split() or [""]
        try:
            scores.append(parse_score(score, options.scores or "log"))
        except ValueError as error:
            raise entry.error(f"expected an id, a score and words; {error}", line) from None
        hypotheses.add(words, scores[-1])
    if options.scores is None and min(scores) > 0:
        warn(entry.source, "the scores are positive, and were read as natural logs; --scores settles it")
    return hypotheses.lattice(entry)


def merge_ranks(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Kaldi's `utt-1`, `utt-2` and so on, as one utterance `utt`."""

    def utterance(entry: Entry) -> str:
        ranked = _RANKED_KEY.fullmatch(entry.id)
        return ranked[1] if ranked else entry.id

    for id, group in itertools.groupby(entries, utterance):
        ranks = list(group)
        yield Entry(id, _read_ranks, ranks, ranks[0].source, ranks[0].line)


def _read_ranks(entry: Entry, options: ReadOptions) -> Lattice:
    ranks: list[Lattice] = [rank.read(rank, options) for rank in entry.data]
    sizes = np.sum([rank.size_in_file or (0, 0) for rank in ranks], axis=0).tolist()
    lattice = union(ranks, producer=ranks[0].producer, source=entry.source, size_in_file=tuple(sizes))
    return (
        replace(lattice, words=Numerals(lattice.words)) if isinstance(ranks[0].words, Numerals) else lattice
    )
