"""The grammar formats. A new one is a module with a reader, and one entry here."""

from __future__ import annotations

import re
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.rules import Grammar


class GrammarFormat(NamedTuple):
    name: str
    reader: str
    """`module:function` under `lattice_earley.formats`, imported when needed: GrammarSource to Grammar."""
    opening: str = ""
    """A regular expression that matches at the start of such a file's first characters."""
    endings: tuple[str, ...] = ()
    """They decide only where no format's opening matches."""
    folders: bool = False
    """Whether a folder is taken to be in this format."""
    takes: tuple[str, ...] = ()
    """The GrammarSource's `extras` that the reader obeys. Any other is refused."""
    only_grammars: bool = True
    """False if such a file may as well be an input, which `check` and INPUT then take it for."""

    def read(self, source: GrammarSource) -> Grammar:
        module, _, function = self.reader.partition(":")
        reader: Callable[[GrammarSource], Grammar]
        reader = getattr(import_module(f"lattice_earley.formats.{module}"), function)
        return reader(source)


_C_COMMENTS = r"(?:\s|//[^\n]*|/\*.*?\*/)*+"

# The first whose opening matches is taken.
FORMATS = (
    GrammarFormat(
        "arpa",
        "grammars.arpa:read_arpa",
        # Any text may come first. Toolkits' binaries are taken too, for the sake of the message.
        r"(?:[^\n]*\n)*?[ \t]*\\(?i:data)\\\s+(?i:ngram)\s"
        r"|mmap lm http|Trie Language Model|.{4}Darpa Trigram LM"
        r"|SRILM_BINARY_NGRAM|\s*([iq]ARPA|Q?blmtI?)\s+\d|\0B<ConstArpaLm>",
        endings=(".arpa", ".lm"),
    ),
    GrammarFormat(
        "nltk",
        "grammars.nltk_grammar:read_nltk",
        r"(?:\s|#(?![ \t]*(?i:JSGF|ABNF)[ \t]*[vV;\d])[^\n]*)*+"
        r"(%start\s|Grammar with \d+ productions|(?!<[!?])[^\s=]+?[ \t]*->)",
    ),
    GrammarFormat(
        "jsgf",
        "grammars.rule_lowering:read_jsgf",
        _C_COMMENTS + r"(#\s*(?i:JSGF)\b|grammar\s+[^\s;]+\s*;|import\s*<|(public\s*)?<[^<>\n]+>\s*=)",
    ),
    GrammarFormat(
        "abnf",
        "grammars.rule_lowering:read_abnf",
        r"\s*#ABNF\b|(\s*#[^\n]*)?"
        + _C_COMMENTS
        + r"((language|mode|root)\s+\S+\s*;|((public|private)\s+)?\$\w+\s*=)",
    ),
    GrammarFormat(
        "grxml", "grammars.rule_lowering:read_grxml", r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?grammar[\s>])"
    ),
)
BY_NAME = {format.name: format for format in FORMATS}


def by_opening(head: str) -> GrammarFormat | None:
    """The format of a grammar that begins with this text."""
    return next((f for f in FORMATS if f.opening and re.match(f.opening, head, re.DOTALL)), None)


def detect(source: GrammarSource) -> GrammarFormat | None:
    """Content decides before the name does, since endings mislead."""
    if source.is_folder:
        return next((format for format in FORMATS if format.folders), None)
    name = (source.name or "").lower().removesuffix(".gz")
    return by_opening(source.head) or next((f for f in FORMATS if name.endswith(f.endings)), None)
