"""`induce`: a grammar read off a treebank."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from lattice_earley.cli.outputs import guard_output
from lattice_earley.cli.reporting import SOME_INPUTS_FAILED, say
from lattice_earley.core.errors import InputError
from lattice_earley.core.tree import Tree


@click.command()
@click.argument("inputs", metavar="TREES...", nargs=-1, required=True)
@click.option("--output", "-o", metavar="OUT", required=True, help="The grammar to write, in NLTK notation.")
@click.option("--strip-function-tags", is_flag=True, help="Make NP-SBJ-1 and NP=2 into NP.")
@click.option("--strip-traces", is_flag=True, help="Drop -NONE- and whatever holds nothing else.")
@click.option("--lowercase", is_flag=True, help="Put words in lower case.")
@click.option(
    "--rare",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Make words seen N times or fewer into <unk>.",
)
@click.option("--encoding", metavar="NAME", help="Of text files that do not mark their own.")
def command(inputs: tuple[str, ...], output: str, encoding: str | None, **options: Any) -> None:
    """Read a grammar off Penn-style trees, in files or folders."""
    from lattice_earley.formats.text.penn import read_trees
    from lattice_earley.training.treebank import induce

    paths = list(_files(inputs))
    guard_output(output, [*inputs, *paths])
    tally: Counter[str] = Counter()

    def trees() -> Iterator[Tree]:
        for path in paths:
            try:
                found = read_trees(path, encoding)
            except InputError as error:
                say(f"error: {error}")
                tally["failed"] += 1
            else:
                tally["trees"] += len(found)
                yield from found

    grammar = induce(trees(), **options)
    grammar.save(output)
    sizes = f"{len(grammar.nonterminals)} nonterminals, {len(grammar.terminals)} terminals"
    say(f"{tally['trees']} trees gave {len(grammar.rules)} rules, {sizes}; start {grammar.start}")
    if tally["failed"]:
        say(f"files left out: {tally['failed']}")
        sys.exit(SOME_INPUTS_FAILED)


def _files(inputs: tuple[str, ...]) -> Iterator[str]:
    for name in inputs:
        if name == "-" or not os.path.isdir(name):
            yield name
            continue
        for path in sorted(Path(name).rglob("*")):
            if path.is_file() and not any(part.startswith(".") for part in path.relative_to(name).parts):
                yield str(path)
