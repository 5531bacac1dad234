"""OpenFst's text format, and Kaldi's text archives, which add keys and a richer weight."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    parse_count,
    parse_score,
    shown,
    warn,
)
from lattice_earley.formats.head import NUMBER, Head
from lattice_earley.formats.kaldi.fst_finals import Finals, finish, without_paths
from lattice_earley.formats.registry import FLOAT
from lattice_earley.formats.symbols import words_of_tokens
from lattice_earley.lattice.assembly import Builder
from lattice_earley.lattice.lattice import Lattice

_WEIGHT = re.compile(rf"{FLOAT}(?:,{FLOAT}(?:,[\d_]*)?)?")

Rows = list[tuple[int, list[str]]]


def automaton_format(head: Head) -> str | None:
    """OpenFst text, or with keys Kaldi's. A few odd lines are left for the reader to complain of."""
    rows = [] if head.may_be_numerals else head.rows
    arcs = [row for row in rows if 3 <= len(row) <= 5 and row[0].isdigit() and row[1].isdigit()]
    finals = [row for row in rows if row[0].isdigit() and len(row) < 3 and _WEIGHT.fullmatch(row[-1])]
    keys = [row for row in rows if len(row) < 3 and not row[0].isdigit()]
    odd = len(rows) - len(arcs) - len(finals) - len(keys)
    if any("," in row[-1] and _WEIGHT.fullmatch(row[-1]) for row in arcs + finals) and 2 * odd < len(rows):
        return "kaldi"
    if not arcs:
        is_evident = ".fst" in head.name or any("Infinity" in row for row in finals)
        return "openfst" if rows and len(finals) == len(rows) and is_evident else None
    if 4 * odd > len(rows) or len(keys) > len(arcs) + len(finals):
        return None
    targets = {row[1] for row in arcs}
    if not any(row[0] in targets for row in finals + arcs) and (head.is_whole or len(targets) < 2):
        return None
    return "kaldi" if keys and keys[0] is rows[0] else "openfst"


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
