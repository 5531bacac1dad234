"""OpenFst's text format, and Kaldi's text archives, which add keys and a richer weight."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import (
    Entry,
    ReadOptions,
    faulty,
    file_id,
    parse_count,
    parse_score,
    ready,
    shown,
    split_fields,
    warn,
)
from lattice_earley.formats.head import Head
from lattice_earley.formats.kaldi import fst_scanner as scanner
from lattice_earley.formats.kaldi.rows import AUTOMATON, ROW, assemble, renumbered
from lattice_earley.formats.opener import decode_guessing, decode_lines
from lattice_earley.formats.registry import FLOAT
from lattice_earley.formats.scanning import tokens_at
from lattice_earley.formats.symbols import WordTable
from lattice_earley.lattice.lattice import SILENT, unchecked

_WEIGHT = re.compile(rf"{FLOAT}(?:,{FLOAT}(?:,[\d_]*)?)?")
_LABELS_OF_KIND = {None: 0, "acceptor": 1, "transducer": 2}


def automaton_format(head: Head) -> str | None:
    """OpenFst text, or with keys Kaldi's. A few odd lines are left for the reader to complain of."""
    # So many lines in order of their first number, from 0, are arcs whatever follows.
    sources = [int(row[0]) for row in head.rows if 3 <= len(row) <= 5 and re.fullmatch("[0-9]{1,9}", row[0])]
    is_long = (
        not head.is_whole
        and sources[:1] == [0]
        and sources == sorted(sources)
        and len(sources) == len(head.rows)
    )
    rows = [] if head.may_be_numerals and not is_long else head.rows
    arcs = [row for row in rows if 3 <= len(row) <= 5 and row[0].isdigit() and row[1].isdigit()]
    finals = [row for row in rows if row[0].isdigit() and len(row) < 3 and _WEIGHT.fullmatch(row[-1])]
    keys = [row for row in rows if len(row) < 3 and not row[0].isdigit()]
    odd = len(rows) - len(arcs) - len(finals) - len(keys)
    if any("," in row[-1] and _WEIGHT.fullmatch(row[-1]) for row in arcs + finals) and 2 * odd < len(rows):
        # "2 1,000" is a sentence.
        return "kaldi" if arcs or (keys and keys[0] is rows[0]) else None
    if not arcs:
        if rows and head.is_named_as_archive and re.fullmatch(r"(?:\s*+\S++ ?\n(?:\d.*\n)?\n)++", head.text):
            return "kaldi"
        is_evident = ".fst" in head.name or any("Infinity" in row for row in finals)
        return "openfst" if rows and len(finals) == len(rows) and is_evident else None
    if 4 * odd > len(rows) or len(keys) > len(arcs) + len(finals):
        return None
    targets = {row[1] for row in arcs}
    if (
        not any(row[0] in targets for row in finals + arcs)
        and (head.is_whole or len(targets) < 2)
        and not is_long
    ):
        return None
    # A lone number could be a start state that is final, but then its arcs would follow.
    has_numeric_key = len(rows[0]) == 1 and (head.is_named_as_archive or rows[0][0] != arcs[0][0])
    has_numeric_key |= len(rows[0]) == 1 and head.lines[0].endswith(" ") and "\n\n" in head.text
    return "kaldi" if has_numeric_key or (keys and keys[0] is rows[0]) else "openfst"


def read_pieces(data: bytes, pieces: np.ndarray, line: int, source: str, words: WordTable) -> Iterator[Entry]:
    """An entry for each piece of `data`, which ends with a newline and has `line` lines before it."""
    options = words.options
    size = data.count(b"\n", 0, pieces["end"][-1])
    most_tokens = min(4 * size, len(data) // 2) + 1
    table, spans = np.zeros(2 << most_tokens.bit_length(), np.int32), np.empty((most_tokens, 2), np.int32)
    rows, automata = np.empty(size, ROW), np.zeros(len(pieces), AUTOMATON)
    verdicts = np.zeros(len(pieces), scanner.VERDICT)
    verdicts["labels"] = _LABELS_OF_KIND[options.fst_kind]
    arguments = scanner.room_for_fields(), table, spans, np.zeros(most_tokens, np.int32)
    scanner.read_pieces(np.frombuffer(data, np.uint8), pieces, *arguments, rows, automata, verdicts)
    rows = rows[: automata["end_row"][-1]]
    _to_scores(rows, automata, verdicts, options.scores or "cost")
    used, tokens = renumbered(rows[options.side], silent=-1)
    names = decode_lines(tokens_at(data, spans[used]), source)
    if "0" in names and "<eps>" not in names:
        tokens[tokens == names.index("0")] = SILENT
    made = assemble(rows, automata, tokens, names, options.lattice_frame_shift)
    for (key, begin, _, before), (fault, fault_line, weights, labels, is_guess), fields in zip(
        pieces.tolist(), verdicts.tolist(), made
    ):
        id = " ".join(split_fields(decode_guessing(data[key:begin], source).strip("\n"))).replace("\xa0", " ")
        # In an archive Kaldi writes two labels, and leaves out weights that are zero.
        is_kaldi = weights == 2 or (bool(id) and not weights and options.scores is None)
        try:
            if fault or isinstance(fields, str):
                faulty_line = data[begin:].split(b"\n", fault_line - before)[fault_line - before - 1]
                cause = _cause(
                    fault, split_fields(faulty_line.decode(errors="replace")), labels, weights, options
                )
                raise InputError(cause, source, line + fault_line)
            if weights == 2 and options.scores not in (None, "cost"):
                raise InputError("--scores does not apply to Kaldi's lattices, whose weights are costs")
            if is_guess and not (id and labels == 2):
                guess = "a transducer without weights" if labels == 2 else "an acceptor with weights"
                warn(source, f"four columns are ambiguous, and were read as {guess}; --fst-kind settles it")
            fields["words"] = words.of_tokens(fields["words"])
        except InputError as error:
            yield faulty(id or file_id(source), error, source)
            continue
        fields["id"], fields["source"] = id or file_id(source), source
        fields["producer"] = "kaldi" if is_kaldi else "openfst"
        yield Entry(fields["id"], ready, unchecked(fields), source, line + before + 1)


def _to_scores(rows: np.ndarray, automata: np.ndarray, verdicts: np.ndarray, kind: str) -> None:
    """From numbers as written to natural logs. The verdict falls on one that gives none."""
    for name in ("acoustic", "lm"):
        written = rows[name]
        with np.errstate(all="ignore"):
            if kind == "cost" or name == "lm":
                scores = 0.0 - written
            else:
                scores = (
                    np.log(written)
                    if kind == "probability"
                    else written * (math.log(10) if kind == "log10" else 1)
                )
        scores[np.isnan(written)] = 0.0
        if not (scores < math.inf).all():
            (bad,) = (~(scores < math.inf)).nonzero()
            owners, first = np.unique(np.searchsorted(automata["end_row"], bad, "right"), return_index=True)
            verdicts["fault"][owners], verdicts["fault_line"][owners] = (
                scanner.BAD_WEIGHT,
                rows["line"][bad[first]],
            )
        rows[name] = scores


def _cause(fault: int, row: list[str], labels: int, weights: int, options: ReadOptions) -> str:
    if fault == scanner.NO_FINAL:
        return "there is no final state; is the file truncated?"
    if fault == scanner.BAD_COLUMNS:
        return f"{len(row)} columns, where the other arcs have {2 + labels} and a weight"
    try:
        for state in row[: 2 if len(row) > 2 else 1]:
            parse_count(state, "a state")
        numbers = "".join(row[-1:]).split(",")
        if weights < 2 or 2 <= len(numbers) <= 3:
            for number in numbers[:2] if weights == 2 else row[-1:]:
                parse_score(number, options.scores or "cost")
    except ValueError as error:
        return str(error)
    wanted = "graph,acoustic or graph,acoustic,id_id_id" if weights == 2 else "a number"
    return f"a weight should be {wanted}, not {shown(''.join(row[-1:]))}"


def warn_if_cut(entry: Entry) -> None:
    """For the last lattice of a file that lacks its closing line."""
    lattice = entry.data
    if entry.read is ready and 1 < len({*lattice.sources.tolist(), lattice.end}) < lattice.n_states:
        warn(entry.source, f"{entry.id} ends abruptly, with states that lead nowhere; is the file truncated?")
