"""Files of lists: hassil's layout, phrases, or a whole grammar."""

from __future__ import annotations

import re
from collections.abc import Iterable

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.files import read_grammar
from lattice_earley.formats.grammars.registry import detect
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.opener import PathLike
from lattice_earley.formats.templates.documents import Document, file_text, parse_document, read_document
from lattice_earley.lists.frames import bare_name
from lattice_earley.lists.values import Phrases, SlotList, slot_list

_DATA = re.compile(
    r"""(?:\s|#[^\n]*|---)*+(?:\[\s*["{\]]|\{\s*"|- |(?:language|lists|values|range|wildcard):(?:\s|$))"""
)


def read_lists(*paths: PathLike, encoding: str | None = None) -> dict[str, SlotList]:
    """The lists in YAML or JSON files that have `lists:`. The values of lists of one name add up."""
    documents = [read_document(path, encoding) for path in paths]
    for document in documents:
        if not isinstance(document.content, dict) or "lists" not in document.content:
            raise document.error(
                "expected `lists:`, with each list's `values`; --list NAME=FILE takes phrases"
            )
    return lists_of(documents)


def lists_of(documents: Iterable[Document], adds_up: bool = True) -> dict[str, SlotList]:
    found: dict[str, SlotList] = {}
    for document in documents:
        for name, given in document.section("lists").items():
            values, earlier = list_in(document, str(name), given), found.get(str(name))
            if adds_up and isinstance(values, Phrases) and isinstance(earlier, Phrases):
                values = earlier.joined(values)
            found[str(name)] = values
    return found


def list_in(document: Document, name: str, given: object) -> SlotList:
    try:
        return slot_list(name, given, document.source)
    except GrammarError as error:
        raise document.error(
            error.cause, f"{name}:" if f"{name}:" in document.text else f'"{name}"'
        ) from None


def read_list(name: str, path: PathLike, encoding: str | None = None) -> SlotList:
    """A phrase on each line, an array in JSON or YAML, a file of lists that has this one, or a grammar."""
    source = GrammarSource(path, encoding=encoding)
    text, label = ("", None) if source.is_folder else file_text(path, encoding)
    if _DATA.match(text) and not re.search(r'(?m)^intents:|"intents"\s*:', text):
        document = parse_document(text, label)
        if not isinstance(document.content, dict) or "lists" not in document.content:
            return list_in(document, name, document.content)
        if (found := lists_of([document]).get(bare_name(name))) is None:
            raise document.error(f"it has no list {bare_name(name)}")
        return found
    format = detect(source if source.is_folder else GrammarSource(text=text, name=label))
    if format is None or format.name == "phrases":
        return phrase_lines(text, label)
    return read_grammar(path, encoding=encoding)


def phrase_lines(text: str, source: str | None) -> Phrases:
    return Phrases.of(
        [line for line in map(str.strip, text.split("\n")) if line[:1] not in ("", "#")], source
    )
