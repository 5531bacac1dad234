"""YAML and JSON files, read with errors that name a line."""

from __future__ import annotations

import json
import re
from typing import Any, NamedTuple

from lattice_earley.core.errors import GrammarError, InputError
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.formats.opener import PathLike

_MAX_DEPTH = 100
_MAX_ITEMS = 5_000_000
"""With aliases written out. YAML's can multiply a small file beyond any memory."""


class Document(NamedTuple):
    content: Any
    text: str
    source: str | None

    def error(self, cause: str, near: Any = None) -> GrammarError:
        """At the first line that holds the text `near`."""
        found = (
            self.text.find(form) for form in (str(near), json.dumps(str(near))[1:-1]) if near is not None
        )
        at = next((at for at in found if at >= 0), None)
        return GrammarError(cause, self.source, None if at is None else self.text.count("\n", 0, at) + 1)

    def mapping(self, value: Any, what: str, near: Any = None) -> dict[Any, Any]:
        """The value, which may be absent."""
        if not isinstance(value, dict | None):
            raise self.error(f"{what} must be a mapping, with `key: value` lines", near)
        return value or {}

    def section(self, key: str) -> dict[Any, Any]:
        return self.mapping(self.mapping(self.content, "the file").get(key), f"`{key}`", key)


def file_text(path: PathLike, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the name for messages."""
    source = GrammarSource(path, encoding=encoding)
    try:
        return source.text(), source.name
    except InputError as error:
        raise GrammarError(error.cause, error.source or source.name, error.line) from None


def read_document(path: PathLike, encoding: str | None = None) -> Document:
    return parse_document(*file_text(path, encoding))


def parse_document(text: str, source: str | None) -> Document:
    try:
        return Document(json.loads(text), text, source)
    except RecursionError:
        raise GrammarError("it is nested too deeply", source) from None
    except ValueError as error:
        try:
            return Document(_parse_yaml(text, source), text, source)
        except GrammarError:
            if isinstance(error, json.JSONDecodeError) and text.lstrip()[:1] in ("{", "["):
                raise GrammarError(f"faulty JSON: {error.msg}", source, error.lineno) from None
            raise


def _parse_yaml(text: str, source: str | None) -> Any:
    import yaml

    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        _check_size(text, loader, source)
        return yaml.load(text, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        cause = f"faulty YAML: {error.problem}"
        if line and re.search(
            r"[-:] +[\[{]", text.split("\n")[line - 1] if line <= text.count("\n") + 1 else ""
        ):
            cause += "; a template that begins with [ or { needs quotes"
        raise GrammarError(cause, source, line) from None
    except (yaml.YAMLError, ValueError) as error:
        raise GrammarError(f"faulty YAML: {str(error).splitlines()[0]}", source) from None


def _check_size(text: str, loader: Any, source: str | None) -> None:
    """Before anything is built, since libyaml's composer recurses without a limit."""
    import yaml

    if "*" not in text and sum(map(text.count, ("[[", "{{", "[{", ": {", ": [", "- -"))) < _MAX_DEPTH:
        return
    count, sizes, opened = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    for event in yaml.parse(text, loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, first = opened.pop()
            sizes[anchor] = count - first
        elif isinstance(event, yaml.AliasEvent):
            count += (
                _MAX_ITEMS if any(event.anchor == name for name, _ in opened) else sizes.get(event.anchor, 0)
            )
        count += 1
        if len(opened) > _MAX_DEPTH or count > _MAX_ITEMS:
            cause = f"YAML may be {_MAX_DEPTH} levels deep, and have {_MAX_ITEMS:,} items with its aliases"
            raise GrammarError(cause, source, event.start_mark.line + 1 if event.start_mark else None)
