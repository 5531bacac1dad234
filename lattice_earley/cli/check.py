"""`check`: what a grammar or lattice file holds, and what is wrong with it."""

from __future__ import annotations

import itertools
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from lattice_earley.cli.options.grammar import LIST_FLAGS, GrammarOptions, build_grammar_options
from lattice_earley.cli.options.groups import flag, option_group
from lattice_earley.cli.options.parsing import scale_options
from lattice_earley.cli.options.reading import reading_options
from lattice_earley.cli.reporting import SOME_INPUTS_FAILED, WRONG_CALL, say
from lattice_earley.core.errors import GrammarError, LatticeEarleyError
from lattice_earley.formats.entries import Entry, ReadOptions, file_id, ready
from lattice_earley.formats.opener import decode_guessing, source_name

if TYPE_CHECKING:
    from lattice_earley.formats.inputs.utterances import Utterance
    from lattice_earley.grammar.rules import Grammar
    from lattice_earley.lattice.lattice import Scales

if_grammar_options = option_group(
    "if_grammar",
    build_grammar_options,
    flag("--start", metavar="SYMBOL", help="A grammar's start symbol, if not its own."),
    flag("--normalize", is_flag=True, help="Rescale each nonterminal's weights to sum to 1."),
    flag("--grammar-format", metavar="NAME", help="The file is a grammar in this format."),
    *LIST_FLAGS,
)
"""For a command whose file may be a grammar or a lattice."""


def contents(paths: tuple[str, ...], reading: ReadOptions, options: GrammarOptions) -> Iterator[Utterance]:
    """Those of the format "grammar" are for `load_grammar`. Warns of options that find none to apply to."""
    from lattice_earley.formats.inputs.utterances import Utterance, utterances
    from lattice_earley.formats.templates.folders import is_template_folder

    has_grammar = False
    for is_grammar, group in itertools.groupby(
        paths, lambda path: options.grammar_format or is_template_folder(path)
    ):
        if is_grammar:
            entries = (
                Entry(file_id(source_name(os.path.normpath(path))), ready, None, path) for path in group
            )
            found: Iterator[Utterance] = (Utterance(entry, "grammar", reading) for entry in entries)
        else:
            found = utterances(group, reading)
        for utterance in found:
            has_grammar |= utterance.format in ("grammar", "")
            yield utterance
    if not has_grammar and replace(options, symbols=None) != GrammarOptions(""):
        say(
            "warning: --start, --normalize and lists apply to a grammar; --grammar-format reads a file as one"
        )


def load_grammar(utterance: Utterance, options: GrammarOptions) -> Grammar:
    """Just as `parse` would read its GRAMMAR. Raises GrammarError."""
    source, data = utterance.source, utterance.entry.data
    options = replace(options, grammar_path=source, encoding=utterance.options.encoding)
    return options.load(None if data is None or os.path.isfile(source) else decode_guessing(data, source))


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="One line of JSON for each lattice or grammar.")
@reading_options
@scale_options
@if_grammar_options
def command(
    files: tuple[str, ...], as_json: bool, reading: ReadOptions, scales: Scales, if_grammar: GrammarOptions
) -> None:
    """Say what a grammar or lattice file holds, and what is wrong with it."""
    from lattice_earley.cli.jobs.check import Report, describe

    status = 0
    for utterance in contents(files, reading, if_grammar):
        report: Report = {"id": utterance.id, "status": "ok", "format": utterance.format or None}
        lines: list[str] = []
        try:
            found = load_grammar(utterance, if_grammar) if utterance.format == "grammar" else utterance.load()
            describe(found, scales, report, lines)
        except LatticeEarleyError as error:
            report.update(status="error", message=str(error))
            status = max(status, WRONG_CALL if isinstance(error, GrammarError) else SOME_INPUTS_FAILED)
        if as_json:
            click.echo(json.dumps(report, ensure_ascii=False).encode(errors="backslashreplace"))
        elif lines:
            click.echo(f"{utterance.id}: " + "\n  ".join(lines))
        for warning in report.get("warnings", ()):
            say(f"warning: {utterance.source}: {warning}")
        if "message" in report:
            say(f"error: {utterance.id}: {report['message']}")
    if status:
        sys.exit(status)
