"""Continuing an output file that an interrupted batch left."""

import json
import os
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.speech.output import one_field


class WrongOutput(Exception):
    """The file is not what these inputs and options write."""


class _Written(NamedTuple):
    """The first line of one answer: an utterance's, or one of its n-best list."""

    id: str
    line: int
    offset: int


def _id_of(line: str, output_format: str) -> str:
    if output_format == "json":
        return one_field(json.loads(line)["id"])
    if output_format == "trn":
        return line.split()[-1][1:-1]
    fields = line.split()
    if output_format == "tree" and len(fields) > 1 and not fields[1].startswith("("):
        raise ValueError
    return fields[0]


def _written(path: str, output_format: str) -> Iterator[_Written]:
    offset, previous, previous_time = 0, "", 0.0
    with open(path, "rb") as file:
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                return
            try:
                text = line.decode()
                id = _id_of(text, output_format)
                time = float(text.split()[2]) if output_format == "ctm" else 0.0
            except (ValueError, LookupError, TypeError):
                raise WrongOutput(f"{path}:{number}: not a line of {output_format} output") from None
            is_later_word = output_format == "ctm" and id == previous and time >= previous_time
            if not is_later_word:
                yield _Written(id, number, offset)
            offset, previous, previous_time = offset + len(line), id, time


def _rank(written: _Written, utterance: Utterance, ranked: bool) -> int | None:
    """Its place in this utterance's n-best list, 0 if it bears the bare id, or None if it is another's."""
    id = one_field(utterance.id)
    stem, _, rank = written.id.rpartition("-")
    return 0 if written.id == id else int(rank) if ranked and stem == id and rank.isdecimal() else None


def resume(
    path: str, utterances: Iterator[Utterance], output_format: str, ranked: bool
) -> tuple[int, Iterator[Utterance]]:
    """How many utterances the file has, and the others. Raises WrongOutput, leaving the file alone.

    The file's last utterance may be incomplete, so it is cut off and done again.
    """
    if not os.path.exists(path):
        return 0, utterances
    ranked = ranked and output_format != "json"
    last: Utterance | None = None
    taken, offset, rank = 0, 0, 0
    for written in _written(path, output_format):
        if last is not None and 0 < rank < (later := _rank(written, last, ranked) or 0):
            rank = later
            continue
        for last in utterances:
            taken += 1
            if (found := _rank(written, last, ranked)) is not None:
                rank, offset = found, written.offset
                break
            if output_format != "ctm":  # where an utterance with no words has no line
                raise WrongOutput(
                    f"{path}:{written.line}: it has {written.id} where the inputs have {last.id}"
                )
        else:
            raise WrongOutput(f"{path}:{written.line}: it has {written.id} where the inputs have ended")
    os.truncate(path, offset)
    return (0, utterances) if last is None else (taken - 1, chain([last], utterances))
