"""Plain text, one sentence a line: what a file is if it looks like nothing else."""

from __future__ import annotations

import re
from collections.abc import Iterator

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions, failed
from lattice_earley.formats.head import Head, NotUnderstood
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.registry import FLOAT
from lattice_earley.lattice.lattice import Lattice, changed

# What is structured, and no input. The first are known by how a file begins, the others by most of its lines.
_OPENINGS = {
    "XML or HTML": r"<(?:[?!]|[\w:]+ [\w:]+=|([\w:]+)>\s*<\w+[ >](?s:.*)</\w+>\s*</\1>|html|tt\b)",
    "a Python or JSON value": r"[\[(]*\{\s*['\"]?\w+['\"]?\s*:|[\[(]+\s*'.*'\s*,.*[\])]\s*$",
    "an HTK master label file": r"#!MLF!#",
    "a Praat TextGrid": r'File type = "ooTextFile',
    "an ARPA language model": r"(?:.*\n){0,20}?\\data\\",
    "a Graphviz graph": r"(?:strict )?(?:di)?graph\b.*\{\s*\n",
    "YAML": r"---\s*\n|(?:#.*\n|\w+:.*\n|\n)*?\w+:[ \t]*\n +(?:- |\w+:)",
    "a document of a word processor": r"\{\\rtf|%PDF-",
    "a Git LFS pointer, not the file itself": r"version https://git-lfs",
    "the log of a Kaldi program": r"(?:.*\n){0,3}?(?:LOG|WARNING|ERROR) \(\S+:\S+\)",
    "fairseq's output": r"(?:.*\n)*?H-\d+\t\S+\t.*\n[DP]-\d+\t",
}
_LINES = {
    "a table with ||| between its columns": r".*\|\|\|.*",
    "NIST's STM or RTTM": rf"(?:\S+\s+){{3}}\d+\.\d+\s+\d+\.\d+\s.*|;;.*{FLOAT}",
    "a matrix of numbers": rf"[\s\[]*(?=.*\d\.\d)(?:{FLOAT}[\s,;\]]++){{3,}}+(?:{FLOAT})?",
    "fields of the form name=value": r"\s*+(?:[^\s=]++=\S++\s*+){2,}",
    "words with a score in parentheses": r".*\s[(\[]-\d*\.\d++[)\]]\s*",
    "timed labels": r"\s*+\d{5,}\s++\d{5,}\s.*|\s*+\d++\.\d++\s++\d++\.\d++\s++[^\W\d].*",
    "a table whose columns have no names": r"(?=.*\S \S)[^\t]*\S *\t\s*\S.*",
    "the rules of a grammar": r"\s*+\S++\s*+(?:::=|-->|\u2192|=>)\s.*",
}


def recognises(head: Head) -> bool:
    """Raises NotUnderstood for text that is structured in some way that no format took."""
    text, lines = head.text[:4096].lstrip(), [line[:1000] for line in head.lines]
    kinds = [kind for kind, opening in _OPENINGS.items() if re.match(opening, text)]
    for kind, line in _LINES.items():
        count = sum(bool(re.fullmatch(line, each)) for each in lines)
        kinds += [kind] * (2 * count > len(lines) and (count > 1 or "table" not in kind or "|" in kind))
    if (
        head.name.endswith(".csv")
        and len(widths := {re.sub('".*?"', "", line).count(",") for line in lines}) == 1
    ):
        kinds += ["a table whose columns have no names"] * (widths != {0} and len(lines) > 1)
    if kinds:
        remedy = (
            "head them id, score and words, or give"
            if "columns have" in kinds[0]
            else "if it does hold sentences, give"
        )
        raise NotUnderstood(
            f"this looks like {kinds[0]}, which is not read; {remedy} --format text", head.source
        )
    return True


def numbered(stream: Stream) -> Iterator[Entry]:
    """An entry for each line, blank or not, and last one for any damage to the file."""
    number = 0
    try:
        for number, line in enumerate(stream.lines(), 1):
            yield Entry(str(number), read, line, stream.source, number)
    except InputError as error:
        yield failed(str(number + 1), error)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Blank lines are skipped, unless there is nothing else: then the file holds the empty sentence."""
    found = False
    for entry in numbered(stream):
        if entry.read is not read or entry.data.strip():
            found = True
            yield entry
    if not found:
        yield Entry("1", read, b"", stream.source, 1)


def read(entry: Entry, options: ReadOptions) -> Lattice:
    if b"\0" in entry.data:
        raise entry.error("binary data in a file of sentences")
    words = entry.text().replace("\ufeff", "").split()
    return changed(Lattice.from_words(words, id=entry.id), producer="text", source=entry.source)
