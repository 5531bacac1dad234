"""OpenFst's text format, and Kaldi's text archives, which add keys and a richer weight."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    failed,
    file_id,
    parse_count,
    parse_score,
    shown,
    warn,
)
from lattice_earley.formats.inputs.detection import NUMBER
from lattice_earley.formats.kaldi.fst_finals import Finals, finish, without_paths
from lattice_earley.formats.opener import Stream, check_size, decode_guessing
from lattice_earley.formats.symbols import words_of_tokens
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice

Rows = list[tuple[int, list[str]]]


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    yield Entry(file_id(stream.source), read, stream.read_all(), stream.source, 1)


def split_archive(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """Each entry is a key line, then arcs and final states, then a blank line."""
    key, first, lines, size = None, 1, list[bytes](), 0
    after_blank, has_final, is_empty, failure = True, False, True, None

    def all_lines() -> Iterator[bytes]:
        nonlocal failure
        try:
            yield from stream.lines()
        except InputError as error:
            failure = error
        yield b""

    def entry() -> Entry:
        name = file_id(stream.source) if key is None else key
        return Entry(name, read, b"\n".join(lines), stream.source, first)

    for number, (line, following) in enumerate(itertools.pairwise(all_lines()), 1):
        fields = line.split()
        if 0 < len(fields) < 3 and _is_key(
            line, fields, following, after_blank, has_final, key is None and is_empty
        ):
            if key is not None or not is_empty:
                yield entry()
            key = " ".join(decode_guessing(field, stream.source) for field in fields).replace("\xa0", " ")
            first, lines, size, has_final, is_empty = number + 1, [], 0, False, True
        else:
            lines.append(line)
            size += len(line) + 1
            check_size(size, stream.source)
            if fields:
                has_final, is_empty = has_final or len(fields) < 3, False
        after_blank = not fields
    if failure is None and not lines:
        failure = InputError("truncated: nothing follows the key", stream.source, first - 1)
    if failure is None or (after_blank and has_final):
        yield entry()
        key = None
    if failure is not None:
        yield failed(key or file_id(stream.source), failure)


def _is_key(
    line: bytes, fields: list[bytes], following: bytes, after_blank: bool, has_final: bool, first: bool
) -> bool:
    if not fields[0].isdigit():
        return after_blank or (has_final and len(fields) == 1)
    # A number alone is a final state, unless it stands where and as Kaldi writes a key.
    if len(fields) > 1 or not after_blank:
        return False
    return first or line.endswith(b" ") or (has_final and bool(following.strip()))


def read(entry: Entry, options: ReadOptions) -> Lattice:
    rows = list(entry.numbered_lines())
    if not rows:
        return without_paths(entry)
    is_kaldi = any(
        "," in row[-1] and NUMBER.fullmatch(row[-1].partition(",")[0]) for _, row in rows if len(row) != 3
    )
    has_two_labels = _has_two_labels(rows, is_kaldi, entry, options)
    n_columns = 3 + has_two_labels
    word_column = 3 if has_two_labels and options.side == "output" else 2
    arcs, frames, finals = Builder(), [], dict[int, tuple[float, float, int]]()
    states: dict[str, int] = {}

    def state(name: str) -> int:
        if name not in states:
            parse_count(name, "a state")
            states[name] = len(states)
        return states[name]

    weight = _kaldi_weight if is_kaldi else _plain_weight
    for number, row in rows:
        try:
            if len(row) < 3:
                finals[state(row[0])] = weight(row[1]) if len(row) == 2 else (0.0, 0.0, 0)
                continue
            if not n_columns <= len(row) <= n_columns + 1:
                raise ValueError(f"{len(row)} columns, where the other arcs have {n_columns} and a weight")
            acoustic, lm, length = weight(row[-1]) if len(row) > n_columns else (0.0, 0.0, 0)
            arcs.add(state(row[0]), state(row[1]), row[word_column], acoustic, lm)
            # Each transition id is one frame: in the weight, or else as the input label.
            frames.append(row[2] not in ("0", "<eps>") if has_two_labels else length)
        except ValueError as error:
            raise entry.error(str(error), number) from None
    if not finals:
        raise entry.error("there is no final state; is the file truncated?", rows[-1][0])
    lattice = arcs.lattice(len(states), 0, 0, producer="kaldi" if is_kaldi else "openfst")
    if not entry.data.endswith(b"\n") and len({*lattice.sources.tolist(), *finals}) < len(states):
        warn(entry.source, f"{entry.id} ends abruptly, with states that lead nowhere; is the file truncated?")
    lattice = replace(lattice, words=words_of_tokens(lattice.words, options))
    acoustic_ends, lm_ends, lengths = np.array(list(finals.values())).T
    ends = Finals(np.array(list(finals)), acoustic_ends, lm_ends, lengths)
    return finish(lattice, ends, np.array(frames) if is_kaldi else None, entry, options)


def _plain_weight(text: str) -> tuple[float, float, int]:
    return parse_score(text, "cost"), 0.0, 0


def _kaldi_weight(text: str) -> tuple[float, float, int]:
    """Acoustic and graph scores, and the number of frames."""
    parts = text.split(",")
    ids = parts[2] if len(parts) == 3 else ""
    if not 2 <= len(parts) <= 3 or (ids and not ids.replace("_", "").isdigit()):
        raise ValueError(f"a weight should be graph,acoustic or graph,acoustic,id_id_id, not {shown(text)}")
    try:
        acoustic, graph = float(parts[1]), float(parts[0])
    except ValueError:
        acoustic = graph = math.nan
    if not math.isfinite(acoustic + graph):
        acoustic, graph = -parse_score(parts[1], "cost"), -parse_score(parts[0], "cost")
    return 0.0 - acoustic, 0.0 - graph, ids.count("_") + 1 if ids else 0


def _has_two_labels(rows: Rows, is_kaldi: bool, entry: Entry, options: ReadOptions) -> bool:
    """Four columns are an acceptor's with a weight, or a transducer's without."""
    arcs = [row for _, row in rows if len(row) > 2]
    if is_kaldi:
        return 2 * sum(len(row) - ("," in row[-1]) > 3 for row in arcs) > len(arcs)
    if options.fst_kind:
        return options.fst_kind == "transducer"
    for row in arcs:
        if len(row) != 4:
            return len(row) > 4
    if all(row[2] == row[3] for row in arcs) or 2 * sum(not NUMBER.fullmatch(row[3]) for row in arcs) > len(
        arcs
    ):
        return True
    if not all(row[3].isdigit() for row in arcs):
        return any(
            not NUMBER.fullmatch(row[3]) and row[3].isalpha() and row[3].lower() != "nan" for row in arcs
        )
    two_labels = all(row[2].isdigit() for row in arcs)
    guess = "a transducer without weights" if two_labels else "an acceptor with weights"
    warn(entry.source, f"four columns are ambiguous, and were read as {guess}; --fst-kind settles it")
    return two_labels
