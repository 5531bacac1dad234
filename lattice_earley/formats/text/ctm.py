"""NIST's time-marked words: `id channel start duration word [confidence]`, a word a line."""

from __future__ import annotations

from collections.abc import Iterator

from lattice_earley.formats.entries import Entry, ReadOptions, parse_number, split_fields
from lattice_earley.formats.head import NUMBER, Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.text.hypotheses import grouped, timed_path
from lattice_earley.lattice.lattice import Lattice


def recognises(head: Head) -> bool:
    rows = [row for row in head.rows if not row[0].startswith(";;")]
    words = [row for row in rows if _is_word(row)]
    return head.name.endswith(".ctm") or (bool(words) and 4 * len(words) >= 3 * len(rows))


def _is_word(row: list[str]) -> bool:
    if not 5 <= len(row) <= 8 or len(row[1]) > 2 and not row[1].isalpha() or row[1][0] == "-":
        return False
    has_times = all("." in time and time[0] != "-" and NUMBER.fullmatch(time) for time in row[2:4])
    return has_times and (len(row) == 5 or bool(NUMBER.fullmatch(row[5])) or row[5] == "NA")


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """A second channel of one recording is an utterance of its own, `id-channel`."""

    def rows() -> Iterator[tuple[str, int, list[str]]]:
        first = ["", ""]
        for number, line in enumerate(stream.lines(), 1):
            row = split_fields(decode_guessing(line, stream.source))
            if row and not row[0].startswith(";;"):
                first = first if row[0] == first[0] else row
                yield row[0] if row[1:2] == first[1:2] else "-".join(row[:2]), number, row

    return grouped(rows(), _read, stream.source)


def _read(entry: Entry, options: ReadOptions) -> Lattice:
    words = []
    for line, row in entry.data:
        try:
            if len(row) < 5 or row[4].startswith("<ALT"):
                raise ValueError("expected id, channel, start, duration and word, with no alternatives")
            start, duration = (parse_number(field, "a time") for field in row[2:4])
        except ValueError as error:
            raise entry.error(str(error), line) from None
        words.append((row[4], start, start + duration, 0.0, 0.0))
    return timed_path(sorted(words, key=lambda word: word[1]), producer="ctm", source=entry.source)
