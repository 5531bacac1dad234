"""The words under chosen nonterminals."""

from collections.abc import Collection
from dataclasses import replace

from lattice_earley.core.hypothesis import Hypothesis, Tags
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.marks import shown_labels
from lattice_earley.grammar.rules import Grammar


def tree_labels(grammar: Grammar) -> list[str]:
    """What the nodes of its trees can be called: the user's nonterminals, and intents and slots."""
    own = (name for name in grammar.nonterminals if name not in grammar.hidden)
    return list(dict.fromkeys([*own, *shown_labels(grammar).values()]))


def with_words_as_slots(hypothesis: Hypothesis, names: Collection[str]) -> Hypothesis:
    """The hypothesis with the words under these nonterminals for its slots."""
    words = hypothesis.words
    slots = {
        name: " ".join(word for first, last in places for word in words[first:last])
        for name, places in slot_spans(hypothesis.tree, names).items()
    }
    return replace(hypothesis, tags=Tags(hypothesis.tags, hypothesis.intent, slots))


def slot_spans(tree: Tree, names: Collection[str]) -> dict[str, list[list[int]]]:
    """For each name, [first word, one past the last] of its constituents, left to right.

    Empty ones are left out, and so are those inside another of the same name.
    """
    spans: dict[str, list[list[int]]] = {}
    opened: dict[str, int] = {}
    position = 0
    pending: list[Tree | str | tuple[str]] = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, str):
            position += 1
        elif isinstance(node, tuple):
            if (first := opened.pop(node[0])) < position:
                spans.setdefault(node[0], []).append([first, position])
        else:
            if node.label in names and node.label not in opened:
                opened[node.label] = position
                pending.append((node.label,))
            pending.extend(node.children[::-1])
    return {name: spans[name] for name in names if name in spans}
