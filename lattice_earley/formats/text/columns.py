"""Finding the separator and the columns of a table of hypotheses, from its heading or else its contents."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from functools import lru_cache

from lattice_earley.formats.head import Head, NotUnderstood
from lattice_earley.formats.text.cells import (
    BLANKS,
    NO_ROW,
    Columns,
    is_number,
    plain_number,
    records,
    split_row,
)

RANK = "rank"
"""The kind of a list that has no scores, only an order."""

_SEPARATORS = ("\t", ";", ",", "|")
_MOST_TITLE_LINES, _MOST_COLUMNS = 10, 200
# In each, the likelier name comes first: beside a `hypothesis`, a `text` is the reference.
_WORDS = (
    r"(?:asr|best|nbest)?hyp(?:o|s|othesis|otheses)?(?:text|words)?|pred(?:iction|icted)?(?:text)?|candidate",
    r"words|text|transcript(?:ion)?|sentence|phrase|recogni[sz]ed(?:text)?|translation",
    r"output|result|utterance",
)
_ID = (
    r"(?:utt|utterance|sent|sentence|segment|seg|audio|recording|file|clip|sample)(?:id|key|name|no)|utt|id|key",
    r"utterance|(?:audio|wav)?(?:file)?(?:name|path)?|segment|recording|clip",
)
_SCORES = {
    "log": r"(?:total|asr|combined|final|hyp|beam|sequence)?(?:log)?score|total"
    r"|(?:avg|mean|total|sum)?(?:log|ln)(?:p|prob|probability|lik|like|likelihood|posterior)|ll",
    "log10": r"log10(?:p|prob|probability|score)?",
    "cost": r"(?:total)?cost|nll|neglog\w*",
    "probability": r"p|prob|probability|post|posterior",
    "confidence": r"conf|confidence|likelihood",  # a probability only if it stays within 0 and 1
}
_ACOUSTIC, _LM = r"(?:am|ac|acoustic)(?:score|logprob)?", r"(?:lm|language|languagemodel)(?:score|logprob)?"
_ADVICE = "name the columns id, score and words in its first line"
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


@lru_cache(maxsize=1)
def find_columns(head: Head) -> Columns | None:
    """None if the lines are no table. Raises NotUnderstood for one whose columns cannot be told apart."""
    lines = head.text.replace("\ufeff", "").split("\n")[: None if head.is_whole else -1][:400]
    filled = [(number, line) for number, line in records(lines, "\t;,") if not NO_ROW.fullmatch(line)]
    for number, line in enumerate(lines[: filled[:_MOST_TITLE_LINES][-1][0]] if filled else (), 1):
        below = [text for at, text in filled if at > number]
        for separator in (*_SEPARATORS, BLANKS):
            if columns := _by_heading(line.lstrip("# "), separator, below, head):
                return columns._replace(skipped=number)
    for separator in _SEPARATORS:
        rows = [(number, split_row(line, separator)) for number, line in filled]
        first = _first_row([row for _, row in rows])
        if first is not None and (columns := _by_contents([row for _, row in rows[first:]], separator, head)):
            return columns._replace(skipped=rows[first][0] - 1)
    return _between_blanks([line.split() for _, line in filled], head)


def _first_row(rows: list[list[str]]) -> int | None:
    """Titles, and a heading that says nothing to us, have no number."""
    first = next((k for k, row in enumerate(rows) if len(row) > 1 and any(map(is_number, row))), None)
    if first is None or first > min(_MOST_TITLE_LINES, max(len(rows) - first, 1)):
        return None
    # A row whose score is faulty must get its error, not pass for a title.
    while first and len(rows[first - 1]) == len(rows[first]) and re.search(r"\d", rows[first - 1][0]):
        first -= 1
    return first


def _by_heading(line: str, separator: str, below: list[str], head: Head) -> Columns | None:
    heading = split_row(line, separator)
    names = [re.sub(r"[\W_]", "", _UNIT.sub("", cell[:80]).lower()) for cell in heading]

    def column(*patterns: str, besides: int | None = None) -> int | None:
        places = (k for p in patterns for k, name in enumerate(names) if name and re.fullmatch(p, name))
        return next((place for place in places if place != besides), None)

    words, score = column(*_WORDS), column(*_SCORES.values())
    id, kind, lm = column(*_ID, besides=words), None, None
    if words is None:
        if separator != BLANKS and len(names) == 2 and {id, score} == {0, 1}:
            raise NotUnderstood(f"a table with no column of words; {_ADVICE}", head.source)
        return None
    if score is not None and names[score] not in ("score", "total"):
        kind = next(kind for kind, pattern in _SCORES.items() if re.fullmatch(pattern, names[score]))
    elif score is None and (score := column(_ACOUSTIC)) is not None:
        lm = column(_LM)
    # Words that hold the separator, and are not quoted, spread over more cells.
    width = len(names) if separator == BLANKS or words == len(names) - 1 else 0
    columns = Columns(separator, words, id, score, lm, kind, tuple(heading), width=width)
    if not _is_heading(columns, below, head):
        return None
    if score is None and id is not None:
        rows = [row for row in map(columns.cells, below) if len(row) >= len(names)]
        if set(_score_candidates(rows, len(names))) - {id, words} and len({row[id] for row in rows}) < len(
            rows
        ):
            cause = "a table with several rows for one id, and no column known as their scores"
            raise NotUnderstood(f"{cause}; {_ADVICE}", head.source)
        if (rank := column("rank|n|nbest")) is not None and rows:
            return columns._replace(score=rank, kind=RANK)
    return columns


def _is_heading(columns: Columns, below: list[str], head: Head) -> bool:
    """Rather than a sentence that has such words."""
    heading, separator = columns.heading, columns.separator
    if len(heading) == 1:
        return separator == "," and head.name.endswith((".csv", ".tsv"))
    rows = [split_row(line, separator) for line in below]
    if separator == BLANKS:
        has_numbers = 2 * sum(any(map(is_number, row)) for row in rows) >= len(rows)
        is_named = columns.score is not None and (columns.id is not None or len(heading) == 2)
        return is_named and has_numbers and len(heading) <= 8
    is_named = columns.id is not None or columns.score is not None or {"start", "end"} <= set(heading)
    is_short = all(len(cell.split()) <= 3 for cell in heading)
    is_filled = 2 * sum(len(row) >= len(heading) for row in rows) >= len(rows)
    return (is_named or separator == "\t") and is_short and is_filled


def _score_candidates(rows: Sequence[list[str]], width: int) -> list[int]:
    """The columns of numbers that are not mere counts."""
    return [k for k in _numeric(rows, width) if not all(row[k].isdigit() for row in rows)]


def _numeric(rows: Sequence[list[str]], width: int) -> list[int]:
    return [k for k in range(width) if rows and 4 * sum(is_number(row[k]) for row in rows) >= 3 * len(rows)]


def _by_contents(all_rows: list[list[str]], separator: str, head: Head) -> Columns | None:
    """A column of numbers has the scores; of the others, the first has ids, and one with blanks words."""
    is_named = separator == "\t" or bool(re.search(r"\.(?:[ct]sv|nbest)", head.name))
    rows = [row for row in all_rows if len(row) > 1]
    if 4 * len(rows) < 3 * len(all_rows) or min(map(len, rows)) > _MOST_COLUMNS:
        return None
    # A hypothesis with no words may lack its cell.
    width = max(min(map(len, rows)), min(3, max(map(len, rows))))
    rows = [row + [""] * (width - len(row)) for row in rows]
    filled = [k for k in range(width) if any(row[k] for row in rows)]
    numeric, scores = _numeric(rows, width), _score_candidates(rows, width)
    phrases = [k for k in filled if k not in numeric and any(" " in row[k] for row in rows)]
    others, kind = [k for k in filled if k not in scores], None
    if not scores and is_named and 1 in numeric and len(filled) > 2 and filled[-1] > 1:
        # Whole numbers will do where the scores usually are, or after a rank.
        scores = [2 if 2 in numeric and filled[-1] > 2 else 1]
        others = [k for k in filled if k not in scores]
        kind = RANK if _counts_up([(row[0], row[scores[0]]) for row in rows]) else None
    if not scores or not others:
        return None
    # "Yes, 3.5, please" is a sentence.
    is_negative = all(
        plain_number(row[scores[0]]).startswith(("-", "0")) for row in rows if is_number(row[scores[0]])
    )
    if not is_named and not (is_negative and (len(rows) > 1 or len(others) > 1 and others[0] not in phrases)):
        return None
    texts = [k for k in others if k not in numeric]
    id = others[0] if len(others) > 1 else None
    if len(texts) > 1 and id in phrases and len(phrases) == 1 and id < scores[0] and texts[-1] > scores[0]:
        # Which repeats from row to row is the id.
        id = min(texts, key=lambda k: len({row[k] for row in rows}))
    candidates = (
        [k for k in phrases if k != id]
        or [k for k in texts if k != id]
        or [k for k in others if k != id][-1:]
    )
    spreads = not any(k != id for k in phrases) and max(scores) < candidates[0]
    if len(scores) > 1 or (len(candidates) > 1 and not spreads):
        raise NotUnderstood(f"a table whose columns cannot be told apart; {_ADVICE}", head.source)
    spreads |= separator != "\t" and candidates[0] == width - 1
    return Columns(
        separator, candidates[0], id, scores[0], kind=kind, width=candidates[0] + 1 if spreads else 0
    )


def _counts_up(rows: list[tuple[str, str]]) -> bool:
    """Whether the cells number the rows of each id, and some id has several."""
    runs = [[cell for _, cell in run] for _, run in itertools.groupby(rows, lambda row: row[0])]
    first = int(runs[0][0] != "0")
    return len(runs) < len(rows) and all(run == [str(first + k) for k in range(len(run))] for run in runs)


def _between_blanks(rows: list[list[str]], head: Head) -> Columns | None:
    """An id, perhaps a rank, a score and words; but "pay 3.5 dollars" and "treble -4 db" are sentences."""
    is_named = bool(re.search(r"\.(?:nbest|tsv)", head.name)) or head.options.format == "nbest"
    ranked = len(rows) > 1 and all(
        len(r) > 2 and r[1].isdigit() and re.fullmatch(r"-\d*\.\d+", r[2]) for r in rows
    )
    at = 1 + ranked
    scored = [row for row in rows if len(row) > at and is_number(row[at])]
    has_words = any(word.isdigit() or not is_number(word) for row in scored for word in row[at + 1 :])
    if (has_words or is_named) and rows and 4 * len(scored) >= 3 * len(rows):
        ids, scores = [row[0] for row in scored], [plain_number(row[at]) for row in scored]
        is_negative = all(score[0] == "-" or not float(score) for score in scores) and any(map(float, scores))
        has_fractions = any("." in row[at] or "-" in row[at] and "," in row[at] for row in scored)
        if not any(id.isalpha() and len(id) > 1 and not id.lower().startswith("utt") for id in ids):
            is_named |= is_negative or (
                has_fractions and not any(map(str.isalpha, ids)) and not ("." in ids[0] and is_number(ids[0]))
            )
        else:
            differ = len({tuple(row[at + 1 :]) for row in scored}) > 1
            is_named |= is_negative and differ and (has_fractions or len(set(ids)) < len(ids))
        if is_named:
            return Columns(BLANKS, at + 1, 0, at, width=at + 2)
    # Or else an id, words and a score.
    if len(rows) > 1 and all(re.fullmatch(r"-\d*\.\d+(?:e-?\d+)?", row[-1]) for row in rows):
        has_ids = all(re.search(r"\d", row[0]) and row[0][0] != "-" and len(row) > 1 for row in rows)
        if has_ids and len({row[0] for row in rows}) < len(rows):
            return Columns(BLANKS, 1, 0, 2, width=3)
    # With no ids, only falling fractions beside different words are scores.
    for place, columns in (
        (0, Columns(BLANKS, 1, None, 0, width=2)),
        (-1, Columns(BLANKS, 0, None, 1, width=2)),
    ):
        if len(rows) > 1 and all(re.fullmatch(r"-\d*\.\d+", row[place]) for row in rows):
            texts = [columns.cells(" ".join(row))[columns.words] for row in rows]
            if (
                float(rows[0][place]) > float(rows[1][place])
                and texts[0] != texts[1]
                and re.search(r"[^\W\de]", texts[0])
            ):
                return columns
    return Columns(BLANKS, 2, 0, 1, width=3) if head.options.format == "nbest" else None
