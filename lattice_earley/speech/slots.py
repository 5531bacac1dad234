"""The words under chosen nonterminals."""

from collections.abc import Collection

from lattice_earley.core.tree import Tree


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
