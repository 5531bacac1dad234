"""N-best lists as a table with a column of scores, a column of words, and usually one of ids."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from lattice_earley.formats.entries import Entry, ReadOptions, parse_score, warn
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.text.cells import BLANKS, Columns, plain_number
from lattice_earley.formats.text.columns import RANK, find_columns
from lattice_earley.formats.text.hypotheses import UNSCORED, Hypotheses, grouped
from lattice_earley.lattice.lattice import Lattice


def recognises(head: Head) -> bool:
    columns = None if head.may_be_numerals else find_columns(head)
    return columns is not None and columns.score is not None


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """The lines of one id must lie together."""
    head = Head(stream, options)
    columns = find_columns(head) or Columns(BLANKS, 2, 0, 1, width=3)
    kind = options.scores or columns.kind
    if kind == RANK:
        warn(stream.source, UNSCORED)
    elif kind == "confidence":
        numbers = [_score(columns, columns.cells(line), "log") for line in head.lines]
        kind = (
            "probability" if all(0 <= number <= 1 for number in numbers if not math.isnan(number)) else None
        )
    return grouped(_with_ids(stream, columns, kind or "log"), partial(_read, columns, kind), stream.source)


def _score(columns: Columns, cells: list[str], kind: str) -> float:
    with suppress(ValueError):
        return _parse(_cell(cells, columns.score), kind)
    return math.nan


def _parse(cell: str, kind: str) -> float:
    number = plain_number(cell)
    return parse_score(number, "cost") * math.log(2) if kind == RANK else parse_score(number, kind)


def _cell(cells: list[str], column: int | None) -> str:
    return "0" if column is None else cells[column] if column < len(cells) else ""


def _with_ids(stream: Stream, columns: Columns, kind: str) -> Iterator[tuple[str, int, list[str]]]:
    id, count, previous = "", 0, -math.inf
    total = 0.0
    for line, cells in columns.rows(stream):
        written = _score(columns, cells, "log")
        if cells[0].lower().rstrip(":") in ("total", "sum") and math.isclose(written, total, rel_tol=1e-3):
            continue
        total += written
        if columns.id is not None:
            id = _cell(cells, columns.id) or id  # a spreadsheet's merged cells are saved once
        else:
            score = _score(columns, cells, kind)
            count += not count or score > previous
            if count == 2 and id == "1":
                warn(
                    stream.source,
                    "there are no ids, so a new list is taken to begin wherever the score rises",
                )
            id, previous = str(count), previous if math.isnan(score) else score
        yield id, line, cells


def _read(columns: Columns, kind: str | None, entry: Entry, options: ReadOptions) -> Lattice:
    hypotheses, lowest = Hypotheses(entry), math.inf
    for line, cells in entry.data:
        try:
            score, lm = (_parse(_cell(cells, at), kind or "log") for at in (columns.score, columns.lm))
        except ValueError as error:
            raise entry.error(f"expected an id, a score and words; {error}", line) from None
        hypotheses.add(_cell(cells, columns.words).split(), score, 0.0 if columns.lm is None else lm)
        lowest = min(lowest, score)
    if kind is None and lowest > 0:
        warn(entry.source, "the scores are positive, and were read as natural logs; --scores settles it")
    return hypotheses.lattice()
