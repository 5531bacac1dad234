"""A folder of hassil's files, flat or laid out as the repository OHF-Voice/intents is.

There, `sentences/LANGUAGE/INTENT/COMBINATION.yaml` has only `data`, and relies on `intents.yaml`,
`lists/` and `rules/` at the root.
"""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.templates.documents import Document, read_document

_ENDINGS = (".yaml", ".yml", ".json")
_TEMPLATE_FILE = re.compile(r"""\bsentences["']?\s*:|^expansion_rules:|^lists:""", re.MULTILINE)
_MOST_PROBED = 50
_SECTIONS = {"intents", "lists", "expansion_rules", "skip_words", "settings"}


def _files(folder: Path, pattern: str = "*") -> list[Path]:
    found = (
        path for path in folder.glob(pattern) if path.name.lower().removesuffix(".gz").endswith(_ENDINGS)
    )
    hidden = (".", "__MACOSX")
    return sorted(
        path
        for path in found
        if path.is_file() and not any(part.startswith(hidden) for part in path.relative_to(folder).parts)
    )


def is_rhasspy_folder(path: str) -> bool:
    """Whether it is a profile, which has `sentences.ini`, or more of those under `intents/`."""
    return (Path(path) / "sentences.ini").is_file() or any(Path(path).glob("intents/*.ini"))


class Folder:
    def __init__(self, path: str, encoding: str | None) -> None:
        self._path, self._encoding = Path(path), encoding
        if (self._path / "sentences").is_dir() and not any(self._has_intents()):
            self._path /= "sentences"
        if self._path.resolve().name == "sentences" and not _files(self._path):
            languages = sorted(one for one in self._path.iterdir() if one.is_dir() and _files(one, "**/*"))
            if len(languages) > 1 and any(len(one.name.partition("-")[0]) <= 3 for one in languages):
                raise GrammarError(
                    f"it has several languages; give the folder of one, as {languages[0]}", path
                )
            if len(languages) == 1 and len(languages[0].name.partition("-")[0]) <= 3:
                self._path = languages[0]
        parent = self._path.resolve().parent
        self._root = parent.parent if parent.name == "sentences" else None

    def _has_intents(self) -> list[bool]:
        documents = (read_document(path, self._encoding) for path in _files(self._path))
        return [isinstance(one.content, dict) and "intents" in one.content for one in documents]

    def sentences(self) -> list[Document]:
        """Each in the layout of a single file. Files of other kinds, such as responses, are passed over."""
        whole, combinations = [], []
        for path in _files(self._path, "**/*"):
            document = read_document(path, self._encoding)
            if isinstance(document.content, dict) and "data" in document.content:
                combinations.append((path, document))
            elif isinstance(document.content, dict) and _SECTIONS & document.content.keys():
                whole.append(document)
        # As upstream, an intent's older file holds as long as it is there.
        older = {intent for document in whole for intent in document.section("intents")}
        return whole + [
            self._combination(*one) for one in combinations if one[0].resolve().parent.name not in older
        ]

    def definitions(self) -> list[Document]:
        """The lists and rules that the repository keeps beside its sentences."""
        if self._root is None:
            return []
        language = self._path.resolve().name
        folders = (self._root / "lists", self._root / "lists" / language, self._root / "rules" / language)
        return [read_document(path, self._encoding) for folder in folders for path in _files(folder)]

    @cached_property
    def _schema(self) -> Document:
        path = (self._root or self._path) / "intents.yaml"
        return read_document(path, self._encoding) if path.is_file() else Document({}, "", str(path))

    def _combination(self, path: Path, document: Document) -> Document:
        intent, declared = path.resolve().parent.name, self._schema.content
        for key in (intent, "slot_combinations", path.name.partition(".")[0]):
            declared = self._schema.mapping(declared, "each entry", key).get(key)
        declared, data = (
            self._schema.mapping(declared, "a slot combination", intent),
            document.content["data"],
        )
        if isinstance(data, list) and all(isinstance(entry, dict) for entry in data):
            # A block for Speech-to-Phrase repeats part of the others.
            data = [entry for entry in data if not entry.get("speech_to_phrase")] or data
            data = [self._entry(document, entry, declared) for entry in data]
        return document._replace(content={**document.content, "intents": {intent: {"data": data}}})

    def _entry(self, document: Document, entry: dict[str, Any], declared: dict[str, Any]) -> dict[str, Any]:
        slots, requires = (
            dict(document.mapping(entry.get(key), f"`{key}`", key)) for key in ("slots", "requires_context")
        )
        if isinstance(domains := entry.get("name_domains"), str):
            groups = self._schema.mapping(declared.get("name_domain_groups"), "`name_domain_groups`")
            if domains not in groups:
                raise document.error(
                    f"{self._schema.source} has no group of domains {domains} for this file", domains
                )
            domains = groups[domains]
        if domains:
            requires["domain"] = domains
        elif entry.get("inferred_domain"):
            slots["domain"] = entry["inferred_domain"]
        if declared.get("context_area"):
            requires["area"] = {"slot": True}
        return {**entry, "slots": slots, "requires_context": requires}


def is_template_folder(path: str) -> bool:
    """Whether a folder is one grammar, rather than files to be taken one by one."""
    if is_rhasspy_folder(path):
        return True
    for file in _files(Path(path), "**/*")[:_MOST_PROBED]:
        with suppress(InputError):
            if _TEMPLATE_FILE.search(GrammarSource(file).head):
                return True
    return False
