"""`convert`: between lattice formats, or between grammar formats."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.cli.check import contents, if_grammar_options, load_grammar
from lattice_earley.cli.options.grammar import GrammarOptions
from lattice_earley.cli.options.parsing import scale_options
from lattice_earley.cli.options.reading import reading_options
from lattice_earley.cli.outputs import guard_output
from lattice_earley.cli.reporting import SOME_INPUTS_FAILED, say
from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import ReadOptions, without_specifier
from lattice_earley.formats.registry import WRITABLE

if TYPE_CHECKING:
    from lattice_earley.formats.inputs.utterances import Utterance
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.lattice import Scales

_UNWRITABLE_GRAMMARS = (".gram", ".jsgf", ".jsg", ".grxml", ".abnf", ".xml")


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option("--to", type=click.Choice([*WRITABLE, "nltk"]), help="Default: by OUT's ending.")
@reading_options
@scale_options
@if_grammar_options
def command(
    source: str, output: str, to: str | None, reading: ReadOptions, scales: Scales, if_grammar: GrammarOptions
) -> None:
    """Convert lattices to SLF, Kaldi or OpenFst, or a grammar to NLTK notation or OpenFst.

    OUT is a file (.slf, .ark, .fst, .fst.txt, .far; .pcfg for a grammar), a folder, or -.
    """
    guard_output(output, [source], reading)
    found = contents((source,), reading, if_grammar)
    head = list(itertools.islice(found, 2))
    if len(head) == 1 and head[0].format in ("grammar", "cdec", "hiero"):
        if any(scale is not None for scale in scales):
            raise click.UsageError("scales apply to lattices, and this is a grammar")
        grammar: Any = load_grammar(head[0], if_grammar) if head[0].format == "grammar" else head[0].load()
        _convert_grammar(grammar, output, to, reading)
    elif _convert_lattices(itertools.chain(head, found), output, to, reading, scales):
        sys.exit(SOME_INPUTS_FAILED)


def _convert_grammar(grammar: Grammar, output: str, to: str | None, reading: ReadOptions) -> None:
    from lattice_earley.formats.grammars.acceptor import write_acceptor
    from lattice_earley.formats.symbols import symbol_table
    from lattice_earley.formats.writing.lattice_writer import format_of

    if to is None and output.lower().removesuffix(".gz").endswith(_UNWRITABLE_GRAMMARS):
        to = "unwritable"
    to = to or without_specifier(output)[0] or format_of(output) or "nltk"
    if to == "nltk":
        grammar.save(output)
    elif to.startswith("openfst"):
        symbols = None if reading.symbols is None else symbol_table(reading.symbols, reading.encoding)
        write_acceptor(grammar, output, to, symbols)
    else:
        raise click.UsageError(
            "a grammar can be written in NLTK notation (.pcfg) or as OpenFst (.fst, .fst.txt)"
        )


def _convert_lattices(
    utterances: Iterable[Utterance], output: str, to: str | None, reading: ReadOptions, scales: Scales
) -> int:
    """Returns how many could not be converted."""
    from lattice_earley.formats.writing.lattice_writer import LatticeWriter

    if scales.unknown_penalty is not None:
        say("warning: no format has room for --unknown-penalty, which needs a grammar")
    given = {name: value for name, value in scales._asdict().items() if value is not None}
    failures = 0
    try:
        writer = LatticeWriter(output, to, reading=reading)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    with writer:
        for utterance in utterances:
            try:
                lattice = utterance.load_lattice()
                writer.write(replace(lattice, scales=lattice.scales._replace(**given)) if given else lattice)
            except InputError as error:
                say(f"error: {utterance.id}: {error}")
                failures += 1
    say(f"{writer.count:,} written as {writer.format}" + (f"; {failures:,} failed" if failures else ""))
    return failures
