"""The n-best lists of Moses, cdec, Joshua and Marian: `id ||| words ||| features ||| score`."""

from __future__ import annotations

from collections.abc import Iterator

from lattice_earley.formats.entries import Entry, ReadOptions, parse_score
from lattice_earley.formats.head import NUMBER
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.text.hypotheses import Hypotheses, grouped
from lattice_earley.lattice.lattice import Lattice


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    lines = enumerate((decode_guessing(line, stream.source) for line in stream.lines()), 1)
    rows = ((number, [cell.strip() for cell in line.split("|||")]) for number, line in lines if line.strip())
    return grouped(((row[0].lstrip("\ufeff"), number, row) for number, row in rows), _read, stream.source)


def _read(entry: Entry, options: ReadOptions) -> Lattice:
    """Alignments may come before the features or after the score, which is the last lone number."""
    hypotheses = Hypotheses(entry)
    for line, row in entry.data:
        try:
            if not (numbers := [cell for cell in row[2:] if NUMBER.fullmatch(cell)]):
                raise ValueError("expected id ||| words ||| features ||| score")
            # Moses marks the source span of each phrase as |0-1|.
            words = [word for word in row[1].split() if not (word[0] == word[-1] == "|" and "-" in word)]
            hypotheses.add(words, parse_score(numbers[-1], options.scores or "log"))
        except ValueError as error:
            raise entry.error(str(error), line) from None
    return hypotheses.lattice()
