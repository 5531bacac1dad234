"""Continuing an output file that an interrupted batch left."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from lattice_earley.core.errors import InputError
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.formats.ledger import guarding
from lattice_earley.formats.opener import atomic_write, open_stream
from lattice_earley.speech.output import OUTPUT_FORMATS, id_key


class WrongOutput(Exception):
    """The file is not what these inputs and options write."""


class _Written(NamedTuple):
    """The first line of one answer: an utterance's, or one of its n-best list."""

    id: str
    line: int


def _id_of(line: str, output_format: str) -> str:
    if output_format == "json":
        return str(json.loads(line)["id"])
    if output_format == "trn":
        return line.split()[-1][1:-1]
    fields = line.split()
    if output_format == "tree" and len(fields) > 1 and not fields[1].startswith("("):
        raise ValueError
    return fields[0]


def _whole_lines(path: str) -> Iterator[bytes]:
    """Packed or not, whatever the name says. A run that was killed leaves its gzip data unfinished."""
    with guarding(None):
        stream = open_stream(path)
    rest = b""
    try:
        for chunk in stream.chunks():
            *lines, rest = (rest + chunk).split(b"\n")
            yield from (line + b"\n" for line in lines)
    except InputError as error:
        if not error.cause.startswith("truncated"):
            raise WrongOutput(str(error)) from None


def holds_results(path: str, ids: set[str]) -> bool:
    """Whether every line of the file, in some output format, is about one of these utterances."""
    for output_format in OUTPUT_FORMATS:
        with suppress(WrongOutput):
            if all({id, id.rpartition("-")[0]} & ids for id, _ in _written(path, output_format)):
                return True
    return False


def _written(path: str, output_format: str) -> Iterator[_Written]:
    previous, previous_time = "", 0.0
    for number, line in enumerate(_whole_lines(path), 1):
        try:
            text = line.decode()
            id = id_key(_id_of(text, output_format))
            time = float(text.split()[2]) if output_format == "ctm" else 0.0
        except (ValueError, LookupError, TypeError):
            raise WrongOutput(f"{path}:{number}: not a line of {output_format} output") from None
        is_later_word = output_format == "ctm" and id == previous and time >= previous_time
        if not is_later_word:
            yield _Written(id, number)
        previous, previous_time = id, time


def _keep_lines(path: str, count: int) -> None:
    lines = islice(_whole_lines(path), count)
    with open(path, "rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    if is_packed or path.endswith(".gz"):
        with atomic_write(path, binary=True) as file:
            file.writelines(lines)
    else:
        os.truncate(path, sum(map(len, lines)))


def _rank(written: _Written, utterance: Utterance, ranked: bool) -> int | None:
    """Its place in this utterance's n-best list, 0 if it bears the bare id, or None if it is another's."""
    id = id_key(utterance.id)
    stem, _, rank = written.id.rpartition("-")
    return 0 if written.id == id else int(rank) if ranked and stem == id and rank.isdecimal() else None


def resume(
    path: str, utterances: Iterator[Utterance], output_format: str, ranked: bool
) -> tuple[int, Iterator[Utterance]]:
    """How many utterances the file has, and the others. Raises WrongOutput, leaving the file alone.

    The file's last utterance may be incomplete, so it is cut off and done again.
    """
    if not os.path.isfile(path):
        return 0, utterances
    ranked = ranked and output_format != "json"
    last: Utterance | None = None
    taken, line, rank = 0, 1, 0
    for written in _written(path, output_format):
        if last is not None and 0 < rank < (later := _rank(written, last, ranked) or 0):
            rank = later
            continue
        for last in utterances:
            taken += 1
            if (found := _rank(written, last, ranked)) is not None:
                rank, line = found, written.line
                break
            # In CTM an utterance with no words has no line.
            if output_format != "ctm" and last.entry.has_id:
                raise WrongOutput(
                    f"{path}:{written.line}: it has {written.id} where the inputs have {last.id}"
                )
        else:
            raise WrongOutput(f"{path}:{written.line}: it has {written.id} where the inputs have ended")
    _keep_lines(path, line - 1)
    return (0, utterances) if last is None else (taken - 1, chain([last], utterances))
