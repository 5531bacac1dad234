"""`draw`: a picture of a lattice, a tree or an automaton."""

from __future__ import annotations

import io
import itertools
import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.cli.check import if_grammar_options
from lattice_earley.cli.options.grammar import GrammarOptions
from lattice_earley.cli.options.parsing import Pruning, build_parser, pruning_options, scale_options
from lattice_earley.cli.options.reading import reading_options
from lattice_earley.cli.options.writing import writing_options
from lattice_earley.cli.outputs import guard_output
from lattice_earley.cli.reporting import say
from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.core.tree import Tree

if TYPE_CHECKING:
    from lattice_earley.formats.entries import ReadOptions
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.lattice import Lattice, Scales
    from lattice_earley.parser import Parser

_FORMATS = {".dot": "dot", ".gv": "dot", ".svg": "svg", ".png": "png", ".pdf": "pdf", ".txt": "text"}


@click.command()
@click.argument("paths", metavar="[GRAMMAR] INPUT", nargs=-1, required=True)
@click.option("--output", "-o", default="-", metavar="OUT", help="Its ending picks the format.")
@click.option(
    "--output-format",
    type=click.Choice(list(dict.fromkeys(_FORMATS.values()))),
    help="Default on standard output: text for a tree, else dot.",
)
@click.option("--tree", "as_tree", is_flag=True, help="Draw the best parse's tree, not the lattice.")
@click.option("--utterance", metavar="ID", help="Which one, or which tree by number. Default: the first.")
@click.option(
    "--max-arcs",
    type=click.IntRange(min=0),
    default=40,
    show_default=True,
    metavar="N",
    help="Thin a larger lattice or automaton to about this; 0 draws everything.",
)
@if_grammar_options
@reading_options
@scale_options
@pruning_options
@writing_options
def command(
    paths: tuple[str, ...],
    output: str,
    output_format: str | None,
    as_tree: bool,
    utterance: str | None,
    max_arcs: int,
    if_grammar: GrammarOptions,
    reading: ReadOptions,
    scales: Scales,
    pruning: Pruning,
    writing: dict[str, Any],
) -> None:
    """Draw a lattice, a tree or a pushdown automaton.

    \b
    draw LATTICE                  its posteriors and best path
    draw GRAMMAR LATTICE          the same under a grammar
    draw GRAMMAR INPUT --tree     the best parse; the default for plain sentences
    draw TREES                    a tree from a file of bracketed trees
    draw INPUT_GRAMMAR            the pushdown automaton of a non-recursive grammar
    """
    from lattice_earley.formats.opener import atomic_write
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.lattice import Lattice

    if len(paths) > 2:
        raise click.UsageError("give one INPUT, after the GRAMMAR if there is one")
    if output_format is None and output != "-":
        output_format = _FORMATS.get(os.path.splitext(output.removesuffix(".gz"))[1].lower())
        if output_format is None:
            raise click.UsageError(f"OUT must end in one of {', '.join(_FORMATS)}; or give --output-format")
    guard_output(output, paths[-1:], reading)
    grammar = replace(if_grammar, grammar_path=paths[0], encoding=reading.encoding)
    parser = build_parser(grammar, scales, pruning, **writing) if len(paths) == 2 else None
    subject = _load(paths[-1], reading, utterance, parser)

    if isinstance(subject, Tree):
        picture = _tree_picture(subject, output_format, output)
    elif not parser and not isinstance(subject, Lattice | Grammar):
        raise click.UsageError("emissions have no picture; with a GRAMMAR before them, their best tree has")
    elif parser and (as_tree or not isinstance(subject, Lattice) or subject.producer == "text"):
        picture = _tree_picture(_best_tree(parser, subject), output_format, output)
    elif as_tree:
        raise click.UsageError("--tree needs a GRAMMAR before the INPUT")
    elif output_format == "text":
        raise click.UsageError("only a tree can be drawn as text; choose dot, svg, png or pdf")
    else:
        from lattice_earley.drawing.graphviz import render

        if isinstance(subject, Grammar):
            dot = _automaton_dot(subject, grammar, max_arcs)
        else:
            dot = _lattice_dot(subject, parser, scales, max_arcs)
        picture = render(dot, output_format or "dot")
    with atomic_write(output, binary=True) as file:
        file.write(picture)


def _load(path: str, reading: ReadOptions, wanted: str | None, parser: Parser | None) -> Any:
    """The tree, lattice or grammar to draw."""
    from lattice_earley.formats.inputs.utterances import utterances
    from lattice_earley.lattice.lattice import Lattice

    if parser is None and reading.format is None and (trees := _trees_in(path, reading.encoding)):
        return _choose(((str(number), tree) for number, tree in enumerate(trees, 1)), wanted, path)
    chosen = _choose(((each.id, each) for each in utterances([path], reading)), wanted, path)
    if parser is None:
        return chosen.load()
    found = chosen.load(frozenset(parser.grammar.terminals))
    return parser.respelled(found, fold_case=reading.fold_case) if isinstance(found, Lattice) else found


def _trees_in(path: str, encoding: str | None) -> list[Tree]:
    from lattice_earley.formats.opener import open_stream
    from lattice_earley.formats.text.penn import looks_like_trees, read_trees

    head = b""
    if path == "-" and isinstance(sys.stdin.buffer, io.BufferedReader):
        head = sys.stdin.buffer.peek()
    elif os.path.isfile(path):
        head = open_stream(path).as_text(encoding).peek(1 << 14)
    return read_trees(path, encoding) if looks_like_trees(head.decode(errors="replace")) else []


def _choose(candidates: Iterator[tuple[str, Any]], wanted: str | None, path: str) -> Any:
    first = list(itertools.islice(candidates, 5))
    if wanted is None and len(first) > 1:
        say(f"drawing {first[0][0]}, the first of several; --utterance picks another")
    for name, candidate in itertools.chain(first, candidates):
        if wanted in (None, name):
            return candidate
    if not first:
        raise InputError("there is nothing to draw", path)
    raise InputError(f"there is no {wanted}; the first are {', '.join(name for name, _ in first)}", path)


def _best_tree(parser: Parser, subject: Lattice | Grammar) -> Tree:
    chart = parser.parse(subject)
    if (best := chart.best_derivation()) is None:
        raise InputError(f"there is no tree to draw: {chart.failure()}", subject.source)
    if not chart.exact:
        say("the chart was pruned, so a better tree may exist; --exact never prunes")
    return best.tree


def _tree_picture(tree: Tree, format: str | None, output: str) -> bytes:
    from lattice_earley.drawing.graphviz import render
    from lattice_earley.drawing.trees import tree_dot, tree_svg

    if format in (None, "text"):
        on_terminal = output == "-" and sys.stdout.isatty()
        return (tree.pretty(shutil.get_terminal_size().columns if on_terminal else None) + "\n").encode()
    return tree_svg(tree).encode() if format == "svg" else render(tree_dot(tree), str(format))


def _automaton_dot(grammar: Grammar, options: GrammarOptions, max_arcs: int) -> str:
    from lattice_earley.automata.pushdown import Pushdown, RecursiveInputError
    from lattice_earley.drawing.pushdown import pushdown_dot

    if options.start:
        grammar = options.load()
    try:
        automaton = Pushdown(grammar.normalized() if options.normalize else grammar)
    except RecursiveInputError as error:
        raise GrammarError(error.cause, error.source) from None
    return pushdown_dot(automaton, max_arcs or sys.maxsize)


def _lattice_dot(lattice: Lattice, parser: Parser | None, scales: Scales, max_arcs: int) -> str:
    from lattice_earley.drawing.lattices import lattice_dot

    parsed, note = None, ""
    if parser:
        chart: Any = parser.parse(lattice)
        if best := chart.best_derivation():
            parsed = chart.arc_posteriors(), best.arcs
            note = "" if chart.exact else "The chart was pruned, so these are approximate."
        else:
            say(f"drawing the lattice without the grammar: {chart.failure()}")
            note = "The grammar accepts none of its paths."
    return lattice_dot(lattice, lattice.resolve(scales), max_arcs, parsed, note)
