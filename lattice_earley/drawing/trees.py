"""Trees as text for a terminal, as SVG and as DOT. Only the last needs Graphviz to be seen."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field
from html import escape

from lattice_earley.core.tree import Tree
from lattice_earley.drawing.graphviz import BLUE, GREY, INK, digraph, printable, statement

_GAP = 2
_CELL, _ROW, _MARGIN = 8.5, 44, 10  # pixels


@dataclass
class _Node:
    """Positions are in character cells."""

    text: str
    is_word: bool
    depth: int
    children: list[_Node] = field(default_factory=list)
    width: int = 0
    left: int = 0
    centre: int = 0


def _cells(text: str) -> int:
    """How wide a terminal shows this text."""
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def _nodes(tree: Tree) -> list[_Node]:
    """Parents first, left to right. An empty constituent gets the child ε."""
    nodes: list[_Node] = []
    pending: list[tuple[Tree | str, _Node | None]] = [(tree, None)]
    while pending:
        item, parent = pending.pop()
        text = item.label if isinstance(item, Tree) else item
        nodes.append(node := _Node(printable(text), isinstance(item, str), parent.depth + 1 if parent else 0))
        if parent:
            parent.children.append(node)
        if isinstance(item, Tree):
            pending += [(child, node) for child in reversed(item.children or ("ε",))]
    return nodes


def _laid_out(tree: Tree) -> list[_Node]:
    """Each subtree gets a strip of its own, with its label as near the middle of its children as fits."""
    nodes = _nodes(tree)
    for node in reversed(nodes):
        node.width = max(_cells(node.text), _span(node), 1)
    for node in nodes:
        left = node.left + (node.width - 1) // 2 - (_span(node) - 1) // 2
        for child in node.children:
            child.left, left = left, left + child.width + _GAP
    for node in reversed(nodes):
        middle = (node.children[0].centre + node.children[-1].centre) // 2 if node.children else node.left
        size = max(_cells(node.text), 1)
        node.centre = min(max(middle, node.left + (size - 1) // 2), node.left + node.width - 1 - size // 2)
    return nodes


def _span(node: _Node) -> int:
    return sum(child.width + _GAP for child in node.children) - _GAP


def _branches(node: _Node) -> tuple[int, str]:
    """The first column and the characters of the lines from a node to its children."""
    down = {child.centre for child in node.children}
    first, last = min(node.centre, *down), max(node.centre, *down)
    if first == last:
        return first, "│"
    marks = []
    for column in range(first, last + 1):
        shapes = "─┌└├" if column == first else "─┐┘┤" if column == last else "─┬┴┼"
        marks.append(shapes[(column in down) + 2 * (column == node.centre)])
    return first, "".join(marks)


def tree_text(tree: Tree, width: int | None = None) -> str:
    """Top down with box-drawing characters, or as an indented outline if that is wider than `width`."""
    nodes = _laid_out(tree)
    if width is not None and nodes[0].width > width:
        return _outline(nodes[0])
    rows = [""] * (2 * max(node.depth for node in nodes) + 1)
    filled = [0] * len(rows)

    def put(row: int, column: int, text: str) -> None:
        rows[row] += " " * (column - filled[row]) + text
        filled[row] = column + _cells(text)

    for node in nodes:
        put(2 * node.depth, node.centre - (_cells(node.text) - 1) // 2, node.text)
        if node.children:
            put(2 * node.depth + 1, *_branches(node))
    return "\n".join(rows)


def _outline(root: _Node) -> str:
    lines, pending = [], [(root, "", "")]
    while pending:
        node, branch, indent = pending.pop()
        if all(child.is_word for child in node.children):
            lines.append(branch + " ".join(part.text for part in [node, *node.children]))
            continue
        lines.append(branch + node.text)
        pending.append((node.children[-1], indent + "└─ ", indent + "   "))
        pending += [(child, indent + "├─ ", indent + "│  ") for child in reversed(node.children[:-1])]
    return "\n".join(lines)


def tree_svg(tree: Tree) -> str:
    """A picture with the words along its foot."""
    nodes = _laid_out(tree)
    deepest = max(node.depth for node in nodes)

    def place(node: _Node) -> tuple[float, float]:
        row = deepest if node.is_word else node.depth
        return _MARGIN + _CELL * (node.centre + 0.5), _MARGIN + 14 + _ROW * row

    lines, texts = [], []
    for node in nodes:
        x, y = place(node)
        colour = INK if node.is_word else BLUE
        texts.append(f'<text x="{x:.1f}" y="{y}" fill="{colour}">{escape(node.text)}</text>')
        for child in node.children:
            below, foot = place(child)
            lines.append(f"M{x:.1f} {y + 5}L{below:.1f} {y + _ROW - 15}V{foot - 15}")
    width, height = round(2 * _MARGIN + _CELL * nodes[0].width), 2 * _MARGIN + 18 + _ROW * deepest
    size = f'width="{width}" height="{height}"'
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width} {height}"'
            ' font-family="monospace" font-size="14" text-anchor="middle">',
            f'<rect {size} fill="white"/>',
            f'<path d="{"".join(lines)}" fill="none" stroke="{GREY}"/>',
            *texts,
            "</svg>\n",
        ]
    )


def tree_dot(tree: Tree) -> str:
    nodes = _nodes(tree)
    number = {id(node): k for k, node in enumerate(nodes)}
    lines = [
        statement("node", shape="plain", height=0.25),
        statement("edge", arrowhead="none", color=GREY, tailport="s", headport="n"),
    ]
    for k, node in enumerate(nodes):
        lines.append(statement(k, label=node.text, fontcolor=INK if node.is_word else BLUE))
        lines += [f"{k} -> {number[id(child)]};" for child in node.children]
    return digraph(lines, ordering="out", splines="line", ranksep=0.35, nodesep=0.2, pad=0.15)
