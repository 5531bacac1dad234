"""The JSON of recognisers: Vosk, Whisper and its kin, Azure, Google, Deepgram, NeMo's manifests and our own.

They differ in names more than in shape: a result has a text, or alternatives, or holds other results.
"""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import Entry, ReadOptions, failed, file_id, parse_score, shown, warn
from lattice_earley.formats.head import NUMBER, Head
from lattice_earley.formats.opener import MAX_LINE, Stream, decode_guessing
from lattice_earley.formats.text import sentences
from lattice_earley.formats.text.hypotheses import MAX_ROWS, UNSCORED, Hypotheses, timed_path
from lattice_earley.lattice.assembly import union
from lattice_earley.lattice.lattice import Lattice

# Keys in lower case with no underscores, the preferred first.
_ALTERNATIVES = (
    "alternatives",
    "alternative",
    "nbest",
    "nbests",
    "hypotheses",
    "hyps",
    "beams",
    "transcripts",
)
_PARTS = ("segments", "transcription", "recognizedphrases", "results", "channels", "utterances", "result")
_TEXT: tuple[str, ...] = (
    "predtext",
    "lexical",
    "hypothesis",
    "hyp",
    "text",
    "transcript",
    "transcription",
    "sentence",
)
_TEXT += ("displaytext", "display", "words")
_SCORE = (
    "score",
    "logprob",
    "logprobability",
    "avglogprob",
    "confidence",
    "probability",
    "prob",
    "posterior",
)
_ID = ("uttid", "utteranceid", "utt", "key", "audiofilepath", "filename", "file", "id")

_OPENING = re.compile(r'\s*+(?:\{\s*+["}]|\[\s*+(?:\{|"(?:[^"\\]|\\.)*+"\s*+[,\]]|\[\s*+["{]|\]\s*+$))')
_BLANKS = re.compile(r"(?:[\s,\ufeff]++|//.*|```\w*)*+")


class _Alternative(NamedTuple):
    text: str
    score: float | None = None
    is_log: bool = False
    """False where it may be a probability."""
    timed: Any = None


class _Result(NamedTuple):
    id: str | None
    alternatives: list[_Alternative]


def recognises(head: Head) -> bool:
    return bool(_OPENING.match(head.text, _after_blanks(head.text, 0)))


def _after_blanks(text: str, at: int) -> int:
    """Comments and the fences of Markdown count as blanks."""
    blanks = _BLANKS.match(text, at)
    return blanks.end() if blanks else at


def split(stream: Stream, options: ReadOptions) -> Iterator[Entry]:
    """A result with no id takes the file's, and a number too if there are several."""
    name, found = file_id(stream.source), _joined(_all_results(stream))
    first = list(itertools.islice(found, 2))
    if not first:
        raise InputError("JSON that holds no result", stream.source)
    for number, (line, result) in enumerate(itertools.chain(first, found), 1):
        id = name if len(first) == 1 else f"{name}-{number}"
        if isinstance(result, InputError):
            yield failed(id, result)
        else:
            yield Entry(result.id or id, _read, result.alternatives, stream.source, line)


def _joined(found: Iterator[tuple[int, _Result | InputError]]) -> Iterator[tuple[int, _Result | InputError]]:
    """Records that repeat an id, each with a score, are the rows of one list."""

    def list_of(item: tuple[int, _Result | InputError]) -> object:
        match item[1]:
            case _Result(str(id), [_Alternative(score=float())]):
                return id
        return object()

    for _, rows in itertools.groupby(found, list_of):
        line, first = next(rows)
        if isinstance(first, _Result):
            first.alternatives.extend(row.alternatives[0] for _, row in rows if isinstance(row, _Result))
        yield line, first


def _all_results(stream: Stream) -> Iterator[tuple[int, _Result | InputError]]:
    for line, value in _values(stream):
        try:
            if isinstance(value, ValueError):
                raise value
            yield from ((line, result) for result in _results(value, is_top=True))
        except (ValueError, RecursionError) as error:
            cause = "the JSON is nested too deeply" if isinstance(error, RecursionError) else str(error)
            yield line, InputError(cause, stream.source, line)


def _values(stream: Stream) -> Iterator[tuple[int, Any]]:
    """Each with its line, or else a ValueError. They may follow one another, a line each or spread out."""
    lines = Head(stream, ReadOptions()).lines
    is_a_line_each = len(lines) > 1 and all(re.fullmatch(r"\{.*\},?\s*", line) for line in lines[:2])
    decoder = json.JSONDecoder(strict=False)
    for line, data in enumerate(stream.lines() if is_a_line_each else [_whole(stream)], 1):
        text, at, counted = decode_guessing(data, stream.source), 0, 0
        while (at := _after_blanks(text, at)) < len(text):
            line, counted = line + text.count("\n", counted, at), at
            try:
                value, at = decoder.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                line += text.count("\n", at, getattr(error, "pos", at))
                value, at = ValueError(f"not valid JSON: {getattr(error, 'msg', 'too large')}"), len(text)
            yield line, value


def _whole(stream: Stream) -> bytes:
    if len(data := stream.peek(MAX_LINE + 1)) > MAX_LINE:
        raise InputError(
            f"JSON may take at most {MAX_LINE >> 20} MiB, unless each result is a line", stream.source
        )
    return stream.read(len(data) + 1)


def _by_plain_key(value: dict[str, Any]) -> dict[str, Any]:
    return {key.lower().replace("_", "").replace("-", ""): item for key, item in value.items()}


def _first(fields: dict[str, Any], keys: tuple[str, ...], kind: Any) -> Any:
    return next((fields[key] for key in keys if isinstance(fields.get(key), kind)), None)


def _results(value: Any, is_top: bool = False) -> Iterator[_Result]:
    if isinstance(value, str):
        yield _Result(None, [_Alternative(value)])
    elif isinstance(value, list) and value and all(map(_is_scored, value)):
        yield _Result(None, list(map(_alternative, value)))
    elif isinstance(value, list):
        for item in value:
            yield from _results(item, is_top)
    elif isinstance(value, dict):
        yield from _results_in(value, is_top)
    else:
        raise ValueError(f"expected the result of a recogniser, not {shown(json.dumps(value))}")


def _is_scored(value: Any) -> bool:
    """Whether this is one of a list of alternatives, not a result of its own."""
    if isinstance(value, list):
        return sorted(isinstance(item, str) for item in value) == [False, True] and not any(
            isinstance(item, list | dict) for item in value
        )
    fields = _by_plain_key(value) if isinstance(value, dict) else {}
    return not fields.keys().isdisjoint(_SCORE) and fields.keys().isdisjoint((*_ID, *_ALTERNATIVES, "start"))


def _results_in(value: dict[str, Any], is_top: bool) -> Iterator[_Result]:
    fields = _by_plain_key(value)
    # The `id` of a segment only counts them, and Azure's is a random one.
    has_id = is_top and "recognitionstatus" not in fields
    id = str(found) if has_id and (found := _first(fields, _ID, str | int)) is not None else None
    parts = _first(fields, _PARTS, list | dict)
    is_vosk = parts is fields.get("result") and "text" in fields
    if (alternatives := _first(fields, _ALTERNATIVES, list)) is not None:
        if len(alternatives) > MAX_ROWS:
            raise ValueError(f"one result may have at most {MAX_ROWS:,} alternatives")
        # What Vosk calls confidence is a log score.
        is_log = "alternatives" in fields and all(isinstance(a, dict) and "text" in a for a in alternatives)
        yield _Result(id, [_alternative(item, is_log) for item in alternatives] or [_Alternative("")])
    elif parts and not is_vosk:
        results = list(_results(parts))
        for number, result in enumerate(results, 1):
            yield result._replace(id=id if len(results) == 1 or not id else f"{id}-{number}")
    elif _first(fields, _TEXT, str | list) is not None:
        yield _Result(id, [_alternative(value) if id else _alternative(value)._replace(score=None)])
    elif parts is not None or "recognitionstatus" in fields:
        yield _Result(id, [_Alternative("")])  # nothing was heard
    elif "partial" not in fields:
        if not value or not all(
            re.search(r"\d|\.", key) and isinstance(v, str | list | dict) for key, v in value.items()
        ):
            keys = shown(", ".join(itertools.islice(value, 6)))
            raise ValueError(
                f"JSON with the keys {keys}, but no text, alternatives or segments of a recogniser"
            )
        for key, item in value.items():
            is_list = isinstance(item, list) and item and all(isinstance(each, str) for each in item)
            inner = [_Result(None, list(map(_alternative, item)))] if is_list else _results(item)
            yield from (result._replace(id=key) for result in inner)


def _alternative(value: Any, is_log: bool = False) -> _Alternative:
    if isinstance(value, str):
        return _Alternative(value)
    if isinstance(value, list) and _is_scored(value):
        text, score = sorted(value, key=lambda item: not isinstance(item, str))
        return _Alternative(text, float(str(score)), is_log=True)
    fields = _by_plain_key(value) if isinstance(value, dict) else {}
    text = _first(fields, _TEXT, str)
    if text is None and (words := _first(fields, _TEXT, list)) is not None:
        words = [word.get("word") if isinstance(word, dict) else word for word in words]
        text = " ".join(words) if all(isinstance(word, str) for word in words) else None
    if text is None:
        raise ValueError(f"expected an alternative with a text, not {shown(json.dumps(value))}")
    key = next((key for key in _SCORE if NUMBER.fullmatch(str(fields.get(key)))), "")
    score = float(str(fields[key])) if key else None
    return _Alternative(text, score, is_log or "log" in key or key == "score", fields.get("result"))


def _read(entry: Entry, options: ReadOptions) -> Lattice:
    alternatives: list[_Alternative] = entry.data
    try:
        scores = _scores(alternatives, options.scores, entry.source)
    except ValueError as error:
        raise entry.error(str(error)) from None
    paths = [_timed(alternative, score) for alternative, score in zip(alternatives, scores)]
    if all(paths):
        return union([path for path in paths if path], producer="nbest", source=entry.source)
    if len(alternatives) == 1 and alternatives[0].score is None:
        return sentences.read(entry._replace(data=alternatives[0].text.encode(errors="replace")), options)
    hypotheses = Hypotheses(entry)
    for alternative, score in zip(alternatives, scores):
        hypotheses.add(alternative.text.split(), score)
    return hypotheses.lattice()


def _scores(alternatives: list[_Alternative], kind: str | None, source: str) -> list[float]:
    """Google gives a confidence to the first alternative only, and 0 stands for none."""
    numbers = [each.score for each in alternatives]
    may_be_shares = not any(each.is_log or not 0 <= (each.score or 0) <= 1 for each in alternatives)
    if kind is None and may_be_shares:
        kind, numbers = "probability", [number or None for number in numbers]
    if None in numbers and len(numbers) > 1:
        warn(source, UNSCORED)
    scores: list[float] = []
    for number in numbers:
        halved = scores[-1] - math.log(2) if scores else 0.0
        scores.append(halved if number is None else parse_score(str(number), kind or "log"))
    return scores


def _timed(alternative: _Alternative, score: float) -> Lattice | None:
    """Vosk's words, if it was asked for their times."""
    try:
        words = [(str(w["word"]), float(w["start"]), float(w["end"]), 0.0, 0.0) for w in alternative.timed]
    except (TypeError, KeyError, ValueError, OverflowError):
        return None
    if [word[0] for word in words] != alternative.text.split() or not all(
        math.isfinite(w[1] + w[2]) for w in words
    ):
        return None
    return timed_path([(None, 0.0, 0.0, score, 0.0), *words])
