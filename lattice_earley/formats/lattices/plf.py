"""The Python Lattice Format of Moses, cdec and Joshua: one lattice, or one plain sentence, a line."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from functools import partial

from lattice_earley.formats.entries import Entry, ReadOptions, parse_count, parse_score, shown, warn
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.text import sentences
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice

_STRING = r"""(?:'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+")"""
_ARC = re.compile(rf"""\(\s*+({_STRING})\s*+,((?:{_STRING}|[^()'"])*+)\)\s*+,?\s*+""")
_FIRST_ARC = re.compile(rf"[ \t]*\(\s*(?:\(\s*\)\s*,\s*)*\(\s*\(\s*{_STRING}\s*,")
_OPEN, _CLOSE = re.compile(r"\s*\(\s*"), re.compile(r"\)\s*+,?\s*+")
_FEATURE_NAME = re.compile(rf"{_STRING}\s*:|[{{}}]")
# Moses gives these no weight unless its configuration does.
_SPARSE_FEATURE = re.compile(r"(?<![^,])[^,=]++=[^,]*+")
_ESCAPE = re.compile(r"\\(.)")
_LATTICE = re.compile(rb"\s*\(\s*(?:[()]|$)")
_SAMPLE = 1 << 16


def recognises(head: Head) -> bool:
    return head.name.endswith(".plf") or any(map(_FIRST_ARC.match, head.text.split("\n")))


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """A blank line is an empty lattice, so that results stay aligned with the lines."""
    reader = partial(_read, options.scores or _guess_scores(stream))
    for entry in sentences.numbered(stream):
        is_lattice = entry.read is sentences.read and _LATTICE.match(entry.data)
        yield entry._replace(read=reader) if is_lattice else entry


def _guess_scores(stream: Stream) -> str:
    """Moses expects probabilities; the other tools, logarithms or raw features."""
    values: list[float] = []
    for arc in _ARC.finditer(stream.peek(_SAMPLE).decode(errors="replace")):
        with contextlib.suppress(ValueError):
            values += map(parse_score, _numbers(arc[2])[:-1])
    if min(values, default=0) < 0 or not any(values):
        return "log"
    kind, words = ("probability", "probabilities") if max(values) <= 1.001 else ("log", "natural logs")
    warn(stream.source, f"no score is negative, and they were read as {words}; --scores settles it")
    return kind


def _numbers(text: str) -> list[str]:
    """An arc's scores or the values of its features, and last its distance."""
    text = _SPARSE_FEATURE.sub(" ", text) if "=" in text and "{" not in text else text
    return (_FEATURE_NAME.sub(" ", text) if "{" in text else text).replace(",", " ").split()


def _read(kind: str, entry: Entry, options: ReadOptions) -> Lattice:
    text = entry.text()
    arcs, node, furthest = Builder(), 0, 0

    def expect(pattern: re.Pattern[str], at: int, what: str) -> int:
        if match := pattern.match(text, at):
            return match.end()
        found = f"not {shown(text[at:])}" if text[at:].strip() else "but the line ends; is it truncated?"
        raise entry.error(f"column {at + 1}: expected {what}, {found}")

    at = expect(_OPEN, 0, "(")
    while not text.startswith(")", at):
        at = expect(_OPEN, at, "a node or )")
        while arc := _ARC.match(text, at):
            if "=" in arc[2] and "{" not in arc[2]:
                warn(entry.source, "features of the form name=value have no weights here, and are left out")
            *scores, last = _numbers(arc[2]) or [""]
            try:
                distance = parse_count(last, "an arc's distance")
                score = sum(parse_score(score, kind) for score in scores)
                if not distance or score == math.inf:
                    raise ValueError(
                        "the scores overflow" if distance else "a distance of 0 makes the lattice cyclic"
                    )
            except ValueError as error:
                advice = "; --scores says what the numbers are" if "probability" in str(error) else ""
                raise entry.error(f"column {at + 1}: {error}{advice}") from None
            word = arc[1][1:-1]
            arcs.add(node, node + distance, _ESCAPE.sub(r"\1", word) if "\\" in word else word, score)
            at, furthest = arc.end(), max(furthest, node + distance)
        at = expect(_CLOSE, at, "an arc such as ('word', -0.5, 1) or )")
        node += 1
    if (at := expect(_CLOSE, at, ")")) < len(text):
        raise entry.error(f"column {at + 1}: {shown(text[at:])} follows the end of the lattice")
    if furthest > node:
        raise entry.error(f"an arc leads to node {furthest}, but the lattice ends at node {node}")
    return arcs.lattice(node + 1, 0, node, id=entry.id, producer="plf", source=entry.source)
