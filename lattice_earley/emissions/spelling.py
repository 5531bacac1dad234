"""How a grammar's words are spelled in what a model's tokens spell: letters, or phones.

A spelling is a string with one character for each byte of UTF-8, or for each phone. A blank stands
before each of its words, as it does before a token that opens a word.
"""

from __future__ import annotations

import itertools
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

from lattice_earley.core.errors import InputError
from lattice_earley.lattice.tokens import SEPARATOR, Tokens

BOUNDARY = " "
ANYTHING = "\x01"
"""The one symbol in a wildcard's spelling."""

Pronunciations = Mapping[str, Sequence[Sequence[str]]]

_FIRST_PHONE = 0x10000
_PAUSES = frozenset({"sil", "sp", "<sil>", "[sil]", "!sil", "pau", "h#"})
_CLOSING_MARKS = ",.?!"
_MAX_SPELLINGS = 64


class Alphabet(ABC):
    """`pieces` pairs each token with what it spells; one that may open a word or go on with it has two.

    With `respell`, a word that can be spelled as it is written gets its other spellings as well.
    """

    pieces: list[tuple[str, int]]

    def __init__(self, tokens: Tokens, language: str | None, respell: bool) -> None:
        self.tokens, self._language, self._respell = tokens, language, respell

    @abstractmethod
    def as_written(self, word: str) -> list[str]:
        """The spellings of a word that is said as it stands."""

    @abstractmethod
    def text(self, columns: Iterable[int], in_capitals: bool) -> str:
        """The word that these tokens make, for a wildcard."""

    @abstractmethod
    def length(self, spelling: str) -> int:
        """In letters or phones."""

    def variants(self, word: str) -> list[str]:
        """Other ways in which the model may write the word."""
        return []

    def spellings(self, word: str, taken: frozenset[str]) -> list[str]:
        """Those in `taken`, the grammar's words, are no variants of another word."""
        found = self.as_written(word)
        if not found or (self._respell and not word.isalpha()):
            found = [*found, *self._as_spoken(word)]
        if self._respell:
            found += [
                s for other in self.variants(word) if other not in taken for s in self.as_written(other)
            ]
        return found if len(found) < 2 else list(dict.fromkeys(found))

    def _as_spoken(self, word: str) -> list[str]:
        from lattice_earley.written.spoken import spoken_forms

        found: list[str] = []
        for form in filter(None, spoken_forms(word, self._language)):
            parts = [self.as_written(part) or self.as_written(part.replace("'", "")) for part in form]
            found += map("".join, itertools.islice(itertools.product(*parts), _MAX_SPELLINGS))
        return found[:_MAX_SPELLINGS]

    def is_silent(self, word: str) -> bool:
        """Whether it is mere punctuation, which the tokens lack."""
        if any(map(str.isalnum, word)) or self.as_written(word):
            return False
        from lattice_earley.written.spoken import spoken_forms

        is_punctuation = all(unicodedata.category(character)[0] == "P" for character in word)
        return is_punctuation and spoken_forms(word, self._language) == ((),)


class Letters(Alphabet):
    def __init__(self, tokens: Tokens, language: str | None, respell: bool) -> None:
        super().__init__(tokens, language, respell)
        self.pieces = []
        for column, piece in enumerate(tokens.pieces):
            if piece and min(piece.text, default=255) > ord(ANYTHING):
                text = piece.text.decode("latin-1")
                self.pieces += [(BOUNDARY + text, column)] * piece.opens + [(text, column)] * piece.continues
        self._texts = {text for text, _ in self.pieces}
        self._longest = max(map(len, self._texts), default=0)
        self._singles = frozenset(text for text in self._texts if len(text) == 1)
        self._marks = [mark for mark in _CLOSING_MARKS if mark in tokens.names]

    def _folded(self, word: str) -> list[str]:
        if self.tokens.case is None:
            return [word]
        if (self._language or "")[:2] in ("tr", "az"):
            word = (
                word.replace("i", "İ")
                if self.tokens.case == "upper"
                else word.replace("I", "ı").replace("İ", "i")
            )
        if self.tokens.case == "lower":
            return [word.lower()]
        return (
            [word.upper()] if "ß" not in word else ["ß".join(map(str.upper, word.split("ß"))), word.upper()]
        )

    def as_written(self, word: str) -> list[str]:
        for folded in self._folded(word):
            for form in (
                [folded]
                if folded.isascii()
                else [folded, *(unicodedata.normalize(f, folded) for f in ("NFC", "NFD"))]
            ):
                spelling = BOUNDARY + b" ".join(form.encode(errors="replace").split()).decode("latin-1")
                if len(spelling) > 1 and self._can_cut(spelling):
                    return [spelling]
        return []

    def _can_cut(self, spelling: str) -> bool:
        if self._singles.issuperset(spelling[1:]):
            return True
        reached = {0, 1}  # a first word needs no boundary
        for first in range(len(spelling)):
            if first in reached:
                lasts = range(first + 1, min(first + self._longest, len(spelling)) + 1)
                reached.update(last for last in lasts if spelling[first:last] in self._texts)
        return len(spelling) in reached

    def variants(self, word: str) -> list[str]:
        cases = [word] if self.tokens.case else [word, word.lower(), word[:1].upper() + word[1:]]
        return [each + mark for each in dict.fromkeys(cases) for mark in ("", *self._marks)][1:]

    def text(self, columns: Iterable[int], in_capitals: bool) -> str:
        pieces = (self.tokens.pieces[column] for column in columns)
        text = b"".join(piece.text for piece in pieces if piece).decode(errors="replace")
        return text if self.tokens.case is None else text.upper() if in_capitals else text.lower()

    def length(self, spelling: str) -> int:
        return sum(not "\x80" <= byte < "\xc0" for byte in spelling.lstrip(BOUNDARY))


class Phones(Alphabet):
    """Each token is a phone. Words follow each other directly, unless the table has a separator."""

    def __init__(self, tokens: Tokens, language: str | None, respell: bool, entries: Pronunciations) -> None:
        super().__init__(tokens, language, respell)
        self._entries = {word.casefold(): entries[word] for word in entries} | dict(entries)
        abut = SEPARATOR not in tokens.pieces
        self.pieces, self._symbols = [], dict[str, str]()
        for column, (name, piece) in enumerate(zip(tokens.names, tokens.pieces)):
            if piece == SEPARATOR or (name.lower() in _PAUSES and column != tokens.blank):
                self._symbols[name] = ""
                self.pieces.append((BOUNDARY, column))
            elif piece:
                symbol = self._symbols[name] = chr(_FIRST_PHONE + column)
                self.pieces += [(symbol, column)] + [(BOUNDARY + symbol, column)] * (abut or piece.opens)
        self._symbols = {name.casefold(): symbol for name, symbol in self._symbols.items()} | self._symbols
        sample = [phone for ways in itertools.islice(entries.values(), 1000) for way in ways for phone in way]
        missing = [phone for phone in sample if self._symbol(phone) is None]
        if 2 * len(missing) > len(sample):
            shown = ", ".join(list(dict.fromkeys(missing))[:4])
            cause = f"most phones of the pronunciations are no tokens, such as {shown}"
            raise InputError(f"{cause}; a model that writes letters needs no --pronunciations", tokens.source)

    def _symbol(self, phone: str) -> str | None:
        """The table may have another case than the dictionary, or no marks of stress."""
        names = (phone, phone.casefold(), phone.rstrip("012").casefold(), phone.strip("ˈˌ"))
        return next((self._symbols[name] for name in names if name in self._symbols), None)

    def as_written(self, word: str) -> list[str]:
        ways = self._entries.get(word) or self._entries.get(word.casefold(), ())
        spelled = ([self._symbol(phone) for phone in phones] for phones in ways)
        found = ["".join(filter(None, symbols)) for symbols in spelled if None not in symbols]
        return [BOUNDARY + spelling for spelling in found if spelling]

    def text(self, columns: Iterable[int], in_capitals: bool) -> str:
        return "_".join(self.tokens.names[column] for column in columns)

    def length(self, spelling: str) -> int:
        return len(spelling.lstrip(BOUNDARY))


def without_accents(word: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", word) if not "\u0300" <= c < "\u0370")
