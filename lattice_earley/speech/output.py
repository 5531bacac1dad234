"""An utterance's record as text, JSON, trees, CTM or TRN. A record is what `--json` prints."""

import json
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

Record = dict[str, Any]

_LINE_BREAKS = re.compile("[\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")


def finite(number: float | None) -> float | None:
    """Strict JSON has no log 0."""
    return float(number) if number is not None and math.isfinite(number) else None


def one_field(text: str) -> str:
    """An id or a word as a blank-separated format can hold it."""
    return re.sub(r"\s", "_", text) or "_"


def id_key(id: str) -> str:
    """An id as trees and TRN can hold it, in which parentheses are syntax. Ids are matched in this form."""
    return re.sub(r"[\s()]", "_", id) or "_"


def words_alone(words: Sequence[str]) -> list[Record]:
    """An alignment for words that lie on no lattice."""
    return [{"word": word, "start": None, "end": None, "posterior": None} for word in words]


def error_record(id: str, message: str) -> Record:
    return {
        "id": id,
        "status": "error",
        "exact": False,
        "log_total": None,
        "hypotheses": [],
        "message": message,
    }


def _json(record: Record, _: bool) -> list[str]:
    line = json.dumps(record, ensure_ascii=False, allow_nan=False)
    return [line if line.isascii() else _LINE_BREAKS.sub(lambda match: f"\\u{ord(match[0]):04x}", line)]


def _answers(record: Record, ranked: bool) -> list[tuple[str, Record]]:
    """What to print under which id. The entries of an n-best list are `id-1`, `id-2`, as in Kaldi."""
    id = one_field(record["id"])
    if not record["hypotheses"]:
        return [(id, record.get("first_pass", {"words": []}))]
    return [(f"{id}-{k}" if ranked else id, found) for k, found in enumerate(record["hypotheses"], 1)]


def _text(record: Record, ranked: bool) -> list[str]:
    return [" ".join([id, *found["words"]]) for id, found in _answers(record, ranked)]


def _trn(record: Record, ranked: bool) -> list[str]:
    return [" ".join([*found["words"], f"({id_key(id)})"]) for id, found in _answers(record, ranked)]


def _tree(record: Record, ranked: bool) -> list[str]:
    return [f"{id_key(id)} {found.get('tree', '')}".rstrip() for id, found in _answers(record, ranked)]


def _ctm(record: Record, ranked: bool) -> list[str]:
    lines = []
    for id, found in _answers(record, ranked):
        for position, word in enumerate(found.get("alignment") or words_alone(found["words"])):
            start, end = (position, position + 1) if word["start"] is None else (word["start"], word["end"])
            confidence = "" if word["posterior"] is None else f" {word['posterior']:.4f}"
            lines.append(f"{id} 1 {start:.3f} {end - start:.3f} {one_field(word['word'])}{confidence}")
    return lines


OUTPUT_FORMATS: dict[str, Callable[[Record, bool], list[str]]] = {
    "text": _text,
    "json": _json,
    "tree": _tree,
    "ctm": _ctm,
    "trn": _trn,
}


def render(record: Record, output_format: str, ranked: bool = False) -> str:
    """Whole lines. `ranked` says that more than one hypothesis was asked for."""
    lines = OUTPUT_FORMATS[output_format](record, ranked)
    text = "".join([(line if line.isprintable() else _LINE_BREAKS.sub(" ", line)) + "\n" for line in lines])
    return (
        text if output_format == "json" or "trace" not in record else record["trace"].rstrip() + "\n" + text
    )
