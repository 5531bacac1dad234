"""The W3C's Speech Recognition Grammar Specification, in its XML form. No DTD or entity is fetched."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.expansions import (
    MAX_CHARACTERS,
    Definition,
    Document,
    Expansion,
    Reference,
    Tag,
    check_nesting,
    choice,
    counted_repeat,
    read_weight,
    sequence,
    words,
)

_NAMESPACE = "http://www.w3.org/2001/06/grammar"
_XML = "http://www.w3.org/XML/1998/namespace "
_IN_RULES = ("item", "one-of", "ruleref", "token", "tag")
_CHILDREN = {
    "grammar": ("rule", "meta", "metadata", "lexicon", "tag"),
    "rule": (*_IN_RULES, "example"),
    "item": _IN_RULES,
    "one-of": ("item",),
}
_ATTRIBUTES = {
    "rule": ("id", "scope"),
    "item": ("weight", "repeat", "repeat-prob"),
    "ruleref": ("uri", "special", "type"),
}
_OTHER_ENTITY = re.compile(r"&(?!#|(amp|lt|gt|quot|apos);)")


@dataclass
class _Element:
    name: str
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    """Since its last child."""
    parts: list[Expansion] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)


class _Reader:
    def __init__(self, source: str | None, skipped_lines: int) -> None:
        self.document = Document("grxml", source)
        self.skipped_lines = skipped_lines
        self.open: list[_Element] = []
        self.ignored_depth = 0
        self.size = 0
        self.namespace = _NAMESPACE
        self.strict = False
        """A file that names the W3C's DTD is held to it. Others may leave out what platforms do not need."""
        self.warned: set[str] = set()
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = self.characters
        parser.StartDoctypeDeclHandler = self.doctype
        parser.EntityDeclHandler = self.entity
        parser.SkippedEntityHandler = lambda name, _: self.refuse(f"the entity &{name}; is not defined here")

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped_lines

    def refuse(self, cause: str, line: int | None = None) -> NoReturn:
        raise GrammarError(cause, line=line or self.line)

    def ignore(self, what: str) -> None:
        if what not in self.warned:
            self.warned.add(what)
            self.document.warn(f"{what} is not SRGS and is ignored", self.line)

    def doctype(self, name: str, system: str | None, public: str | None, has_subset: int) -> None:
        self.strict = "W3C" in (public or "")

    def entity(self, name: str, is_parameter: bool, value: str | None, *_: str | None) -> None:
        if value is None:
            self.refuse(f"the entity {name} lies outside this file, and such entities are never read")
        if is_parameter or _OTHER_ENTITY.search(value):
            self.refuse(f"the entity {name} is a parameter or uses another entity; only plain ones are read")

    def grow(self, size: int) -> None:
        self.size += size
        if self.size > MAX_CHARACTERS:
            self.refuse(f"entities expand this grammar past {MAX_CHARACTERS} characters")

    def characters(self, text: str) -> None:
        self.grow(len(text))
        if not self.ignored_depth:
            element = self.open[-1]
            if element.name in ("rule", "item", "token", "tag"):
                element.text.append(text)
            elif not text.isspace():
                self.refuse(f"<{element.name}> may not hold text such as {text.strip()[:40]!r}")

    def start(self, qualified: str, attributes: dict[str, str]) -> None:
        namespace, _, name = qualified.rpartition(" ")
        self.grow(len(name) + sum(map(len, attributes.values())))
        check_nesting(len(self.open) + self.ignored_depth, self.line)
        if self.ignored_depth:
            self.ignored_depth += 1
            return
        if not self.open:
            self.start_grammar(namespace, name, attributes)
        elif namespace != self.namespace:
            self.ignore(f"the element <{name}>, with all it holds,")
            self.ignored_depth = 1
            return
        elif name not in _CHILDREN.get(self.open[-1].name, ()):
            self.refuse(f"<{name}> is not allowed inside <{self.open[-1].name}>")
        else:
            self.take_text(self.open[-1])
        if name in ("example", "metadata"):
            self.ignored_depth = 1
            return
        for key in attributes:
            if name in _ATTRIBUTES and " " not in key and key not in _ATTRIBUTES[name]:
                self.ignore(f"the attribute {key} of <{name}>")
        self.open.append(_Element(name, attributes, self.line))

    def start_grammar(self, namespace: str, name: str, attributes: dict[str, str]) -> None:
        if name != "grammar":
            sapi = "; SAPI's own XML grammars are not read" if name == "GRAMMAR" else ""
            self.refuse(f"an SRGS file's outer element is <grammar>, not <{name}>{sapi}")
        mode, language = attributes.get("mode"), attributes.get(_XML + "lang", attributes.get("lang"))
        self.document.declare_srgs(mode, language, self.line, self.strict)
        required = {
            f'xmlns="{_NAMESPACE}"': namespace == _NAMESPACE,
            'version="1.0"': attributes.get("version") == "1.0",
            "xml:lang": language or mode == "dtmf",
        }
        if missing := " and ".join(what for what, is_there in required.items() if not is_there):
            if self.strict:
                self.refuse(f"<grammar> needs {missing}")
            self.document.warn(f"<grammar> should have {missing}; it is read as SRGS 1.0", self.line)
        self.namespace = namespace
        self.document.base = attributes.get(_XML + "base", "")
        if "root" in attributes:
            self.document.root = Reference(attributes["root"], self.line)

    def take_text(self, element: _Element) -> None:
        """Turn the text before a child, or after the last, into words."""
        text = "".join(element.text)
        element.text.clear()
        if text.count('"') % 2:
            self.refuse("a quotation is not closed; <token> can hold a word with a quotation mark")
        if text and not text.isspace():
            element.parts.append(words(text.replace('"', " ")))

    def end(self, _: str) -> None:
        if self.ignored_depth:
            self.ignored_depth -= 1
            return
        element = self.open.pop()
        if element.name == "rule":
            self.define(element)
        elif element.name == "meta":
            if element.attributes.get("name") == "base" and not self.document.base:
                self.document.base = element.attributes.get("content", "")
        elif element.name in _IN_RULES:
            self.open[-1].parts.append(self.expansion(element))
            self.open[-1].weights.append(read_weight(element.attributes.get("weight", "1"), element.line))

    def define(self, element: _Element) -> None:
        self.take_text(element)
        name, scope = element.attributes.get("id", ""), element.attributes.get("scope", "private")
        if not re.fullmatch(r"[^\s<>#]+", name):
            self.refuse("<rule> needs an id, without blanks", element.line)
        if scope not in ("public", "private"):
            self.refuse(f"a scope is public or private, not {scope!r}", element.line)
        if not element.parts:
            self.refuse(f"the rule {name} is empty; <item/> matches no words", element.line)
        self.document.define(Definition(name, sequence(element.parts), scope == "public", element.line))

    def expansion(self, element: _Element) -> Expansion:
        attributes, line = element.attributes, element.line
        if element.name == "tag":
            return Tag("".join(element.text))
        if element.name == "token":
            return words("".join(element.text))
        if element.name == "ruleref":
            return self.reference(attributes, line)
        if element.name == "one-of":
            if not element.parts:
                self.refuse("<one-of> needs at least one <item>", line)
            return choice(zip(element.weights, element.parts), line)
        self.take_text(element)
        body = sequence(element.parts)
        if "repeat" in attributes:
            return counted_repeat(body, attributes["repeat"], attributes.get("repeat-prob"), line)
        return body

    def reference(self, attributes: dict[str, str], line: int) -> Reference:
        if ("uri" in attributes) == ("special" in attributes):
            self.refuse("<ruleref> needs either uri or special", line)
        if "special" in attributes:
            if attributes["special"].upper() not in self.document.special_rules:
                self.refuse(f"special is NULL, VOID or GARBAGE, not {attributes['special']!r}", line)
            return Reference(attributes["special"].upper(), line)
        uri, _, name = attributes["uri"].strip().partition("#")
        return Reference(name, line, uri or None, attributes.get("type"))


def parse_grxml(text: str, source: str | None) -> Document:
    body = text.lstrip()
    reader = _Reader(source, text.count("\n", 0, len(text) - len(body)))
    try:
        reader.parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = f"malformed XML: {expat.ErrorString(error.code)} (column {error.offset + 1})"
        raise GrammarError(cause, line=error.lineno + reader.skipped_lines) from None
    except UnicodeEncodeError:
        raise GrammarError("the text holds a lone surrogate, which is no character") from None
    return reader.document
