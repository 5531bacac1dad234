"""DOT's syntax, and running Graphviz on it."""

from __future__ import annotations

import subprocess
from collections.abc import Iterable

from lattice_earley.core.errors import LatticeEarleyError

FONT = "Helvetica"
INK, BLUE, ORANGE, GREY = "#222222", "#1f5fbf", "#c8641b", "#8a8a8a"


def printable(text: str) -> str:
    """With control characters spelt out: neither XML nor a terminal can show them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    """A DOT string that shows this text, line breaks included. Graphviz reads entities in every label."""
    plain = (printable(line) for line in text.split("\n"))
    lines = (line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in plain)
    return '"' + "\\n".join(lines) + '"'


def statement(subject: str | int, **attributes: object) -> str:
    """A node, an edge or a set of defaults."""
    return f"{subject} [{', '.join(f'{name}={quoted(str(value))}' for name, value in attributes.items())}];"


def digraph(statements: Iterable[str], **attributes: object) -> str:
    lines = [
        statement("graph", fontname=FONT, fontsize=12, **attributes),
        statement("node", fontname=FONT, fontcolor=INK),
        statement("edge", fontname=FONT, fontsize=12, arrowsize=0.6),
        *statements,
    ]
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def render(dot: str, format: str) -> bytes:
    """The picture in one of Graphviz's formats, such as svg or png; `dot` needs no Graphviz."""
    if format == "dot":
        return dot.encode()
    try:
        done = subprocess.run(["dot", f"-T{format}"], input=dot.encode(), capture_output=True)
    except FileNotFoundError:
        cause = f"{format.upper()} needs Graphviz's `dot` program: install Graphviz, or write a .dot file"
        raise LatticeEarleyError(cause) from None
    if done.returncode:
        raise LatticeEarleyError(f"Graphviz failed: {done.stderr.decode(errors='replace').strip()[:300]}")
    return done.stdout
