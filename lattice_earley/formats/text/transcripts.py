"""Files of transcripts, one utterance a line.

Kaldi's `id word ...`, sclite's `word ... (id)`, a table of ids and texts, or a manifest of JSON lines.
"""

from __future__ import annotations

import csv
import json
import os
import re

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import split_fields
from lattice_earley.formats.opener import PathLike, read_text, source_name
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.spelling import Spelling

# Sphinx's hypothesis files add a score after the id.
_TRN_LINE = re.compile(r"(.*)(?:(?<!\S)|(?!\(\d+\)))\( *([^\s()][^()]*?)(?:\s+-?\d+)? *\)")
_ALTERNATION = re.compile(r"\{([^{}]*/[^{}]*)\}")
_RECORDING = re.compile(r"(?i)\.(?:wav|flac|ogg|opus|mp3)$")
_ID_NAMES = (
    "id",
    "utt",
    "utt_id",
    "utterance_id",
    "key",
    "audio_filepath",
    "file_name",
    "path",
    "file",
    "audio",
)
_TEXT_NAMES = ("text", "transcript", "transcription", "sentence", "reference", "words")


Row = tuple[int, str, list[str]]
"""A line's number, its id and its tokens."""


def read_transcripts(
    path: PathLike, encoding: str | None = None, spelling: Spelling | None = None
) -> dict[str, list[str]]:
    """The words of each id, without silence, noise or sentence markers; of alternatives, the first."""
    return {id: _first_words(lattice) for id, lattice in read_references(path, encoding, spelling).items()}


def read_references(
    path: PathLike, encoding: str | None = None, spelling: Spelling | None = None
) -> dict[str, Lattice]:
    """Each transcript as a lattice, which has a path for each choice in sclite's `{ a / b c / @ }`."""
    source, spelling = source_name(path), Spelling() if spelling is None else spelling
    text = read_text(path, encoding)
    if "\0" in text:
        raise InputError("binary data, not transcripts", source)
    stripped = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line.strip(",;") and not line.startswith(";;")]
    seen: dict[str, list[str | None]] = {}
    references = {}
    try:
        for number, id, tokens in _from_json(lines) or _from_trn(lines) or _from_table(lines):
            id = os.path.basename(_RECORDING.sub("", id)) if _RECORDING.search(id) else id
            words = [word for token in tokens if (word := spelling[token]) is not None]
            if seen.setdefault(id, [*words]) != words:
                raise InputError(f"{id} has a second, different transcript", line=number)
            references[id] = _with_alternatives(words, number)
    except InputError as error:
        raise InputError(error.cause, source, error.line) from None
    if not references:
        raise InputError("holds no transcripts", source)
    return references


def _from_json(lines: list[tuple[int, str]]) -> list[Row]:
    rows = []
    for number, line in lines if lines and re.match(r'\{\s*"', lines[0][1]) else ():
        try:
            record = json.loads(line)
            id, text = (
                next(record[name] for name in names if name in record) for names in (_ID_NAMES, _TEXT_NAMES)
            )
            rows.append((number, str(id), split_fields(text if isinstance(text, str) else " ".join(text))))
        except (ValueError, TypeError, RuntimeError):
            raise InputError('expected a line of JSON with "id" and "text"', line=number) from None
    return rows


def _from_trn(lines: list[tuple[int, str]]) -> list[Row]:
    matches = [_TRN_LINE.fullmatch(line) if line.endswith(")") else None for _, line in lines]
    rows = []
    for (number, _), match in zip(lines, matches) if 2 * sum(map(bool, matches)) > len(lines) else ():
        if not match:
            raise InputError("the line does not end in (id), as the others do", line=number)
        text = _ALTERNATION.sub(lambda found: f" {{ {found[1].replace('/', ' / ')} }} ", match[1])
        rows.append((number, "_".join(match[2].split()), split_fields(text)))
    return rows


def _from_table(lines: list[tuple[int, str]]) -> list[Row]:
    """A header may name the columns. Without one, the id comes first and the text is all the rest."""
    for separator in "\t,;|":
        for at, (_, line) in enumerate(lines[:5]):
            names = [cell.lower() for cell in _cells(line, separator)]
            columns = [
                next((names.index(n) for n in known if n in names), -1) for known in (_ID_NAMES, _TEXT_NAMES)
            ]
            if min(columns) >= 0:
                return [_row(*numbered, separator, len(names), *columns) for numbered in lines[at + 1 :]]
    for separator in ",;|":
        if all(re.match(rf'(?:"[^"]*"|[^\s,;|]+) ?[{separator}]', line) for _, line in lines):
            # LJSpeech gives the text twice, the second time as spoken.
            width = 3 if separator == "|" and all(line.count("|") == 2 for _, line in lines) else 2
            return [_row(*numbered, separator, width, 0, width - 1) for numbered in lines]
    split = ((number, split_fields(line) or [""]) for number, line in lines)
    return [(number, fields[0], fields[1:]) for number, fields in split]


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _row(number: int, line: str, separator: str, width: int, id_column: int, text_column: int) -> Row:
    cells = _cells(line, separator)
    cells += [""] * (width - len(cells))
    text = " ".join(cells[text_column:]) if text_column == width - 1 else cells[text_column]
    return number, "_".join(cells[id_column].split()), text.split()


def _with_alternatives(words: list[str], line: int) -> Lattice:
    if "{" not in words or "/" not in words:
        return Lattice.from_words(words)
    arcs: list[tuple[int, int, str | None, float]] = []
    opened: list[tuple[int, int]] = []  # the states before and after each alternation
    state = last = 0
    for word in words:
        if word == "{":
            opened.append((state, last := last + 1))
        elif opened and word in "/}":
            arcs.append((state, opened[-1][1], None, 0.0))
            state = opened[-1][0] if word == "/" else opened.pop()[1]
        elif not (opened and word == "@"):
            arcs.append((state, last := last + 1, word, 0.0))
            state = last
    if opened:
        raise InputError("a { is not closed", line=line)
    return Lattice.from_arcs(arcs, end=state)


def _first_words(lattice: Lattice) -> list[str]:
    arcs = zip(lattice.sources.tolist(), lattice.targets.tolist(), lattice.labels.tolist())
    words, state = [], lattice.start
    for source, target, label in arcs:
        if source == state:
            words += [lattice.words[label]] if label >= 0 else []
            state = target
    return words
