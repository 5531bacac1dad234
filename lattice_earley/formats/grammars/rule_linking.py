"""Finding the rule that a JSGF or SRGS reference means, in its own file or another local one."""

from __future__ import annotations

import os
from urllib.parse import unquote, urlsplit

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.expansions import MAX_CHARACTERS, Definition, Document, Reference
from lattice_earley.formats.grammars.registry import by_opening
from lattice_earley.formats.grammars.source import GrammarSource

MAX_FILES = 1000

_MEDIA_TYPES = {"application/srgs": "abnf", "application/srgs+xml": "grxml"}
_JSGF_ENDINGS = (".gram", ".jsgf", ".jgram", ".gram.gz", ".jsgf.gz")

Target = tuple[Document, Definition]


def parse_document(text: str, format: str, source: str | None) -> Document:
    """One file's rules, with its references not yet followed."""
    if len(text) > MAX_CHARACTERS:
        raise GrammarError(f"a JSGF or SRGS file may hold at most {MAX_CHARACTERS} characters", source)
    if format == "jsgf":
        from lattice_earley.formats.grammars.jsgf import parse_jsgf as parse
    elif format == "abnf":
        from lattice_earley.formats.grammars.srgs_abnf import parse_abnf as parse
    else:
        from lattice_earley.formats.grammars.srgs_xml import parse_grxml as parse
    try:
        document = parse(text, source)
    except GrammarError as error:
        raise GrammarError(error.cause, source, error.line) from None
    if document.root and document.root.name not in document.rules:
        raise GrammarError(f"the root rule {document.root.name} is not defined", source, document.root.line)
    return document


class Linker:
    """Reads each file once, so imports may be circular."""

    def __init__(self, main: Document, encoding: str | None) -> None:
        self._encoding = encoding
        self._documents = {os.path.realpath(main.source): main} if main.source else {}
        self._imports: dict[Document, dict[str, list[Target]]] = {}
        self._imported(main)

    def resolve(self, document: Document, reference: Reference) -> Target:
        """The rule meant by a reference in this document."""
        name = reference.name
        try:
            if reference.uri is not None:
                return self._by_uri(document, reference.uri, reference)
            if name in document.rules:
                return document, document.rules[name]
            if document.format == "jsgf":
                return self._by_import(document, name)
            raise GrammarError(f"the rule {name} is not defined")
        except GrammarError as error:
            raise _located(error, document, reference) from None

    def is_defined(self, document: Document, name: str) -> bool:
        """Whether a simple name means a rule of this document, or one that it imports."""
        return name in document.rules or name in self._imported(document)

    def _load(self, path: str, formats: tuple[str, ...]) -> Document:
        key = os.path.realpath(path)
        if key not in self._documents:
            if len(self._documents) >= MAX_FILES:
                raise GrammarError(f"a grammar may be spread over at most {MAX_FILES} files")
            source = GrammarSource(os.path.abspath(path) if path == "-" else path, encoding=self._encoding)
            if (format := by_opening(text := source.text())) is None or format.name not in formats:
                raise GrammarError(f"{path} is not {'a JSGF' if 'jsgf' in formats else 'an SRGS'} grammar")
            self._documents[key] = parse_document(text, format.name, path)
        return self._documents[key]

    def _by_uri(self, document: Document, uri: str, reference: Reference) -> Target:
        path = _local_path(uri)
        if not os.path.isabs(path):
            base = os.path.dirname(_local_path(document.base))
            path = os.path.normpath(os.path.join(_folder(document), base, path))
        if not os.path.isfile(path) and not reference.name and uri in document.rules:
            document.warn(f"the reference {uri} lacks its #, and is taken for the rule", reference.line)
            return document, document.rules[uri]
        if not os.path.isfile(path):
            raise GrammarError(f"{uri} is not found: there is no file {path}")
        other = self._load(path, ("abnf", "grxml"))
        media_type = (reference.media_type or "").partition(";")[0].strip()
        if media_type and _MEDIA_TYPES.get(media_type) != other.format:
            raise GrammarError(f"{uri} is not of the type {media_type}")
        if other.mode != document.mode:
            raise GrammarError(f"a {document.mode} grammar cannot use {uri}, whose mode is {other.mode}")
        if reference.name:
            return _public_rule(other, reference.name, document)
        if other.root is None:
            raise GrammarError(f"{uri} declares no root; name one of its rules, as in {uri}#rule")
        return other, other.rules[other.root.name]

    def _by_import(self, document: Document, name: str) -> Target:
        grammar, _, rule = name.rpartition(".")
        if grammar and grammar in (document.name, document.name.rpartition(".")[2]):
            return _public_rule(document, rule, document)
        found = self._imported(document).get(name, [])
        if len(found) > 1:
            rivals = " or ".join(f"<{other.name}.{rule}>" for other, _ in found)
            raise GrammarError(f"<{name}> is ambiguous; write {rivals}")
        if found:
            return found[0]
        if not grammar:
            raise GrammarError(f"the rule <{name}> is neither defined nor imported")
        return _public_rule(self._by_name(document, grammar), rule, document)

    def _imported(self, document: Document) -> dict[str, list[Target]]:
        """The rules that each simple or qualified name may mean."""
        if document not in self._imports:
            names: dict[str, list[Target]] = {}
            for statement in document.imports:
                try:
                    qualifier, other, rules = self._import(document, statement.name)
                except GrammarError as error:
                    raise _located(error, document, statement) from None
                for rule in rules:
                    for name in (rule.name, f"{qualifier}.{rule.name}"):
                        if all(known is not other for known, _ in names.setdefault(name, [])):
                            names[name].append((other, rule))
            self._imports[document] = names
        return self._imports[document]

    def _import(self, document: Document, name: str) -> tuple[str, Document, list[Definition]]:
        grammar, _, rule = name.rpartition(".")
        if not grammar:
            raise GrammarError(f"an import is written <grammar.rule> or <grammar.*>, not <{name}>")
        other = self._by_name(document, grammar)
        if rule == "*":
            rules = [definition for definition in other.rules.values() if definition.public]
        else:
            rules = [_public_rule(other, rule, document)[1]]
        return grammar.rpartition(".")[2], other, rules

    def _by_name(self, document: Document, grammar: str) -> Document:
        """The JSGF grammar a.b.c is a/b/c.gram, seen from this file or from the top of its package."""
        here, parts = _folder(document), grammar.split(".")
        top = os.path.join(here, *[os.pardir] * document.name.count("."))
        stems = [(top, *parts), (here, *parts), (here, grammar), (here, parts[-1])]
        paths = [os.path.normpath(os.path.join(*stem) + end) for stem in stems for end in _JSGF_ENDINGS]
        for path in paths:
            if os.path.isfile(path):
                return self._load(path, ("jsgf",))
        tried = ", ".join(dict.fromkeys(paths[:: len(_JSGF_ENDINGS)]))
        raise GrammarError(f"the grammar {grammar} is not found; tried {tried} (also .jsgf)")


def _located(error: GrammarError, document: Document, reference: Reference) -> GrammarError:
    """An error within another file keeps its own place."""
    return error if error.source else GrammarError(error.cause, document.source, reference.line)


def _folder(document: Document) -> str:
    return os.path.dirname(document.source or "")


def _local_path(uri: str) -> str:
    try:
        parts = urlsplit(uri)
    except ValueError:
        raise GrammarError(f"{uri} is not a valid URI") from None
    if parts.scheme == "builtin":
        raise GrammarError(f"{uri} belongs to a speech platform; there are no built-in grammars here")
    if parts.scheme not in ("", "file") or parts.netloc not in ("", "localhost"):
        raise GrammarError(f"{uri} is not a local file, and nothing is fetched; save a copy and refer to it")
    return unquote(parts.path)


def _public_rule(owner: Document, name: str, user: Document) -> Target:
    if name not in owner.rules:
        raise GrammarError(f"{owner.source or 'this grammar'} has no rule {name}")
    if not owner.rules[name].public and owner is not user:
        raise GrammarError(f"the rule {name} of {owner.source} is private")
    return owner, owner.rules[name]
