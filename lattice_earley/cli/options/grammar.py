"""The GRAMMAR argument, and how to read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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
    symbols: str | None = None
    language: str | None = None
    list_files: tuple[str, ...] = ()
    named_lists: tuple[tuple[str, str], ...] = ()
    context: tuple[tuple[str, str], ...] = ()

    def load(self, text: str | None = None) -> Grammar:
        """From the file, or from its text. Any fault is a GrammarError, so that the exit status is 2."""
        from lattice_earley.grammar.rules import Grammar

        try:
            options: dict[str, Any] = {
                "start": self.start,
                "format": self.grammar_format,
                "symbols": self.symbols,
            }
            options.update(lists=self._lists(), context=dict(self.context), language=self.language)
            if text is None:
                grammar = Grammar.load(self.grammar_path, encoding=self.encoding, **options)
            else:
                grammar = Grammar.from_string(text, **options)
        except InputError as error:
            raise GrammarError(error.cause, error.source or self.grammar_path, error.line) from error
        self._refuse_idle_lists(grammar)
        return grammar.normalized() if self.normalize else grammar

    def _lists(self) -> dict[str, Any]:
        if not (self.list_files or self.named_lists):
            return {}
        from lattice_earley.formats.templates.lists import read_list, read_lists

        lists = read_lists(*self.list_files, encoding=self.encoding)
        return lists | {name: read_list(name, path, self.encoding) for name, path in self.named_lists}

    def _refuse_idle_lists(self, grammar: Grammar) -> None:
        """A file of lists may have more than one grammar needs, but a list given by name is meant for it."""
        for name, _ in self.named_lists if grammar.annotations.holes else ():
            from lattice_earley.lists.frames import has_place

            if not has_place(grammar, name):
                raise GrammarError(f"the grammar has no place for the list {name}", grammar.source)


def _pairs(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    pairs = {}
    for text in texts:
        name, _equals, value = text.partition("=")
        if not (name and value):
            raise click.BadParameter(f"{text} is not of the form {option.metavar}")
        if name in pairs:
            raise click.BadParameter(f"{name} is given twice")
        pairs[name] = value
    return tuple(pairs.items())


def build_grammar_options(grammar_path: str = "", **values: Any) -> GrammarOptions:
    """A command's --symbols and --language serve its grammar as well as its inputs."""
    given = click.get_current_context().params
    return GrammarOptions(
        grammar_path, symbols=given.get("symbols"), language=given.get("language"), **values
    )


LIST_FLAGS = (
    flag("--lists", "list_files", metavar="FILE", multiple=True, help="Slot lists in hassil's YAML or JSON."),
    flag(
        "--list",
        "named_lists",
        metavar="NAME=FILE",
        multiple=True,
        callback=_pairs,
        help="Phrases or a grammar, in place of the list, nonterminal or class word NAME.",
    ),
    flag(
        "--context",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_pairs,
        help="What templates may require or exclude.",
    ),
)

grammar_options = option_group(
    "grammar",
    build_grammar_options,
    click.Argument(["grammar_path"], metavar="GRAMMAR"),
    flag("--start", metavar="SYMBOL", help="The start symbol, if not the grammar's own."),
    flag("--normalize", is_flag=True, help="Rescale each nonterminal's weights to sum to 1."),
    flag("--grammar-format", type=click.Choice(GRAMMAR_FORMATS), help="Default: detected."),
    *LIST_FLAGS,
    ENCODING,
)
