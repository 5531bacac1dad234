"""Sentences with ids: Kaldi's `id word ...`, or sclite's `word ... (id)`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from lattice_earley.formats.entries import Entry, ReadOptions, failed
from lattice_earley.formats.head import Head
from lattice_earley.formats.opener import Stream, decode_guessing
from lattice_earley.formats.text import sentences

_ID_FIRST = re.compile(r"\s*+(?P<id>[^\t]++(?=\t[^\t]* )|[^\s|,;]++)(?:\s*+[|,;]|(?<=:)|\s|$)(?P<words>.*)")
# Sphinx adds a score after the id.
_ID_LAST = re.compile(r"(?P<words>(?:[^()]++|\(\d\))*+)(?<!\S)\((?P<id>[^\s()]++)(?:\s++-?\d++)?\)\s*")
# No word of a sentence looks like these; "12-ounce", "B12", "7:05" and "555-1234" do not.
_EVIDENT_ID = re.compile(
    r"""(?ix)
      .*\.(?:wav|flac|mp3|ogg|m4a|opus|sph):?
    | (?=.*\d)[^_]+_.+
    | (?:u|utt|utterance|sent|seg|spk)[-.]?\d.*
    | (?=.*\d)[a-z][a-z\d]*(?:-[a-z\d]+){2,}
    | [a-z]{2,}\d+-[a-z]*\d+
    | \d+-\d{4,}-\d{4}(?:-.+)?                        # LibriSpeech
    | [\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12} | (?=.*[a-f])(?=.*\d)[\da-f]{16,}
    """
)
_NUMBERED = re.compile(r"(\D+)\d[\d-]*:?")


def recognises(head: Head) -> bool:
    return _layout(head) is not None


def _layout(head: Head) -> re.Pattern[str] | None:
    for layout in (_ID_LAST, _ID_FIRST):
        matches = [match for line in head.lines if (match := layout.fullmatch(line))]
        ids, rest = [match["id"][:200] for match in matches], " ".join(match["words"] for match in matches)
        if not ids or len(ids) < len(head.lines):
            continue
        if all(map(_EVIDENT_ID.fullmatch, ids)):
            return layout
        is_hinted = head.name.endswith(".trn") if layout is _ID_LAST else _are_keys(ids, rest, head)
        if len(set(ids)) == len(ids) and (is_hinted or _are_numbered(ids, rest)):
            return layout
    return None


def _are_keys(ids: list[str], rest: str, head: Head) -> bool:
    """By the name that Kaldi would give the file, by tabs, or by a symbol table's integers after them."""
    if head.is_named_as_archive:
        return True
    if head.options.symbols is not None and "".join(rest.split()).isdigit():
        return not any(map(str.isdigit, ids))
    has_tabs = all(line.count("\t") == 1 for line in head.lines) and " " in head.text
    are_no_words = all(re.search(r"[\d_]", id) and " " not in id for id in ids)
    return are_no_words and (has_tabs or os.path.basename(head.name) == "text")


def _are_numbered(ids: list[str], rest: str) -> bool:
    """Longer codes; 001 and 002; or s1 and s2, unless the sentences go on with more of them."""
    if len(ids) > 3 and all(re.fullmatch(r"(?=.{6})(?=.*\d\d)(?=.*[^\W\d])[\w./-]+", id) for id in ids):
        return rest.strip() != "" and not all(re.fullmatch(r"[\d.]+-?[^\W\d]+", id) for id in ids)
    if len(ids) > 1 and all(re.fullmatch(r"0[0-9]{2,}", id) for id in ids):
        return [int(id) - int(ids[0]) for id in ids] == list(range(len(ids)))
    stems = {numbered[1] if (numbered := _NUMBERED.fullmatch(id)) else "" for id in ids}
    stem = stems.pop()
    if len(ids) < 2 or stems or not stem[:1].isalpha() or not rest.strip():
        return False
    return not re.search(rf"(?<!\w){re.escape(stem)}\d", rest)


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    layout = _layout(Head(stream, options)) or _ID_FIRST
    for entry in sentences.numbered(stream):
        if entry.read is not sentences.read:
            yield entry
        elif line := decode_guessing(entry.data, entry.source).replace("\ufeff", "").strip():
            if match := layout.fullmatch(line):
                yield entry._replace(id=match["id"].removesuffix(":"), data=match["words"].encode())
            else:
                yield failed(entry.id, entry.error("the line has no id where the others have one"))
