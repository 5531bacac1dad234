"""Bracketed trees, as in the Penn Treebank and as `str(Tree)` writes them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from lattice_earley.core.errors import InputError
from lattice_earley.core.tree import Tree
from lattice_earley.formats.opener import PathLike, read_text, source_name

ROOT = "ROOT"
"""The label that a tree's outer bracket gets where it has none."""

_TOKEN = re.compile(r"[()]|(?:\\[()\\\s]|[^()\s])+")
_BARE_TOKEN = re.compile(r"[()]|[^()\s]+")
_ESCAPE = re.compile(r"\\([()\\\s])")
# Between trees: comments, the Penn Treebank's banners, and the ids that `parse` prints.
_BETWEEN = re.compile(r"(?:\s|^(?:[#;%]|\*x\*).*|^[^()\s]+(?=[ \t]*(?:\(|$)))*+", re.MULTILINE)


def read_trees(path: PathLike, encoding: str | None = None) -> list[Tree]:
    """The trees in a file. Raises InputError, also if there are none."""
    return parse_trees(read_text(path, encoding), source_name(path))


def parse_trees(text: str, source: str | None = None) -> list[Tree]:
    """The trees in a text, laid out in any way."""
    text = unicodedata.normalize("NFC", text)
    try:
        trees = list(_trees(text, source, escapes=True))
    except InputError as error:
        # In most treebanks a backslash protects nothing, and `(SYM \)` is complete.
        try:
            trees = list(_trees(text, source, escapes=False))
        except InputError:
            raise error from None
    if not trees:
        raise InputError("there is no tree here, such as (S (NP it) (VP works))", source)
    return trees


def looks_like_trees(text: str) -> bool:
    """Whether a file that begins with this text holds trees, not PLF lattices or sentences."""
    return bool(re.match(r"""\(\s*(\(\s*)?[^\s()'"]+[\s(]""", text[_skip(text, 0) :]))


def _skip(text: str, position: int) -> int:
    match = _BETWEEN.match(text, position)
    return match.end() if match else position


def _trees(text: str, source: str | None, escapes: bool) -> Iterator[Tree]:
    def refuse(cause: str, position: int) -> InputError:
        return InputError(cause, source, text.count("\n", 0, position) + 1)

    position = 0
    while (position := _skip(text, position)) < len(text):
        if text[position] == ")":
            raise refuse("this ) closes no tree", position)
        if text[position] != "(":
            raise refuse(f"expected a tree, not {text[position : position + 30].splitlines()[0]!r}", position)
        labels: list[str] = []
        children: list[list[Tree | str]] = []
        for match in (_TOKEN if escapes else _BARE_TOKEN).finditer(text, position):
            token = match[0]
            if token == "(":
                labels.append("")
                children.append([])
            elif token != ")":
                token = _ESCAPE.sub(r"\1", token) if escapes and "\\" in token else token
                if labels[-1] or children[-1]:
                    children[-1].append(token)
                else:
                    labels[-1] = token
            else:
                label, below = labels.pop(), children.pop()
                if not labels:
                    # Parsers print `()` or `(())` for a sentence that they could not parse.
                    if label or below:
                        yield Tree(label or ROOT, below)
                    position = match.end()
                    break
                if label:
                    children[-1].append(Tree(label, below))
                elif below:
                    raise refuse("a bracket inside this tree has no label; is a ) missing?", position)
        else:
            raise refuse("the tree that begins here is not closed", position)
