"""The compiled scanner for OpenFst's text, and for Kaldi's, which adds keys and a richer weight."""

import math

import numpy as np

from lattice_earley.core.accelerate import lean_kernel, subroutine
from lattice_earley.core.arrays import Bytes, Ints
from lattice_earley.formats.kaldi.rows import FINAL
from lattice_earley.formats.scanning import NEWLINE, SPACE, byte_at, intern, is_digit, number_at

PIECE = np.dtype([(name, "i8") for name in ("key", "begin", "end", "line")])
"""Where one automaton's key line and its other lines lie, and how many lines precede those others."""
VERDICT = np.dtype([(name, "i8") for name in ("fault", "fault_line", "weights", "labels", "is_guess")])
"""What an automaton's lines showed: how many numbers a weight has, or 0, and how many labels an arc has."""
BAD_STATE, BAD_COLUMNS, BAD_WEIGHT, NO_FINAL = range(1, 5)

_MOST_FIELDS = 5
_BEGIN, _END = 0, 1
_COMMA, _UNDERSCORE, _ZERO, _TAB, _RETURN, _LESS = b",_0\t\r<"
_MOST_DIGITS = 18
_EPS = np.frombuffer(b"<eps>", np.uint8)


def room_for_fields() -> Ints:
    return np.zeros((_MOST_FIELDS, 2), np.int64)


@subroutine
def _split_line(data: Bytes, at: int, fields: Ints) -> tuple[int, int]:
    """The number of fields, and where the next line begins. Any beyond the fifth take its place."""
    count = 0
    while byte_at(data, at) != NEWLINE:
        if byte_at(data, at) == SPACE or _TAB <= byte_at(data, at) <= _RETURN:
            at += 1
            continue
        slot = min(count, _MOST_FIELDS - 1)
        fields[slot, _BEGIN] = at
        while byte_at(data, at) > SPACE or not (
            byte_at(data, at) == SPACE or _TAB <= byte_at(data, at) <= _RETURN
        ):
            at += 1
        fields[slot, _END], count = at, count + 1
    return count, at + 1


@subroutine
def _is_whole(data: Bytes, begin: int, end: int) -> bool:
    at = begin
    while is_digit(byte_at(data, at)):
        at += 1
    return at == end and end - begin <= _MOST_DIGITS


@lean_kernel
def find_pieces(data: Bytes, fields: Ints, pieces: np.ndarray) -> int:
    """Cut an archive at its keys, until `pieces` is full. The last one found runs to the end of `data`.

    An entry is a key line, then arcs and final states, then a blank line. `data` ends with a newline.
    """
    at = line = found = 0
    after_blank, has_final = True, False
    while at < len(data):
        count, following = _split_line(data, at, fields)
        is_key = False
        if 0 < count < 3 and not _is_whole(data, fields[0, _BEGIN], fields[0, _END]):
            is_key = after_blank or (has_final and count == 1)
        elif count == 1 and after_blank:
            # A number alone is a final state, unless it stands where and as Kaldi writes a key.
            is_key = not found or byte_at(data, following - 2) == SPACE
            is_key |= has_final and following < len(data) and byte_at(data, following) > SPACE
        if is_key or (count and not found):
            if found:
                pieces[found - 1]["end"] = at
            piece = pieces[found]
            piece["key"], piece["begin"], piece["line"] = at, following if is_key else at, line + is_key
            found, has_final = found + 1, False
            if found == len(pieces):
                break
        has_final |= 0 < count < 3 and not is_key
        at, line, after_blank = following, line + 1, count == 0
    if found:
        pieces[found - 1]["end"] = len(data)
    return found


@subroutine
def _weight(data: Bytes, begin: int, end: int) -> tuple[int, float, float, int]:
    """How many numbers it has, or 0 if it is no weight; these; and how many transition ids follow."""
    first, at = number_at(data, begin)
    if first == first and at == end:
        return 1, first, 0.0, 0
    if first != first or byte_at(data, at) != _COMMA:
        return 0, 0.0, 0.0, 0
    second, at = number_at(data, at + 1)
    frames = int(at + 1 < end)
    if at < end and byte_at(data, at) == _COMMA:
        at += 1
        while is_digit(byte_at(data, at)) or byte_at(data, at) == _UNDERSCORE:
            frames += byte_at(data, at) == _UNDERSCORE
            at += 1
    return 2, first, second if at == end else math.nan, frames


@subroutine
def _same(data: Bytes, begin: int, end: int, other: Bytes, at: int) -> bool:
    while begin < end and byte_at(data, begin) == byte_at(other, at):
        begin, at = begin + 1, at + 1
    return begin == end


@subroutine
def _judge(data: Bytes, at: int, end: int, fields: Ints, verdict: np.ndarray) -> None:
    """Four columns are an acceptor's with a weight, or a transducer's without."""
    arcs = two_labels = same = wordy = whole_inputs = whole_outputs = columns = 0
    while at < end:
        count, at = _split_line(data, at, fields)
        numbers = 0
        if count == 2 or count > 3:
            last = min(count, _MOST_FIELDS) - 1
            numbers = _weight(data, fields[last, _BEGIN], fields[last, _END])[0]
            if numbers == 2 or count != 4 or not _is_whole(data, fields[last, _BEGIN], fields[last, _END]):
                verdict["weights"] = max(verdict["weights"], numbers)
        if count < 3:
            continue
        arcs, two_labels = arcs + 1, two_labels + (count - (numbers == 2) > 3)
        if count != 4:
            columns = columns or count
        elif numbers < 2:
            begin, stop, other = fields[2, _BEGIN], fields[2, _END], fields[3, _BEGIN]
            same += stop - begin == fields[3, _END] - other and _same(data, begin, stop, data, other)
            wordy += numbers == 0
            whole_inputs += _is_whole(data, begin, stop)
            whole_outputs += _is_whole(data, other, fields[3, _END])
    if verdict["weights"] == 2:
        verdict["labels"] = 1 + (2 * two_labels > arcs)
    elif verdict["labels"]:
        pass  # it was given
    elif columns:
        verdict["labels"] = 1 + (columns > 4)
    elif same == arcs or whole_outputs < arcs:
        verdict["labels"] = 1 + (
            same == arcs or 2 * wordy > arcs or (wordy > 0 and wordy + whole_outputs == arcs)
        )
    else:
        verdict["labels"], verdict["is_guess"] = 1 + (whole_inputs == arcs), 1


@lean_kernel
def read_pieces(
    data: Bytes,
    pieces: np.ndarray,
    fields: Ints,
    table: Ints,
    spans: Ints,
    numbering: Ints,
    rows: np.ndarray,
    automata: np.ndarray,
    verdicts: np.ndarray,
) -> int:
    """Fill the rows, with each weight's numbers as they are written or NaN for none, and count the tokens.

    States are numbered as they appear, so the first is the start: `numbering` runs on from one automaton
    to the next, and holds for each token one more than the number that it last had as a state.
    """
    n_rows = n_tokens = n_states = 0
    for number in range(len(pieces)):
        piece, verdict, first_row, first_state = pieces[number], verdicts[number], n_rows, n_states
        _judge(data, piece["begin"], piece["end"], fields, verdict)
        at, line, columns, has_final = piece["begin"], piece["line"], 2 + verdict["labels"], False
        while at < piece["end"] and not verdict["fault"]:
            count, at = _split_line(data, at, fields)
            line += 1
            if not count:
                continue
            row, width = rows[n_rows], columns if count > 2 else 1
            row["target"], row["frames"], row["line"], verdict["fault_line"] = FINAL, 0, line, line
            row["input"] = row["output"] = -1
            row["acoustic"] = row["lm"] = math.nan
            n_rows, has_final = n_rows + 1, has_final or count < 3
            if not width <= count <= width + 1:
                verdict["fault"] = BAD_COLUMNS
                break
            for column in range(width):
                token = intern(data, fields[column, _BEGIN], fields[column, _END], table, spans, n_tokens)
                n_tokens = max(n_tokens, token + 1)
                if column > 1:
                    row["output"] = token
                    if column == 2:
                        row["input"] = token
                    continue
                if numbering[token] <= first_state:
                    n_states += 1
                    numbering[token] = n_states
                    if not _is_whole(data, fields[column, _BEGIN], fields[column, _END]):
                        verdict["fault"] = BAD_STATE
                if column:
                    row["target"] = numbering[token] - 1 - first_state
                else:
                    row["source"] = numbering[token] - 1 - first_state
            if count > width:
                numbers, first, second, frames = _weight(data, fields[width, _BEGIN], fields[width, _END])
                if numbers != max(verdict["weights"], 1) or second != second:
                    verdict["fault"] = BAD_WEIGHT
                # Kaldi has the acoustic cost second.
                row["acoustic"], row["lm"] = (second, first) if numbers == 2 else (first, math.nan)
                row["frames"] = frames
            if width == 4 and verdict["weights"] == 2:
                # A transition id as the input label is one frame.
                begin, end = fields[2, _BEGIN], fields[2, _END]
                is_zero = end - begin == 1 and byte_at(data, begin) == _ZERO
                row["frames"] = not (
                    is_zero or (end - begin == len(_EPS) and _same(data, begin, end, _EPS, end - end))
                )
        if n_rows > first_row and not has_final and not verdict["fault"]:
            verdict["fault"] = NO_FINAL
        if verdict["fault"]:
            n_rows = first_row
        automata[number]["end_row"], automata[number]["n_states"] = n_rows, n_states - first_state
    return n_tokens
