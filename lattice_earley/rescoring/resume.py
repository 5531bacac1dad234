"""Continuing an output file that an interrupted batch left."""

import json
import os
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from lattice_earley.formats.lattices import Utterance
from lattice_earley.rescoring.output import one_field


class WrongOutput(Exception):
    """The file is not what these inputs and options write."""


class _Written(NamedTuple):
    """The first line of one utterance's output."""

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


def _written(path: str, output_format: str, ranked: bool) -> Iterator[_Written]:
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
            stem, _, rank = id.rpartition("-")
            if output_format == "ctm" and id == previous and time >= previous_time:
                pass  # a later word
            elif ranked and rank.isdecimal() and previous == f"{stem}-{int(rank) - 1}" and rank != "1":
                pass  # a later hypothesis
            else:
                yield _Written(id, number, offset)
            offset, previous, previous_time = offset + len(line), id, time


def _is_output_of(utterance: Utterance, written: _Written, ranked: bool) -> bool:
    id = one_field(utterance.id)
    return written.id == id or (ranked and written.id == f"{id}-1")


def resume(
    path: str, utterances: Iterator[Utterance], output_format: str, ranked: bool
) -> tuple[int, Iterator[Utterance]]:
    """How many utterances the file has, and the others. Raises WrongOutput, leaving the file alone.

    The file's last utterance may be incomplete, so it is cut off and done again.
    """
    if not os.path.exists(path):
        return 0, utterances
    done = 0
    entries = _written(path, output_format, ranked and output_format != "json")
    for written, following in pairwise(chain(entries, [None])):
        assert written is not None
        utterance = next(utterances, None)
        # In CTM, an utterance with no words has no line.
        while output_format == "ctm" and utterance and not _is_output_of(utterance, written, ranked):
            utterance, done = next(utterances, None), done + 1
        if utterance is None or not _is_output_of(utterance, written, ranked):
            expected = "the inputs have ended" if utterance is None else f"the inputs have {utterance.id}"
            raise WrongOutput(f"{path}:{written.line}: it has {written.id} where {expected}")
        if following is None:
            os.truncate(path, written.offset)
            return done, chain([utterance], utterances)
        done += 1
    os.truncate(path, 0)
    return 0, utterances
