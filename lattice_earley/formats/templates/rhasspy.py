"""Rhasspy's `sentences.ini`, with the lists in the folder `slots` beside it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.templates.documents import file_text
from lattice_earley.formats.templates.lists import phrase_lines
from lattice_earley.grammar.annotations import Annotations
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lists.filling import fill_templates
from lattice_earley.lists.values import SlotList
from lattice_earley.templates.expressions import Expressions, Node
from lattice_earley.templates.intents import Block, Templates
from lattice_earley.templates.rhasspy_syntax import RhasspySyntax

_SECTION = re.compile(r"\[([^\[\]|()]+)\]\s*(?:[#;].*)?")
_RULE = re.compile(r"<?([\w.-]+)>?\s*=\s*(.*?);?", re.DOTALL)
_COMMENT = re.compile(r"\s[#;]\s.*")
_LIST = re.compile(r"\$([^\s()\[\]{}<>|:!]+)")


class _Line(NamedTuple):
    intent: str
    text: str
    source: str | None
    number: int


def read_rhasspy(source: GrammarSource) -> Grammar:
    folder = None if source.path in (None, "-") else Path(source.path or "")
    if folder and source.is_folder:
        paths = [*folder.glob("sentences.ini"), *sorted(folder.glob("intents/*.ini"))]
        files = [file_text(path, source.encoding) for path in paths]
    else:
        folder, files = folder and folder.parent, [(source.text(), source.name)]
    lines = [line for text, name in files for line in _lines(text, name)]
    # A profile's folder is named for its language.
    name = folder.resolve().name if folder and (folder / "profile.json").is_file() else ""
    language = name if re.fullmatch(r"[a-z]{2}([-_]\w+)?", name) else None
    reader = _Reader(lines, language)
    templates = Templates(reader.expressions, reader.blocks(), Annotations("rhasspy"), language, source.name)
    lists: dict[str, SlotList] = dict(source.extras.get("lists") or {})
    wanted = [name for line in lines for name in _LIST.findall(line.text)]
    for name in wanted if folder else ():
        path = (folder or Path()) / "slots" / name
        if (
            name not in lists
            and ".." not in Path(name).parts
            and not Path(name).is_absolute()
            and path.is_file()
        ):
            text, label = file_text(path, source.encoding)
            lists[name] = phrase_lines(text, label)
            wanted += _LIST.findall(text)
    return fill_templates(templates.grammar({}, source.start), lists)


def _lines(text: str, source: str | None) -> Iterator[_Line]:
    """As in any ini file, a rule goes on in the lines that are indented further."""
    intent, pending, indent = None, None, 0
    for number, physical in enumerate(text.split("\n"), 1):
        if (line := _COMMENT.sub("", physical).strip())[:1] in ("", "#", ";"):
            continue
        depth = len(physical) - len(physical.lstrip())
        if pending and depth > indent and _RULE.fullmatch(pending.text):
            pending = pending._replace(text=f"{pending.text} {line}")
            continue
        yield from [pending] if pending else []
        pending, indent = None, depth
        if section := _SECTION.fullmatch(line):
            intent = section[1].strip()
        elif intent is None:
            raise GrammarError("expected the name of an intent, as [GetTime]", source, number)
        else:
            pending = _Line(intent, line.replace("\\[", "["), source, number)
    yield from [pending] if pending else []


class _Reader:
    def __init__(self, lines: list[_Line], language: str | None) -> None:
        self.expressions = Expressions(language=language)
        self._sentences = [line for line in lines if not _RULE.fullmatch(line.text)]
        self._rules: dict[str, _Line] = {}
        for line in lines:
            if rule := _RULE.fullmatch(line.text):
                self._rules[rule[1]] = self._rules[f"{line.intent}.{rule[1]}"] = line._replace(text=rule[2])
        self._parsed: dict[_Line, Node | None] = {}

    def blocks(self) -> list[Block]:
        by_intent: dict[str, list[Node]] = {}
        for line in self._sentences:
            by_intent.setdefault(line.intent, []).append(self._parse(line))
        return [Block(intent, sentences) for intent, sentences in by_intent.items()]

    def _parse(self, line: _Line) -> Node:
        if line not in self._parsed:
            self._parsed[line] = None
            try:
                self._parsed[line] = RhasspySyntax(
                    self.expressions, partial(self._rule, line.intent)
                ).sentence(line.text)
            except (ValueError, RecursionError) as error:
                cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
                raise GrammarError(cause, line.source, line.number) from None
        if (node := self._parsed[line]) is None:
            raise GrammarError("a rule may not use itself", line.source, line.number)
        return node

    def _rule(self, intent: str, name: str) -> Node:
        if (line := self._rules.get(f"{intent}.{name}") or self._rules.get(name)) is None:
            raise ValueError(f"there is no rule <{name}>")
        return self._parse(line)
