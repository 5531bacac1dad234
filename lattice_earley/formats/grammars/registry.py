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


NETWORK_FORMATS = ("slf", "openfst", "pfsg", "kaldi", "sphinx")
_C_COMMENTS = r"(?:\s|//[^\n]*|/\*.*?\*/)*+"
_HASH_COMMENTS = r"(?:\s|#(?![ \t]*(?i:JSGF|ABNF)[ \t]*[vV;\d])[^\n]*)*+"

# The first whose opening matches is taken.
FORMATS = (
    GrammarFormat(
        "hassil",
        "templates.hassil_files:read_hassil",
        r"""(?:[^\n]*\n)*?["']?(?:intents|expansion_rules|skip_words)["']?:[ \t]*(?:[#{][^\n]*)?\n"""
        r"""|\s*\{(?:.*?[{,])?\s*"(?:intents|expansion_rules)"\s*:\s*\{""",
        endings=(".yaml", ".yml"),
        folders=True,
        takes=("context",),
    ),
    GrammarFormat(
        "rhasspy",
        "templates.rhasspy:read_rhasspy",
        r"(?:\s|[#;][^\n]*)*+\[(?!unk\])[^\W\d][\w.:-]*\][ \t]*\n",
        endings=(".ini",),
        only_grammars=False,
    ),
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
        _HASH_COMMENTS + r"(%[ \t]*start\s|Grammar with \d+ productions|(?!<[!?])[^\s=]+?[ \t]*(?<!-)->)",
        endings=(".cfg", ".pcfg", ".fcfg"),
    ),
    GrammarFormat(
        "rules",
        "grammars.bare_rules:read_bare_rules",
        _HASH_COMMENTS
        + r"(((\d++\.?\d*+|\.\d++)(e-?\d++)?[ \t]++){0,2}[^\W\d][^\s=]*[ \t]+(--?>|→)|<[^<>\n]+>\s*::=)",
    ),
    GrammarFormat("gbnf", "grammars.gbnf:read_gbnf", _HASH_COMMENTS + r"[\w-]+\s*::=", endings=(".gbnf",)),
    GrammarFormat("fsg", "grammars.networks:read_fsg", _HASH_COMMENTS + r"FSG_BEGIN\b", endings=(".fsg",)),
    GrammarFormat(
        "hparse",
        "grammars.hparse:read_hparse",
        _C_COMMENTS + r"(\$[^\s=]+\s*=.*;\s*(/\*[^/]*/\s*)*\(|\(\s*+(SENT-START|!ENTER|[^;()'\"|]*+\|))",
    ),
    GrammarFormat(
        "jsgf",
        "grammars.rule_lowering:read_jsgf",
        _C_COMMENTS + r"(#\s*(?i:JSGF)\b|grammar\s+[^\s;]+\s*;|import\s*<|(public\s*)?<[^<>\n]+>\s*=)",
        endings=(".jsgf", ".gram"),
    ),
    GrammarFormat(
        "abnf",
        "grammars.rule_lowering:read_abnf",
        r"\s*#ABNF\b|(\s*#[^\n]*)?"
        + _C_COMMENTS
        + r"((language|mode|root)\s+\S+\s*;|((public|private)\s+)?\$\w+\s*=)",
        endings=(".abnf",),
    ),
    GrammarFormat(
        "grxml",
        "grammars.rule_lowering:read_grxml",
        r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(?i:grammar)[\s>])",
        endings=(".grxml",),
    ),
    GrammarFormat("acceptor", "grammars.networks:read_acceptor"),
    GrammarFormat("phrases", "grammars.phrases:read_phrases"),
)
BY_NAME = {format.name: format for format in FORMATS}


def by_opening(head: str) -> GrammarFormat | None:
    """The format of a grammar that begins with this text."""
    return next((f for f in FORMATS if f.opening and re.match(f.opening, head, re.DOTALL)), None)


def detect(source: GrammarSource) -> GrammarFormat:
    """Content decides before the name does, since endings mislead. Only plain lines are a list of phrases."""
    if source.is_folder:
        return next((format for format in FORMATS if format.folders), BY_NAME["phrases"])
    if found := by_opening(source.head):
        return found
    name = (source.name or "").lower().removesuffix(".gz")
    by_ending = next((format for format in FORMATS if name.endswith(format.endings)), None)
    if source.input_format in NETWORK_FORMATS:
        return BY_NAME["acceptor"]
    if by_ending:
        return by_ending
    # Comments may fill the whole head.
    return by_opening(text := source.text()) or BY_NAME["nltk" if "->" in text else "phrases"]
