"""A CTC model's table of tokens: which column is the blank, and what each of the others spells."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from lattice_earley.core.errors import InputError

# Names of the blank, surest first. The last kind may also be ordinary tokens.
_BLANK = re.compile(r"(?i)[<\[](?:blk|blank|b|ctc|ctc[-_ ]?blank)[>\]]")
_PAD = re.compile(r"(?i)[<\[]pad[>\]]")
_DOUBTFUL_BLANKS = (("", "<eps>", "<epsilon>"), ("-", "_", "ε", "ϵ"))

_SPACE = re.compile(r"(?i) |[<\[](?:space|spc|sp)[>\]]")
_SPECIAL = re.compile(r"<.+>|\[.+\]|#\d+", re.DOTALL)
_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_CONTINUATION = re.compile(r"##[^#].*")
_CLOSING_MARK = re.compile(r".+(?:@@|</w>)")
# Han, kana, Thai, Lao, Khmer, Myanmar and Tibetan are written without blanks.
_UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003134f]"
)

_PRINTABLE_BYTES = [*range(33, 127), *range(161, 173), *range(174, 256)]
BYTE_OF_SIGN = {chr(byte): byte for byte in _PRINTABLE_BYTES} | {
    chr(256 + rank): byte for rank, byte in enumerate(sorted(set(range(256)) - set(_PRINTABLE_BYTES)))
}
"""How byte-level BPE writes bytes, such as Ġ for a space."""


class Piece(NamedTuple):
    """What a token spells, in UTF-8. A separator opens a word and spells nothing."""

    text: bytes
    opens: bool
    """Whether it may follow the word before with no separator."""
    continues: bool
    """Whether it may stand inside a word."""


SEPARATOR = Piece(b"", True, False)


class Tokens:
    """The names of a matrix's columns, in order or as a mapping from name to column.

    `blank` is a name or a column, and is needed only where the names leave it unclear. `separator`
    names the token between words, and `special` those that are part of no word, where their names
    do not show it. `source` is the file to name in messages.
    """

    def __init__(
        self,
        names: Sequence[str] | Mapping[str, int],
        *,
        blank: str | int | None = None,
        separator: str | None = None,
        special: Iterable[str] = (),
        source: str | None = None,
    ) -> None:
        self.names = tuple(in_column_order(names.items(), source) if isinstance(names, Mapping) else names)
        if isinstance(names, str) or not self.names or not all(isinstance(n, str) for n in self.names):
            raise InputError("a token table is a list of strings, or maps each string to a column", source)
        self._blank, self._separator, self._special = blank, separator, frozenset(special)
        self.source = source
        self._fitted: dict[int, Tokens | None] = {}

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, blank: str | int | None = None, language: str | None = None
    ) -> Tokens:
        """Read `vocab.json`, `tokenizer.json`, `tokens.txt`, a SentencePiece vocabulary or a model's folder.

        `language` picks one table where a file has several, as those of MMS do.
        """
        from lattice_earley.formats.emissions.tables import read_tokens

        return read_tokens(path, blank, language)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Tokens of {len(self)} names>"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Tokens) and self._identity == other._identity)

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        kept = ("names", "_blank", "_separator", "_special", "source")
        return {name: vars(self)[name] for name in kept} | {"_fitted": {}}

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.names, self._blank, self._separator, self._special

    @cached_property
    def _hash(self) -> int:
        return hash(self._identity)

    def fitted(self, n_columns: int) -> Tokens | None:
        """The table with exactly one name for each of so many columns, or None if it cannot be theirs."""
        if n_columns == len(self):
            return self
        if n_columns not in self._fitted:
            self._fitted[n_columns] = self._fit(n_columns)
        return self._fitted[n_columns]

    def _fit(self, n_columns: int) -> Tokens | None:
        names, blank = self.names, self._blank
        if n_columns == len(names) + 1:
            # NeMo's blank is a last column that its table lacks.
            is_named = any(_BLANK.fullmatch(name) or _PAD.fullmatch(name) for name in names)
            if is_named if blank is None else str(blank) in names and not isinstance(blank, int):
                return None
            column = len(names) if blank is None else _as_column(blank, n_columns)
            if column not in (None, 0, len(names)):
                return None
            names, blank = (("<blank>", *names), 0) if column == 0 else ((*names, "<blank>"), len(names))
        else:
            # Kaldi's tables begin with <eps>. Disambiguation symbols, and tokens added later, end them.
            if names[0] == "<eps>" and len(names) > n_columns and _BLANK.fullmatch(names[1]):
                names = names[1:]
            spare = names[n_columns:]
            if not 1 < n_columns <= len(names) or not all(map(self._is_special, spare)):
                return None
            if any(_BLANK.fullmatch(name) or name == blank for name in spare):
                return None
            names = names[:n_columns]
        return Tokens(
            names, blank=blank, separator=self._separator, special=self._special, source=self.source
        )

    def _is_special(self, name: str) -> bool:
        return name in self._special or bool(_SPECIAL.fullmatch(name) and not _BYTE.fullmatch(name))

    @cached_property
    def blank(self) -> int:
        """The blank's column. Raises InputError if that is unclear."""
        given, names = self._blank, self.names
        if given is not None:
            column = names.index(given) if given in names else _as_column(given, len(names))
            if column is None or not 0 <= column < len(names):
                raise InputError(f"the blank, {given!r}, is neither a token nor a column", self.source)
            return column
        kinds = [set(filter(pattern.fullmatch, names)) for pattern in (_BLANK, _PAD)]
        kinds += [set(kind).intersection(names) for kind in _DOUBTFUL_BLANKS]
        likeliest = next(filter(None, kinds), set())
        found = [column for column, name in enumerate(names) if name in likeliest]
        if len(found) == 1:
            return found[0]
        choices = " or ".join(repr(names[column]) for column in found[:4])
        doubt = f"the blank may be {choices}" if found else "no token is named like a blank"
        raise InputError(f"{doubt}; say which it is with --blank TOKEN", self.source)

    @cached_property
    def pieces(self) -> tuple[Piece | None, ...]:
        """By column. None for the blank, and for a special token, which no word holds."""
        usable = {
            column: name
            for column, name in enumerate(self.names)
            if column != self.blank
            and name
            and (name == self._separator or _SPACE.fullmatch(name) or not self._is_special(name))
        }
        names = list(usable.values())
        is_marked = any(name[0] in "▁ " or _SPACE.fullmatch(name) for name in names)
        in_bytes = not is_marked and "Ġ" in names and "Ċ" in names
        in_bytes |= not is_marked and sum(name[0] == "Ġ" and len(name) > 1 for name in names) > 0
        continued = not (is_marked or in_bytes) and any(map(_CONTINUATION.fullmatch, names))
        separator = self._separator if is_marked or in_bytes or continued else self._separator or "|"
        if not is_marked and 10 * sum(bool(_CLOSING_MARK.fullmatch(name)) for name in names) > len(names):
            raise InputError("pieces marked with @@ or </w> are not read; rewrite them with ▁", self.source)
        abut = not (is_marked or in_bytes or continued or separator in names)

        def read(name: str) -> Piece | None:
            if name == separator or _SPACE.fullmatch(name):
                return SEPARATOR
            if byte := _BYTE.fullmatch(name):
                text = bytes.fromhex(byte[1])
            elif in_bytes and BYTE_OF_SIGN.keys() >= set(name):
                text = bytes(map(BYTE_OF_SIGN.__getitem__, name))
            elif continued:
                text = (name[2:] if _CONTINUATION.fullmatch(name) else " " + name).encode(errors="replace")
            else:
                text = name.replace("▁", " ").encode(errors="replace")
            body = text.lstrip()
            if not body:
                return SEPARATOR
            if body.split() != [body]:  # it would hold the end of a word
                return None
            is_free = abut or (not name.isascii() and bool(_UNSPACED.match(body.decode(errors="replace"))))
            return Piece(
                body, is_free or body != text, is_free if body != text and continued else body == text
            )

        return tuple(read(usable[column]) if column in usable else None for column in range(len(self)))

    @cached_property
    def case(self) -> str | None:
        """`upper` or `lower` if the table has only that one, so that case is ignored; else None."""
        texts = (p.text for p, name in zip(self.pieces, self.names) if p and not _BYTE.fullmatch(name))
        letters = b" ".join(texts).decode(errors="ignore").replace("ß", "")
        has_upper, has_lower = letters != letters.lower(), letters != letters.upper()
        return None if has_upper == has_lower else "upper" if has_upper else "lower"

    def decode(self, path: Iterable[int]) -> list[str]:
        """The words of one token a frame, as ordinary CTC decoding finds them. Special tokens are skipped."""
        text, previous = bytearray(), -1
        for column in path:
            if column != previous and (piece := self.pieces[column]):
                text += piece.text if piece.continues else b" " + piece.text
            previous = column
        return [word.decode(errors="replace") for word in text.split()]


def _as_column(blank: str | int, n_columns: int) -> int | None:
    """A negative number counts from the end."""
    if not re.fullmatch(r"-?\d{1,9}", str(blank)):
        return None
    return int(blank) + n_columns * (int(blank) < 0)


def in_column_order(entries: Iterable[tuple[str, object]], source: str | None) -> list[str]:
    """The names of (name, column) pairs, which must fill the columns from 0."""
    names: dict[int, str] = {}
    for name, column in entries:
        if not isinstance(column, int) or isinstance(column, bool) or column < 0:
            raise InputError(f"the column of {name[:40]!r} should be a whole number from 0", source)
        if names.setdefault(column, name) != name:
            raise InputError(f"column {column} is both {names[column][:40]!r} and {name[:40]!r}", source)
    missing = next((column for column in range(len(names)) if column not in names), None)
    if missing is not None:
        raise InputError(f"no token has column {missing}; the table must name every column from 0", source)
    return [names[column] for column in range(len(names))]
