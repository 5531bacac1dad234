"""The GRAMMAR argument, and how to read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from lattice_earley.cli.options.groups import ENCODING, flag, option_group
from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.formats.grammars.files import GRAMMAR_FORMATS

if TYPE_CHECKING:
    from lattice_earley.grammar.rules import Grammar


@dataclass(frozen=True)
class GrammarOptions:
    """A grammar file and how to read it."""

    grammar_path: str
    start: str | None = None
    normalize: bool = False
    grammar_format: str | None = None
    encoding: str | None = None

    def load(self) -> Grammar:
        """Whatever goes wrong is a GrammarError, so that the exit status is 2."""
        from lattice_earley.grammar.rules import Grammar

        try:
            grammar = Grammar.load(
                self.grammar_path, start=self.start, format=self.grammar_format, encoding=self.encoding
            )
        except InputError as error:
            raise GrammarError(error.cause, error.source, error.line) from error
        return grammar.normalized() if self.normalize else grammar


grammar_options = option_group(
    "grammar",
    GrammarOptions,
    click.Argument(["grammar_path"], metavar="GRAMMAR"),
    flag("--start", metavar="SYMBOL", help="The start symbol, if not the grammar's own."),
    flag("--normalize", is_flag=True, help="Rescale each nonterminal's weights to sum to 1."),
    flag("--grammar-format", type=click.Choice(GRAMMAR_FORMATS), help="Default: detected."),
    ENCODING,
)
