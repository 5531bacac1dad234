"""N-best lists as a table of id, score and words."""

from __future__ import annotations

import itertools
import re
from collections import OrderedDict
from collections.abc import Iterator, Sequence

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    parse_score,
    warn,
)
from lattice_earley.formats.head import NUMBER, Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.text import sentences
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice

_IDS_REMEMBERED = 1000


class Hypotheses:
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


def recognises(head: Head) -> bool:
    """An id, a score and words; but "pay 3.5 dollars" is a sentence."""
    if not head.rows or head.may_be_numerals:
        return False
    if is_table_heading(head.rows[0]):
        return True
    scored = [row for row in head.rows if len(row) > 1 and NUMBER.fullmatch(row[1])]
    if 4 * len(scored) < 3 * len(head.rows):
        return False
    if re.search(r"\.(?:nbest|tsv)", head.name) or re.fullmatch(r"\s*\S+\t\S+\t[^\t]*", head.lines[0]):
        return True
    negative = all(row[1].startswith("-") or not float(row[1]) for row in scored)
    named = all(not row[0].isalpha() for row in scored) and any(not row[1].isdigit() for row in scored)
    return named or (negative and any(float(row[1]) for row in scored))


def is_table_heading(row: list[str]) -> bool:
    return len(row) == 3 and row[1].lower() in ("score", "logprob") and row[0].lower().endswith(("id", "utt"))


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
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
    hypotheses, scores = Hypotheses(), []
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
