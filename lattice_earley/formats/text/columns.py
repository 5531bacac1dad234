"""Finding the separator and the columns of a table of hypotheses, from its heading or else its contents."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from lattice_earley.formats.head import NUMBER, Head, NotUnderstood
from lattice_earley.formats.opener import Stream, decode_guessing

BLANKS = " "
"""As a separator: any run of white space, with the words taking whatever the other columns leave."""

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
    "probability": r"p|prob|probability|post|posterior|conf|confidence|likelihood",
}
_ACOUSTIC, _LM = r"(?:am|ac|acoustic)(?:score|logprob)?", r"(?:lm|language|languagemodel)(?:score|logprob)?"
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
_THOUSANDS = re.compile(
    r"[-+]?\d{1,3}(?:([ ,'\xa0\u202f])\d{3})+\.\d+|[-+]?\d{1,3}(?:([ .'\xa0\u202f])\d{3})+,\d+"
)
_NO_ROW = re.compile(r"""[\s,;|"]*+|[\s:|+]*+[-=]{3}[-=\s:|+]*+|#(?:\s.*)?|```\w*\s*""")


class Columns(NamedTuple):
    separator: str
    words: int
    id: int | None = None
    """Without one, a list ends where the score rises, as in NeMo's beams."""
    score: int | None = None
    lm: int | None = None
    kind: str | None = None
    """What the heading says the scores are."""
    heading: tuple[str, ...] = ()
    skipped: int = 0
    """The lines before the first row."""
    width: int = 0
    """The number of columns, where the words may spread over several; else 0."""

    def cells(self, line: str) -> list[str]:
        cells = split_row(line, self.separator)
        if self.width and len(cells) != self.width:
            end = max(len(cells) - (self.width - 1 - self.words), self.words)
            cells[self.words : end] = [" ".join(cells[self.words : end])]
        return cells

    def rows(self, stream: Stream) -> Iterator[tuple[int, list[str]]]:
        """Each with its line. A heading may come again, as after `cat`."""
        lines = (decode_guessing(data, stream.source).replace("\ufeff", "") for data in stream.lines())
        for number, line in _records(lines, self.separator):
            if number > self.skipped and not _NO_ROW.fullmatch(line):
                cells = self.cells(line)
                if tuple(cells) != self.heading:
                    yield number, cells


def _records(lines: Iterable[str], separators: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, but joined where a quoted cell has line breaks."""
    opens = re.compile(f'(?:^|[{separators}])"(?:[^"]|"")*+$')
    closes = re.compile(f'(?:[^"{separators}]|"")*+"(?:[{separators}].*)?')
    held: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if held and closes.fullmatch(line):
            yield held[0][0], " ".join([*(text for _, text in held), line])
            held = []
            continue
        if held and (len(held) > _MOST_TITLE_LINES or re.search(f'["{separators}]', line)):
            yield from held  # the quote belongs to the words
            held = []
        if held or ('"' in line and line.count('"') % 2 and separators != BLANKS and opens.search(line)):
            held.append((number, line))
        else:
            yield number, line
    yield from held


def split_row(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return line.split()
    line = line.strip().strip("|") if separator == "|" else line
    if re.search(f'(?:^|[{separator}]) *"', line) and line.count('"') % 2 == 0 and len(line) < 100_000:
        try:
            padless = re.sub(f'" +(?=[{separator}]|$)', '"', line)
            return [
                cell.strip()
                for cell in next(
                    csv.reader([padless], delimiter=separator, skipinitialspace=True, strict=True)
                )
            ]
        except csv.Error:
            pass  # the quotes belong to the words
    return [cell.strip() for cell in line.split(separator)]


def plain_number(cell: str) -> str:
    """As Python reads it, from how a spreadsheet may have saved it."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if grouped := _THOUSANDS.fullmatch(cell):
        cell = cell.replace(grouped[1] or grouped[2], "")
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


@lru_cache(maxsize=1)
def find_columns(head: Head) -> Columns | None:
    """None if the lines are no table. Raises NotUnderstood for one whose columns cannot be told apart."""
    lines = head.text.replace("\ufeff", "").split("\n")[: None if head.is_whole else -1][:400]
    filled = [(number, line) for number, line in _records(lines, "\t;,") if not _NO_ROW.fullmatch(line)]
    for number, line in enumerate(lines[: filled[:_MOST_TITLE_LINES][-1][0]] if filled else (), 1):
        below = [text for at, text in filled if at > number]
        for separator in (*_SEPARATORS, BLANKS):
            if columns := _by_heading(line.lstrip("# "), separator, below, head):
                return columns._replace(skipped=number)
    for separator in _SEPARATORS:
        rows = [(number, split_row(line, separator)) for number, line in filled]
        # Titles, and a heading that says nothing to us, have no number.
        first = next(
            (k for k, (_, row) in enumerate(rows) if len(row) > 1 and any(map(_is_number, row))), None
        )
        if first is not None and first <= min(_MOST_TITLE_LINES, max(len(rows) - first, 1)):
            # A row whose score is faulty must get its error, not pass for a title.
            while (
                first
                and len(rows[first - 1][1]) == len(rows[first][1])
                and re.search(r"\d", rows[first - 1][1][0])
            ):
                first -= 1
            is_named = separator == "\t" or bool(re.search(r"\.(?:[ct]sv|nbest)", head.name))
            if columns := _by_contents([row for _, row in rows[first:]], separator, is_named, head):
                return columns._replace(skipped=rows[first][0] - 1)
    return _between_blanks([line.split() for _, line in filled], head)


def _is_number(cell: str) -> bool:
    return (
        bool(NUMBER.fullmatch(plain_number(cell))) and any(map(str.isdigit, cell)) or cell.lower() == "-inf"
    )


def _is_time(cell: str) -> bool:
    return "." in cell and _is_number(cell)


def _by_heading(line: str, separator: str, below: list[str], head: Head) -> Columns | None:
    heading = split_row(line, separator)
    names = [re.sub(r"[\W_]", "", _UNIT.sub("", cell[:80]).lower()) for cell in heading]

    def column(*patterns: str, besides: int | None = None) -> int | None:
        places = (
            k for pattern in patterns for k, name in enumerate(names) if name and re.fullmatch(pattern, name)
        )
        return next((place for place in places if place != besides), None)

    if (words := column(*_WORDS)) is None:
        if len(names) == 2 and separator != BLANKS and {column(*_ID), column(*_SCORES.values())} == {0, 1}:
            raise NotUnderstood(f"a table with no column of words; {_ADVICE}", head.source)
        return None
    id, lm = column(*_ID, besides=words), None
    kind, score = next(
        ((kind, at) for kind, p in _SCORES.items() if (at := column(p)) is not None), (None, None)
    )
    if score is None and (score := column(_ACOUSTIC)) is not None:
        lm = column(_LM)
    if len(names) == 1:
        is_heading = separator == "," and head.name.endswith((".csv", ".tsv"))
    elif separator == BLANKS:
        is_heading = score is not None and (id is not None or len(names) == 2) and len(names) <= 8
    else:
        widths = [len(split_row(row, separator)) >= len(names) for row in below]
        is_short = all(len(cell.split()) <= 3 for cell in heading)
        is_evident = (
            id is not None or score is not None or {"start", "end"} <= set(names) or separator == "\t"
        )
        is_heading = is_short and is_evident and 2 * sum(widths) >= len(widths)
    if not is_heading:
        return None
    # Words that hold the separator, and are not quoted, spread over more cells.
    width = len(names) if separator == BLANKS or words == len(names) - 1 else 0
    kind = (
        None
        if score is None or names[score] in ("score", "total", "conf", "confidence", "likelihood")
        else kind
    )
    if score is not None and names[score].startswith(("conf", "lik")):
        kind = "confidence"
    columns = Columns(separator, words, id, score, lm, kind, tuple(heading), width=width)
    if score is None and id is not None and len(names) > 2:
        rows = [row for row in map(columns.cells, below) if len(row) >= len(names)]
        numeric = [k for k in _score_candidates(rows, len(names)) if k not in (id, words)]
        if numeric and len({row[id] for row in rows}) < len(rows):
            raise NotUnderstood(
                f"a table with several rows for one id, but which column is the score? {_ADVICE}", head.source
            )
    return columns


_ADVICE = "name the columns id, score and words in its first line"


def _score_candidates(rows: Sequence[list[str]], width: int) -> list[int]:
    """The columns of numbers that are not mere counts."""
    return [k for k in _numeric(rows, width) if not all(row[k].isdigit() for row in rows)]


def _numeric(rows: Sequence[list[str]], width: int) -> list[int]:
    return [k for k in range(width) if rows and 4 * sum(_is_number(row[k]) for row in rows) >= 3 * len(rows)]


def _by_contents(all_rows: list[list[str]], separator: str, is_named: bool, head: Head) -> Columns | None:
    rows = [row for row in all_rows if len(row) > 1]
    if 4 * len(rows) < 3 * len(all_rows):
        return None
    if min(map(len, rows)) > _MOST_COLUMNS:
        return None
    # A hypothesis with no words may lack its cell.
    width = max(min(map(len, rows)), min(3, max(map(len, rows))))
    rows = [row + [""] * (width - len(row)) for row in rows]
    filled = [k for k in range(width) if any(row[k] for row in rows)]
    numeric, scores = _numeric(rows, width), _score_candidates(rows, width)
    phrases = [k for k in filled if k not in numeric and any(" " in row[k] for row in rows)]
    others = [k for k in filled if k not in scores]
    if not scores and is_named and 1 in numeric and len(filled) > 2 and filled[-1] > 1:
        scores, others = [numeric[-1] if numeric[-1] < filled[-1] else 1], [k for k in filled if k != 1]
    if not scores or not others:
        return None
    # "Yes, 3.5, please" is a sentence.
    is_negative = all(
        plain_number(row[scores[0]]).startswith(("-", "0")) for row in rows if _is_number(row[scores[0]])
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
    return Columns(separator, candidates[0], id, scores[0], width=candidates[0] + 1 if spreads else 0)


def _between_blanks(rows: list[list[str]], head: Head) -> Columns | None:
    """An id, perhaps a rank, a score and words; but "pay 3.5 dollars" and "treble -4 db" are sentences."""
    is_named = bool(re.search(r"\.(?:nbest|tsv)", head.name)) or head.options.format == "nbest"
    ranked = len(rows) > 1 and all(
        len(r) > 2 and r[1].isdigit() and re.fullmatch(r"-\d*\.\d+", r[2]) for r in rows
    )
    at = 1 + ranked
    scored = [row for row in rows if len(row) > at and _is_number(row[at])]
    has_words = any(word.isdigit() or not _is_number(word) for row in scored for word in row[at + 1 :])
    if (has_words or is_named) and rows and 4 * len(scored) >= 3 * len(rows):
        ids, scores = [row[0] for row in scored], [plain_number(row[at]) for row in scored]
        is_negative = all(score[0] == "-" or not float(score) for score in scores) and any(map(float, scores))
        has_fractions = any("." in row[at] or "-" in row[at] and "," in row[at] for row in scored)
        if not any(id.isalpha() and len(id) > 1 and not id.lower().startswith("utt") for id in ids):
            is_named |= is_negative or (
                has_fractions and not any(map(str.isalpha, ids)) and not _is_time(ids[0])
            )
        else:
            differ = len({tuple(row[at + 1 :]) for row in scored}) > 1
            is_named |= is_negative and differ and (has_fractions or len(set(ids)) < len(ids))
        if is_named:
            return Columns(BLANKS, at + 1, 0, at, width=at + 2)
    if len(rows) > 1 and all(re.fullmatch(r"-\d*\.\d+(?:e-?\d+)?", row[-1]) for row in rows):
        has_ids = all(re.search(r"\d", row[0]) and row[0][0] != "-" and len(row) > 1 for row in rows)
        if has_ids and len({row[0] for row in rows}) < len(rows):
            return Columns(BLANKS, 1, 0, 2, width=3)
    return Columns(BLANKS, 2, 0, 1, width=3) if head.options.format == "nbest" else None
