"""hassil's sentence templates: one YAML or JSON file, or a folder of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.templates.documents import Document, parse_document
from lattice_earley.formats.templates.folders import Folder, is_rhasspy_folder
from lattice_earley.formats.templates.lists import list_in, lists_of
from lattice_earley.formats.templates.rhasspy import read_rhasspy
from lattice_earley.grammar.annotations import Annotations
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lists.filling import fill_templates
from lattice_earley.lists.values import SlotList, Wildcard, plain_data
from lattice_earley.templates.expressions import Expressions, Node
from lattice_earley.templates.hassil_syntax import HassilSyntax
from lattice_earley.templates.intents import Block, Templates


def read_hassil(source: GrammarSource) -> Grammar:
    if not source.is_folder:
        return _Reader([parse_document(source.text(), source.name)], [], source).grammar()
    if is_rhasspy_folder(source.path or ""):
        return read_rhasspy(source)
    folder = Folder(source.path or "", source.encoding)
    return _Reader(folder.sentences(), folder.definitions(), source).grammar()


class _Reader:
    """Documents add up as hassil merges them, except that `definitions` replace lists of the same name."""

    def __init__(
        self, documents: Sequence[Document], definitions: Sequence[Document], source: GrammarSource
    ) -> None:
        self._documents, self._source = documents, source
        every = [*documents, *definitions]
        self._lists: dict[str, SlotList] = lists_of(documents) | lists_of(definitions, adds_up=False)
        self._lists.update(source.extras.get("lists") or {})
        self._rules = {k: v for one in every for k, v in _rules(one, one.section("expansion_rules")).items()}
        settings = {key: value for one in documents for key, value in one.section("settings").items()}
        self._expressions = Expressions(bool(settings.get("ignore_whitespace")), self._language())
        self._syntax = self._new_syntax({}, {})

    def grammar(self) -> Grammar:
        documents, source = self._documents, self._source
        blocks = [block for document in documents for block in self._blocks(document)]
        if not blocks:
            raise GrammarError(
                "no sentence templates: expected `intents:`, each with `data:` and `sentences:`", source.name
            )
        skip_words = (
            w.strip() for one in documents for w in _texts(one, one.content.get("skip_words"), "skip_words")
        )
        annotations = Annotations(
            syntax="hassil",
            unspaced=self._expressions.unspaced,
            skip_words=tuple(dict.fromkeys(filter(None, skip_words))),
            expansion_rules=self._rules,
        )
        templates = Templates(self._expressions, blocks, annotations, self._language(), source.name)
        return fill_templates(
            templates.grammar(source.extras.get("context") or {}, source.start), self._lists
        )

    def _language(self) -> str | None:
        codes = (
            document.mapping(document.content, "the file").get("language") for document in self._documents
        )
        # To YAML, Norway's `no` is a truth value.
        found = sorted({"no" if code is False else str(code) for code in codes if code is not None})
        if len({code.lower().replace("_", "-").partition("-")[0] for code in found}) > 1:
            cause = f"it has several languages ({', '.join(found[:8])}); give the folder of one"
            raise GrammarError(cause, self._source.name)
        return found[0] if found else None

    def _new_syntax(self, rules: Mapping[str, str], lists: Mapping[str, str]) -> HassilSyntax:
        def resolve(name: str) -> tuple[str, bool]:
            name = lists.get(name, name)
            return name, isinstance(self._lists.get(name), Wildcard)

        return HassilSyntax(self._expressions, {**self._rules, **rules}, resolve)

    def _blocks(self, document: Document) -> Iterator[Block]:
        for intent, body in document.section("intents").items():
            data = document.mapping(body, f"the intent {intent}", intent).get("data")
            if not isinstance(data, list):
                raise document.error(f"the intent {intent} needs `data:`, a list of `- sentences:`", intent)
            for entry in data:
                if not isinstance(entry, dict) or "sentences" not in entry:
                    raise document.error(
                        f"each item of the intent {intent}'s data needs `sentences:`", intent
                    )
                yield self._block(document, str(intent), entry)

    def _block(self, document: Document, intent: str, entry: dict[str, Any]) -> Block:
        def part(key: str) -> dict[str, Any]:
            found = document.mapping(entry.get(key), f"`{key}` of {intent}", intent)
            return plain_data(found) if found else found

        syntax, own_lists = self._syntax, {}
        for name, given in part("lists").items():
            own_lists[name] = f"{name}#{len(self._lists)}"
            self._lists[own_lists[name]] = list_in(document, name, given)
        if own_lists or part("expansion_rules"):
            syntax = self._new_syntax(_rules(document, part("expansion_rules")), own_lists)
        sentences = [
            _sentence(document, syntax, text) for text in _texts(document, entry["sentences"], intent)
        ]
        return Block(intent, sentences, part("slots"), part("requires_context"), part("excludes_context"))


def _sentence(document: Document, syntax: HassilSyntax, text: str) -> Node:
    try:
        return syntax.sentence(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise document.error(f"in the template {text[:80]!r}: {cause}", text) from None


def _rules(document: Document, rules: Mapping[Any, Any]) -> dict[str, str]:
    return {str(name): _texts(document, [body], name)[0] for name, body in rules.items()}


def _texts(document: Document, texts: Any, owner: Any) -> list[str]:
    if not isinstance(texts, list | None):
        raise document.error(f"{owner} needs a list, with `- ` before each item", owner)
    for text in texts or ():
        if isinstance(text, bool) or not isinstance(text, str | int):
            raise document.error(f"{owner} has {str(text)[:60]}, which is no text; put it in quotes", owner)
    return [str(text) for text in texts or ()]
