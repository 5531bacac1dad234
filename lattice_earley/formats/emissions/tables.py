"""Token tables, as transformers, NeMo, icefall and SentencePiece save them."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from typing import Any

from lattice_earley.core.errors import InputError
from lattice_earley.formats.opener import PathLike, decode, open_stream, read_text, source_name
from lattice_earley.lattice.tokens import Tokens, in_column_order

TABLE_NAMES = (
    "vocab.json",
    "tokenizer.json",
    "tokens.txt",
    "tokenizer.model",
    "tokenizer.vocab",
    "bpe.model",
    "vocab.txt",
    "units.txt",
)
"""What a model's folder may call its table, in order of preference."""

_LISTS = ("labels", "vocabulary", "vocab", "tokens", "token_list")  # keys of a table within other JSON
_NUMBERED = re.compile(r"(?:(.*?)[ \t]+)?(\d+)[ \t]*")
_SCORED = re.compile(r"(.+)\t(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
_SENTENCEPIECE = re.compile(rb"\n[\x03-\x7f]\n[\x01-\x7f].{1,127}?\x15", re.DOTALL)
_NORMAL_PIECE, _USER_PIECE, _BYTE_PIECE = 1, 4, 6


def read_tokens(path: PathLike, blank: str | int | None = None, language: str | None = None) -> Tokens:
    """A model's `tokenizer_config.json` beside a JSON table names its blank and its word separator."""
    path = _table_in(os.fspath(path)) if os.path.isdir(path) else os.fspath(path)
    source, data = source_name(path), open_stream(path).read_all()
    if _SENTENCEPIECE.match(data):
        names, special = _sentencepiece_model(data, source)
        return Tokens(names, blank=blank, special=special, source=source)
    text = decode(data, source)
    if "\0" in text:
        raise InputError("binary data, not a table of tokens such as vocab.json or tokens.txt", source)
    if not (re.match(r'\s*(?:\{\s*"|\[\s*["\[])', text) or path.endswith(".json")):
        return Tokens(_lines(text, source), blank=blank, source=source)
    is_a_models = os.path.basename(path) in TABLE_NAMES
    config = _beside(path, "tokenizer_config.json") if is_a_models else {}
    names, special = _json_table(_json(text, source), language or config.get("target_lang"), source)
    if is_a_models:
        names += _added(config, _beside(path, "added_tokens.json"), names)
    pad, separator = (_content(config.get(key)) for key in ("pad_token", "word_delimiter_token"))
    if blank is None and pad in names and not _names_its_blank(names):
        blank = pad
    special += filter(None, (_content(config.get(f"{kind}_token")) for kind in ("bos", "eos", "unk")))
    separator = separator if separator in names else None
    return Tokens(names, blank=blank, separator=separator, special=special, source=source)


def _names_its_blank(names: list[str]) -> bool:
    return not {"<blank>", "<blk>", "<ctc_blank>"}.isdisjoint(names)


def _table_in(folder: str) -> str:
    for name in TABLE_NAMES:
        if os.path.isfile(path := os.path.join(folder, name)):
            return path
    raise InputError(f"the folder has no table of tokens: none of {', '.join(TABLE_NAMES)}", folder)


def _json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", source, error.lineno) from None
    except (RecursionError, ValueError):
        raise InputError("this JSON is no table of tokens", source) from None


def _beside(path: str, name: str) -> dict[str, Any]:
    other = os.path.join(os.path.dirname(path), name)
    found = _json(read_text(other), other) if os.path.isfile(other) else {}
    return found if isinstance(found, dict) else {}


def _content(token: object) -> str | None:
    """transformers writes a token as a string, or as an object."""
    token = token.get("content") if isinstance(token, dict) else token
    return token if isinstance(token, str) else None


def _added(config: dict[str, Any], added: dict[str, Any], names: list[str]) -> list[str]:
    """The tokens that transformers keeps apart from the table, and whose columns follow its own."""
    by_column: dict[str, str | None] = {str(column): name for name, column in added.items()}
    if isinstance(decoder := config.get("added_tokens_decoder"), dict):
        by_column |= {column: _content(token) for column, token in decoder.items()}
    found: list[str] = []
    while (name := by_column.get(str(len(names) + len(found)))) and name not in names:
        found.append(name)
    return found


def _json_table(table: Any, language: object, source: str) -> tuple[list[str], list[str]]:
    """The names by column, and the special ones."""
    if isinstance(table, list):  # of names, or of a unigram model's (name, score)
        return [name[0] if isinstance(name, list) and name else name for name in table], []
    if not isinstance(table, dict) or not table:
        raise InputError("this JSON is no table of tokens", source)
    if isinstance(model := table.get("model"), dict) and "vocab" in model:
        vocabulary = model["vocab"]
        if not isinstance(vocabulary, dict):
            vocabulary = {
                name: column for column, name in enumerate(_json_table(vocabulary, None, source)[0])
            }
        added = [token for token in table.get("added_tokens") or () if _content(token) is not None]
        entries = [*vocabulary.items(), *((token["content"], token.get("id")) for token in added)]
        return in_column_order(entries, source), [token["content"] for token in added if token.get("special")]
    if inner := next((table[key] for key in _LISTS if isinstance(table.get(key), list | dict)), None):
        return _json_table(inner, language, source)
    if all(isinstance(value, dict) for value in table.values()):
        if len(table) > 1 and str(language) not in table:
            cause = f"holds a table for each of {len(table)} languages, such as {next(iter(table))}"
            raise InputError(f"{cause}; pick one with --tokens FILE:LANGUAGE", source)
        return _json_table(table.get(str(language)) or next(iter(table.values())), None, source)
    if all(key.isdecimal() and len(key) < 10 and isinstance(name, str) for key, name in table.items()):
        return in_column_order(((name, int(key)) for key, name in table.items()), source), []
    if (
        3 * sum(type(column) in (int, float) for column in table.values()) < 2 * len(table)
        or "model_type" in table
    ):
        raise InputError("this JSON is no table of tokens; a model's is vocab.json or tokenizer.json", source)
    return in_column_order(table.items(), source), []


def _lines(text: str, source: str) -> list[str]:
    """`name column` in any order, `name<TAB>score`, or names alone."""
    lines = text.rstrip("\n").split("\n")
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled:
        raise InputError("the table of tokens is empty", source)
    scored = [_SCORED.fullmatch(line) for _, line in filled]
    if all(scored) and any(match and match[2].startswith("-") for match in scored):
        return [match[1] for match in scored if match]
    numbered = [_NUMBERED.fullmatch(line) for _, line in filled]
    if 2 * sum(bool(match and match[1]) for match in numbered) <= len(filled):
        for number, line in filled:
            if len(line.split()) > 1:
                raise InputError("expected a token, or a token and its column", source, number)
        return [line.strip() or line[:1] for line in lines]
    entries = []
    for (number, _), match in zip(filled, numbered):
        if not match or len(match[2]) > 9:
            raise InputError("expected a token and its column", source, number)
        entries.append(((match[1] or "").strip(" \t") or " ", int(match[2])))
    return in_column_order(entries, source)


def _sentencepiece_model(data: bytes, source: str) -> tuple[list[str], list[str]]:
    """Field 1 of the model repeats its pieces; in each, field 1 is the text and field 3 the kind."""
    names, special = [], []
    try:
        for piece in (dict(_fields(value)) for field, value in _fields(data) if field == 1):
            names.append(piece[1].decode())
            if piece.get(3, _NORMAL_PIECE) not in (_NORMAL_PIECE, _USER_PIECE, _BYTE_PIECE):
                special.append(names[-1])
    except (IndexError, KeyError, TypeError, AttributeError, UnicodeDecodeError):
        raise InputError("this SentencePiece model is damaged or cut short", source) from None
    return names, special


def _fields(message: bytes) -> Iterator[tuple[int, Any]]:
    """The (number, value) pairs of a protocol buffer."""
    at = 0

    def varint() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 70, 7):
            value, at = value | (message[at] & 0x7F) << shift, at + 1
            if message[at - 1] < 0x80:
                return value
        raise IndexError

    while at < len(message):
        field, kind = divmod(varint(), 8)
        if kind == 0:
            yield field, varint()
            continue
        size = varint() if kind == 2 else {1: 8, 5: 4}[kind]
        at += size
        if at > len(message):
            raise IndexError
        yield field, message[at - size : at]
