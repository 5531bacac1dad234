"""Sentences with times: the lines that Whisper and its kin print, SRT, WebVTT and Audacity's labels."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Iterator

from lattice_earley.formats.entries import Entry, ReadOptions, warn
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.text import sentences

_TIME = r"(?:(?:\d++:){1,2}\d\d(?:[.,]\d++)?|\d++\.\d++[ ]?s?|\d++[ ]?m?s)"
_SPAN = rf"{_TIME}\s*+(?:-{{1,2}}>|[-,\u2013\u2192])\s*+{_TIME}"
_CLOCK = r"(?:[\d/.-]{8,10}[ T])?\d++(?::\d\d){1,2}(?:[.,]\d++)?"
_STAMP = re.compile(
    rf"""(?x) \s*+ (?:
      [\[(] \s*+ (?:{_SPAN}|{_CLOCK}) \s*+ [\])] :?
    | {_TIME} \s*+ -{{1,2}}> \s*+ {_TIME} :?
    | \d++\.\d++s? \s*+ - \s*+ \d++\.\d++s? :
    | \d\d:\d\d:\d\d (?:[.,]\d++)? :? (?=\s)
    | \d++\.\d{{6}} \t \d++\.\d{{6}} \t         # Audacity
    | (?:<\|\w++\|>)*+ <\|\d++\.\d++\|>         # Whisper's own tokens
    )"""
)
_CUE = re.compile(r"\s*+(?:\d++:){1,2}\d\d[.,]\d++\s*+-->\s*+[\d:.,]++(?:\s++\w++:\S++)*+\s*+")
_MARKUP = re.compile(r"<\|[^|]*+\|>|</?(?:[ibuvc]|font)\b[^<>]*+>|<[\d:.]++>|\{\\[^{}]*+\}|\x1b\[[\d;]*+m")
_SPEAKER = re.compile(r"\s*+(?:\[SPEAKER_\d++\]:?|\(speaker [\d?]++\))")


def recognises(head: Head) -> bool:
    """Whisper prints a few lines of its own before the first segment, and whisper.cpp many."""
    stamped = [line for line in head.lines if _STAMP.match(line)]
    has_arrow = any("-->" in line for line in stamped)
    return head.text.startswith("WEBVTT") or has_arrow or 2 * len(stamped) > len(head.lines)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """An id is the number of its line, or in a file of cues that of its cue."""
    has_cues = any(map(_CUE.fullmatch, Head(stream, options).lines))
    return _cues(stream) if has_cues else _lines(stream)


def _lines(stream: Stream) -> Iterator[Entry]:
    has_skipped = False
    for entry in sentences.numbered(stream):
        if entry.read is not sentences.read:
            yield entry
        elif stamp := _STAMP.match(line := decode_guessing(entry.data, entry.source)):
            yield entry._replace(data=_words(line[stamp.end() :]))
        elif line.strip() and not has_skipped:
            warn(stream.source, f"lines with no time are skipped, such as line {entry.line}")
            has_skipped = True


def _cues(stream: Stream) -> Iterator[Entry]:
    count, first, held = 0, 0, list[str]()
    for number, data in enumerate(itertools.chain(stream.lines(), [b""]), 1):
        line = decode_guessing(data, stream.source)
        is_cue = bool(_CUE.fullmatch(line))
        if first and (is_cue or (not line.strip() and held)):
            # What stands right before the times is the next cue's number.
            text = " ".join(held[: -1 if is_cue and held and held[-1].strip().isdigit() else None])
            yield Entry(str(count), sentences.read, _words(html.unescape(text)), stream.source, first)
            first = 0
        if is_cue:
            count, first, held = count + 1, number, []
        elif first and line.strip():
            held.append(line)
    if first:
        yield Entry(str(count), sentences.read, b"", stream.source, first)


def _words(text: str) -> bytes:
    speaker = _SPEAKER.match(text)
    return _MARKUP.sub("", text[speaker.end() if speaker else 0 :].replace("|><|", "|> <|")).encode()
