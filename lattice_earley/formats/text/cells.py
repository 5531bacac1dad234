"""The rows and cells of a table, as programs and spreadsheets save them."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lattice_earley.formats.head import NUMBER
from lattice_earley.formats.opener import Stream, decode_guessing

BLANKS = " "
"""As a separator: any run of white space, with the words taking whatever the other columns leave."""

_MOST_BREAKS = 10
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(
    r"[-+]?\d{1,3}(?:([ ,'\xa0\u202f])\d{3})+\.\d+|[-+]?\d{1,3}(?:([ .'\xa0\u202f])\d{3})+,\d+"
)
NO_ROW = re.compile(r"""[\s,;|"]*+|[\s:|+]*+[-=]{3}[-=\s:|+]*+|#(?:\s.*)?|```\w*\s*""")
"""A blank row, a rule, a comment or a fence of Markdown."""


class Columns(NamedTuple):
    separator: str
    words: int
    id: int | None = None
    """Without one, a list ends where the score rises, as in NeMo's beams."""
    score: int | None = None
    lm: int | None = None
    kind: str | None = None
    """What the heading says the scores are."""
    heading: tuple[str, ...] = ()
    skipped: int = 0
    """The lines before the first row."""
    width: int = 0
    """The number of columns, where the words may spread over several; else 0."""

    def cells(self, line: str) -> list[str]:
        cells = split_row(line, self.separator)
        if self.width and len(cells) != self.width:
            end = max(len(cells) - (self.width - 1 - self.words), self.words)
            cells[self.words : end] = [" ".join(cells[self.words : end])]
        return cells

    def rows(self, stream: Stream) -> Iterator[tuple[int, list[str]]]:
        """Each with its line. A heading may come again, as after `cat`."""
        lines = (decode_guessing(data, stream.source).replace("\ufeff", "") for data in stream.lines())
        for number, line in records(lines, self.separator):
            if number > self.skipped and not NO_ROW.fullmatch(line):
                cells = self.cells(line)
                if tuple(cells) != self.heading:
                    yield number, cells


def records(lines: Iterable[str], separators: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, but joined where a quoted cell has line breaks."""
    opens = re.compile(f'(?:^|[{separators}])"(?:[^"]|"")*+$')
    closes = re.compile(f'(?:[^"{separators}]|"")*+"(?:[{separators}].*)?')
    held: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if held and closes.fullmatch(line):
            yield held[0][0], " ".join([*(text for _, text in held), line])
            held = []
            continue
        if held and (len(held) > _MOST_BREAKS or re.search(f'["{separators}]', line)):
            yield from held  # the quote belongs to the words
            held = []
        if held or ('"' in line and line.count('"') % 2 and separators != BLANKS and opens.search(line)):
            held.append((number, line))
        else:
            yield number, line
    yield from held


def split_row(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return line.split()
    line = line.strip().strip("|") if separator == "|" else line
    if re.search(f'(?:^|[{separator}]) *"', line) and line.count('"') % 2 == 0 and len(line) < 100_000:
        try:
            padless = re.sub(f'" +(?=[{separator}]|$)', '"', line)
            cells = next(csv.reader([padless], delimiter=separator, skipinitialspace=True, strict=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass  # the quotes belong to the words
    return [cell.strip() for cell in line.split(separator)]


def plain_number(cell: str) -> str:
    """As Python reads it, from how a spreadsheet may have saved it."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if grouped := _THOUSANDS.fullmatch(cell):
        cell = cell.replace(grouped[1] or grouped[2], "")
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def is_number(cell: str) -> bool:
    """But "inf" and "infinity" are words."""
    return cell.lower() == "-inf" or (
        any(map(str.isdigit, cell)) and bool(NUMBER.fullmatch(plain_number(cell)))
    )
