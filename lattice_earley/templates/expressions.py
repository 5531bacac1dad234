"""Templates as expressions over characters. A blank is a node of its own, so operators may stand in words."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from lattice_earley.grammar.annotations import Action
from lattice_earley.grammar.meaning import UNSPACED

MAX_PERMUTED = 12
"""The rules of a permutation double with each item."""

MAX_LENGTH = 100_000
"""Of a sequence with its rules written out, in words and blanks. Rules that double could pass any memory."""
MAX_NODES = 500_000
_MANY = 10**6

PUNCTUATION = '.,:"“”„«»‹›()'
"""What is no part of a word at its edges."""

_SEPARATORS = re.compile(r"(?:[\s_‐‑—–―…?¿!¡;؟،。，、？！；：]|,(?!\d)|(?<=\S)-|-(?!\d))+")
_UNSPACED = re.compile(f"[{UNSPACED}]")
_NO_BLANKS = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
"""Thai, Lao, Burmese, Khmer, kana and Han."""
_FOLDED = str.maketrans({"’": "'", "İ": "i", "\xad": None, "\u200b": None})


def terminal(fragment: str) -> str:
    """Without the punctuation at its edges; but `,5` may continue a number."""
    word = fragment.strip(PUNCTUATION)
    return fragment[0] + word if word[:1].isdigit() and fragment[0] in ".,:" else word


class Reference(NamedTuple):
    """To a list. Its value fills the slot, if there is one."""

    list: str
    slot: str | None
    is_wildcard: bool = False
    keeps_skip_words: bool = False


class Kind(Enum):
    FRAGMENT = auto()
    BLANK = auto()
    SEQUENCE = auto()
    CHOICE = auto()
    LIST = auto()
    MARKED = auto()


class Node:
    """Equal expressions are one object. The counts are upper bounds, up to a million.

    `solid` counts its texts without a blank; `heads` and `tails`, how the others begin and end.
    """

    def __init__(self, kind: Kind, items: tuple[Node, ...], content: Any) -> None:
        self.kind, self.items, self.content = kind, items, content
        self.may_be_empty, self.solid, self.heads, self.tails = False, 0, 1, 1
        self.opens_in_word = kind in (Kind.FRAGMENT, Kind.LIST)
        # A listed value always may join what follows, so nothing needs to know what that is.
        self.closes_in_word: bool = kind is Kind.FRAGMENT or (kind is Kind.LIST and content.is_wildcard)
        self.lacks_blanks: bool = any(item.lacks_blanks for item in items)
        """Whether it is in a script that puts no blanks between words."""
        if kind is Kind.FRAGMENT:
            self.lacks_blanks = not content.isascii() and bool(_NO_BLANKS.search(content))
            self.solid, self.heads, self.tails = 1, 0, 0
        elif kind is Kind.CHOICE:
            self._add_up(items)
        elif kind is Kind.SEQUENCE:
            self._multiply(items)
        self.solid, self.heads, self.tails = (min(n, _MANY) for n in (self.solid, self.heads, self.tails))

    def _add_up(self, items: Sequence[Node]) -> None:
        self.heads = self.tails = 0
        for item in items:
            self.may_be_empty |= item.may_be_empty
            self.opens_in_word |= item.opens_in_word
            self.closes_in_word |= item.closes_in_word
            self.solid += item.solid
            self.heads += item.heads
            self.tails += item.tails

    def _multiply(self, items: Sequence[Node]) -> None:
        self.may_be_empty, self.solid, self.heads, self.tails = True, 1, 0, 0
        for item in items:
            self.opens_in_word |= self.may_be_empty and item.opens_in_word
            self.closes_in_word = item.closes_in_word or (self.closes_in_word and item.may_be_empty)
            self.may_be_empty &= item.may_be_empty
            self.heads += self.solid * item.heads
            self.tails = item.tails + item.solid * self.tails
            self.solid *= item.solid


class Expressions:
    """Makes the nodes."""

    def __init__(self, unspaced: bool = False, language: str | None = None) -> None:
        self.unspaced = unspaced
        self.has_dotless_i = (language or "").lower().replace("_", "-").partition("-")[0] in ("tr", "az")
        self._made: dict[Hashable, Node] = {}
        self._texts: dict[str, Node] = {}
        self._permutations: dict[tuple[Node, ...], Node] = {}
        self.blank = self._node(Kind.BLANK)
        self.empty = self._node(Kind.SEQUENCE)
        self.nothing = self._node(Kind.CHOICE)

    def _fragments(self, text: str) -> list[str]:
        """The text in lower case, cut at blanks, hyphens and punctuation. An edge that is cut gives ""."""
        text = unicodedata.normalize("NFC", text)
        text = (text.replace("I", "ı") if self.has_dotless_i else text).translate(_FOLDED).lower()
        return _SEPARATORS.split(_UNSPACED.sub(r" \g<0> ", text) if self.unspaced else text)

    def words(self, text: str) -> list[str]:
        """The terminals of a text that has no operators."""
        return [word for fragment in self._fragments(text) if (word := terminal(fragment))]

    def _node(self, kind: Kind, items: tuple[Node, ...] = (), content: Any = None, key: Any = None) -> Node:
        key = (kind.name, items, key or content)
        if (node := self._made.get(key)) is None:
            if len(self._made) > MAX_NODES:
                raise ValueError(f"it would need over {MAX_NODES:,} different parts")
            node = self._made[key] = Node(kind, items, content)
        return node

    def fragment(self, text: str) -> Node:
        """Part of a word, taken as it is."""
        if len(text) > MAX_LENGTH:
            raise ValueError(f"a word has over {MAX_LENGTH:,} letters")
        return self._node(Kind.FRAGMENT, content=text) if text else self.empty

    def text(self, text: str) -> Node:
        if text not in self._texts:
            cut = [text] if text == "," else self._fragments(text)
            # An elided article is a word of its own.
            cut += [""] * cut[-1].endswith("'")
            self._texts[text] = self.spaced(map(self.fragment, cut))
        return self._texts[text]

    def spaced(self, items: Iterable[Node]) -> Node:
        """With blanks between."""
        return self.sequence([node for item in items for node in (self.blank, item)][1:])

    def sequence(self, items: Iterable[Node]) -> Node:
        flat: list[Node] = []
        for item in items:
            if item is self.nothing:
                return item
            parts = item.items if item.kind is Kind.SEQUENCE else (item,)
            if flat and parts and flat[-1].kind is parts[0].kind:
                if parts[0].kind is Kind.FRAGMENT:
                    parts = (self.fragment(flat.pop().content + parts[0].content), *parts[1:])
                elif parts[0] is self.blank:
                    flat.pop()
            flat += parts
            if len(flat) > MAX_LENGTH:
                raise ValueError(f"with its rules written out, it has over {MAX_LENGTH:,} parts in a row")
        return flat[0] if len(flat) == 1 else self._node(Kind.SEQUENCE, tuple(flat))

    def choice(self, items: Iterable[Node]) -> Node:
        flat = [part for item in items for part in (item.items if item.kind is Kind.CHOICE else (item,))]
        distinct = tuple(dict.fromkeys(flat))
        return distinct[0] if len(distinct) == 1 else self._node(Kind.CHOICE, distinct)

    def optional(self, item: Node) -> Node:
        return self.choice([item, self.empty])

    def permutation(self, items: tuple[Node, ...]) -> Node:
        """All the items, in any order."""
        if len(items) > MAX_PERMUTED:
            raise ValueError(f"a permutation may have at most {MAX_PERMUTED} items")
        if items and items not in self._permutations:
            self._permutations[items] = self.choice(
                self.sequence([self.blank, item, self.blank, self.permutation(items[:k] + items[k + 1 :])])
                for k, item in enumerate(items)
            )
        return self._permutations.get(items, self.blank)

    def reference(self, reference: Reference) -> Node:
        return self._node(Kind.LIST, content=reference)

    def marked(self, item: Node, action: Action) -> Node:
        """Whole words, whose reading has this action."""
        return item if item is self.nothing else self._node(Kind.MARKED, (item,), action, repr(action))
