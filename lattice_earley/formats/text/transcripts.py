"""Files of transcripts, one utterance a line: Kaldi's `id word ...` or sclite's `word ... (id)`."""

import re

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import split_fields
from lattice_earley.formats.opener import PathLike, read_text, source_name
from lattice_earley.lattice.spelling import Spelling

# Sphinx's hypothesis files add a score after the id.
_TRN_LINE = re.compile(r"(?:(.*)\s)?\(([^\s()]+)(?:\s+-?\d+)?\)")


def read_transcripts(
    path: PathLike, encoding: str | None = None, spelling: Spelling | None = None
) -> dict[str, list[str]]:
    """The words of each id, without silence, noise or sentence markers."""
    source, spelling = source_name(path), Spelling() if spelling is None else spelling
    text = read_text(path, encoding)
    if "\0" in text:
        raise InputError("binary data, not transcripts", source)
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise InputError("holds no transcripts", source)
    matches = [_TRN_LINE.fullmatch(line) for _, line in lines]
    is_trn = 2 * sum(map(bool, matches)) > len(lines)
    transcripts: dict[str, list[str]] = {}
    for (number, line), match in zip(lines, matches):
        if not is_trn:
            id, *tokens = split_fields(line) or [""]
        elif match:
            id, tokens = match[2], split_fields(match[1] or "")
        else:
            raise InputError("the line does not end in (id), as the others do", source, number)
        words = [word for token in tokens if (word := spelling[token]) is not None]
        if transcripts.setdefault(id, words) != words:
            raise InputError(f"{id} has a second, different transcript", source, number)
    return transcripts
