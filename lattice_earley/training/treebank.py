"""Reading a grammar off a treebank, by relative frequency."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from lattice_earley.core.errors import InputError
from lattice_earley.core.tree import Tree
from lattice_earley.formats.text.penn import ROOT
from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar, Rule, Word

_TRACE = "-NONE-"
_FUNCTION_TAGS = re.compile(r"^([^-=]+)[-=].+")

_Counts = dict[str, Counter[tuple[str | Word, ...]]]


def induce(
    trees: Iterable[Tree],
    *,
    strip_function_tags: bool = False,
    strip_traces: bool = False,
    lowercase: bool = False,
    rare: int = 0,
) -> Grammar:
    """The grammar under which these trees are likeliest. Raises InputError if there are none.

    `strip_function_tags` makes NP-SBJ-1 and NP=2 into NP. `strip_traces` drops -NONE- and whatever
    holds nothing else. Words seen `rare` times or fewer become `<unk>`. If the trees' roots differ,
    the start symbol is ROOT, above them all.
    """
    counts: _Counts = defaultdict(Counter)
    roots: Counter[str] = Counter()

    def label(tree: Tree) -> str:
        return _FUNCTION_TAGS.sub(r"\1", tree.label) if strip_function_tags else tree.label

    def symbol(child: Tree | str) -> str | Word:
        return label(child) if isinstance(child, Tree) else Word(child.lower() if lowercase else child)

    for whole in trees:
        if tree := _without_traces(whole) if strip_traces else whole:
            roots[label(tree)] += 1
            for node in tree.subtrees():
                counts[label(node)][tuple(map(symbol, node.children))] += 1
    if not roots:
        raise InputError("there are no trees to read a grammar from")
    start = _join_roots(counts, roots)
    if rare:
        counts = _with_unknown_words(counts, rare)
    rules = []
    for lhs in dict.fromkeys([start, *counts]):
        total = counts[lhs].total()
        rules += [Rule(lhs, rhs, count / total) for rhs, count in counts[lhs].most_common()]
    return Grammar(rules, start)


def _without_traces(tree: Tree) -> Tree | None:
    kept: dict[int, Tree | None] = {}
    for node in reversed(list(tree.subtrees())):
        children = [kept[id(child)] if isinstance(child, Tree) else child for child in node.children]
        left = [child for child in children if child is not None]
        kept[id(node)] = None if node.label == _TRACE or (children and not left) else Tree(node.label, left)
    return kept[id(tree)]


def _join_roots(counts: _Counts, roots: Counter[str]) -> str:
    """The start symbol, after counting any rules that it needs."""
    if len(roots) == 1:
        return next(iter(roots))
    inner = {symbol for sides in counts.values() for rhs in sides for symbol in rhs}
    start = ROOT
    while start in inner:
        start += "_"
    counts[start].update({(root,): count for root, count in roots.items() if root != start})
    return start


def _with_unknown_words(counts: _Counts, rare: int) -> _Counts:
    seen: Counter[str | Word] = Counter()
    for sides in counts.values():
        for rhs, count in sides.items():
            for symbol in rhs:
                seen[symbol] += count
    merged: _Counts = defaultdict(Counter)
    for lhs, sides in counts.items():
        for rhs, count in sides.items():
            known = tuple(Word(UNKNOWN_WORD) if isinstance(s, Word) and seen[s] <= rare else s for s in rhs)
            merged[lhs][known] += count
    return merged
