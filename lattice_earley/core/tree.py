"""Parse trees. No method recurses, so a tree may be any depth."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

_SPECIAL = re.compile(r"[()\\\s]")


@lru_cache(maxsize=1 << 14)
def _escape(text: str) -> str:
    return text if text.isalnum() else _SPECIAL.sub(r"\\\g<0>", text)


class Tree:
    """A nonterminal over its children, which are trees or words.

    `str(tree)` is the bracketed form `(S (Det a) (Drink latte))`. A backslash protects each
    parenthesis, blank or backslash inside a word or label.
    """

    __slots__ = ("children", "label")

    def __init__(self, label: str, children: Iterable[Tree | str] = ()) -> None:
        self.label = label
        self.children = tuple(children)

    def _walk(self) -> Iterator[Tree | str | None]:
        """Subtrees and words in preorder, with None where a subtree closes."""
        pending: list[Tree | str | None] = [self]
        while pending:
            node = pending.pop()
            yield node
            if isinstance(node, Tree):
                pending.append(None)
                pending.extend(node.children[::-1])

    def leaves(self) -> list[str]:
        """The words, left to right."""
        return [node for node in self._walk() if isinstance(node, str)]

    def subtrees(self) -> Iterator[Tree]:
        """This tree and all below it, parents first, left to right."""
        return (node for node in self._walk() if isinstance(node, Tree))

    def pretty(self, width: int | None = None) -> str:
        """A drawing for a terminal: top down, or an indented outline if that is wider than `width`."""
        from lattice_earley.drawing.trees import tree_text

        return tree_text(self, width)

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        from lattice_earley.drawing.trees import tree_svg

        return tree_svg(self)

    def __str__(self) -> str:
        parts: list[str] = []
        unwritten: list[Iterator[Tree | str]] = [iter((self,))]
        while unwritten:
            for node in unwritten[-1]:
                if isinstance(node, str):
                    parts.append(" " + _escape(node))
                elif len(node.children) == 1 and isinstance(word := node.children[0], str):
                    parts.append(f" ({_escape(node.label)} {_escape(word)})")
                else:
                    parts.append(f" ({_escape(node.label)}" if node.children else f" ({_escape(node.label)} ")
                    unwritten.append(iter(node.children))
                    break
            else:
                unwritten.pop()
                parts.append(")")
        return "".join(parts)[1:-1]

    def __repr__(self) -> str:
        return f"<Tree {self}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._flat() == other._flat()

    def __hash__(self) -> int:
        return hash(self._flat())

    def _flat(self) -> tuple[tuple[str] | str | None, ...]:
        return tuple((node.label,) if isinstance(node, Tree) else node for node in self._walk())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_flat, (self._flat(),)


def _from_flat(nodes: Iterable[tuple[str] | str | None]) -> Tree:
    open_nodes: list[list[Any]] = [[]]
    for node in nodes:
        if node is None:
            label, *children = open_nodes.pop()
            open_nodes[-1].append(Tree(label, children))
        elif isinstance(node, str):
            open_nodes[-1].append(node)
        else:
            open_nodes.append([node[0]])
    tree: Tree = open_nodes[0][0]
    return tree
