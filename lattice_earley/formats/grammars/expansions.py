"""What JSGF and SRGS have in common: files of named rules whose bodies are regular expressions."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from lattice_earley.core.errors import GrammarError
from lattice_earley.grammar.rules import Word

MAX_CHARACTERS = 1 << 25
MAX_NESTING = 1000
MAX_REPEAT = 10_000

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_COUNTS = re.compile(r"\s*(\d+)\s*(-\s*(\d+)?\s*)?", re.ASCII)


class Tag(NamedTuple):
    text: str


class Reference(NamedTuple):
    """A use of a rule. In SRGS `uri` may name another file, and then no `name` means its root."""

    name: str
    line: int
    uri: str | None = None
    media_type: str | None = None


class Sequence(NamedTuple):
    items: tuple[Expansion, ...]


class Choice(NamedTuple):
    """Alternatives with their probabilities."""

    alternatives: tuple[tuple[float, Expansion], ...]


class Repeat(NamedTuple):
    """`least` to `most` times (None is no limit), each further one with probability `again`."""

    body: Expansion
    least: int
    most: int | None
    again: float = 0.5


Expansion = Word | Tag | Reference | Sequence | Choice | Repeat


class Definition(NamedTuple):
    name: str
    body: Expansion
    public: bool
    line: int


@dataclass(eq=False)
class Document:
    """One file."""

    format: str
    source: str | None
    rules: dict[str, Definition] = field(default_factory=dict)
    name: str = ""
    """JSGF's dotted name of the grammar."""
    imports: list[Reference] = field(default_factory=list)
    root: Reference | None = None
    mode: str = "voice"
    base: str = ""
    """What SRGS's references to other files are relative to."""

    @property
    def special_rules(self) -> tuple[str, ...]:
        return ("NULL", "VOID") if self.format == "jsgf" else ("NULL", "VOID", "GARBAGE")

    def define(self, rule: Definition) -> None:
        if rule.name in self.special_rules:
            raise GrammarError(f"{rule.name} is a special rule and cannot be defined", line=rule.line)
        if rule.name in self.rules:
            cause = f"the rule {rule.name} was already defined on line {self.rules[rule.name].line}"
            raise GrammarError(cause, line=rule.line)
        self.rules[rule.name] = rule

    def declare_srgs(self, mode: str | None, language: str | None, line: int) -> None:
        """Set the mode, checking what SRGS demands of a header."""
        self.mode = "voice" if mode is None else mode
        if self.mode not in ("voice", "dtmf"):
            raise GrammarError(f"the mode must be voice or dtmf, not {mode!r}", line=line)
        if self.mode == "voice" and not language:
            example = "language en-US;" if self.format == "abnf" else 'xml:lang="en-US"'
            raise GrammarError(f"a voice grammar must declare its language, as in {example}", line=line)


def sequence(items: Iterable[Expansion]) -> Expansion:
    parts = tuple(items)
    return parts[0] if len(parts) == 1 else Sequence(parts)


def words(token: str) -> Expansion:
    """A token. One with blanks inside matches several spoken words."""
    return sequence(map(Word, unicodedata.normalize("NFC", token).split()))


def choice(alternatives: Iterable[tuple[float, Expansion]], line: int) -> Expansion:
    """Alternatives with relative weights."""
    weighted = tuple(alternatives)
    largest = max(weight for weight, _ in weighted)
    if not largest:
        raise GrammarError("all of these alternatives have weight 0", line=line)
    if len(weighted) == 1:
        return weighted[0][1]
    # Scaling by a power of two is exact, and keeps the sum finite.
    shift = -math.frexp(largest)[1]
    total = math.fsum(math.ldexp(weight, shift) for weight, _ in weighted)
    return Choice(tuple((math.ldexp(weight, shift) / total, body) for weight, body in weighted))


def read_weight(text: str, line: int) -> float:
    if _NUMBER.fullmatch(text.strip()) and (weight := float(text.strip())) < math.inf:
        return weight
    raise GrammarError(f"the weight {text[:40]!r} is not a finite number >= 0, such as 0.25", line=line)


def counted_repeat(body: Expansion, counts: str, probability: str | None, line: int) -> Repeat:
    """SRGS's repeat, from counts written `n`, `m-n` or `m-`."""
    match = _COUNTS.fullmatch(counts)
    if not match:
        raise GrammarError(f"a repeat is written n, m-n or m-, not {counts[:40]!r}", line=line)
    if any(digits and (len(digits) > 20 or int(digits) > MAX_REPEAT) for digits in match.group(1, 3)):
        raise GrammarError(f"a repeat count may be at most {MAX_REPEAT}; m- sets no upper limit", line=line)
    least = int(match[1])
    most = int(match[3]) if match[3] else None if match[2] else least
    if most is not None and most < least:
        raise GrammarError(f"the repeat {least}-{most} ends below its start", line=line)
    again = 0.5 if probability is None else read_weight(probability, line)
    if again > 1:
        raise GrammarError(f"a repeat probability must be from 0 to 1, not {again:g}", line=line)
    return Repeat(body, least, most, again)


def check_nesting(depth: int, line: int | None) -> None:
    if depth > MAX_NESTING:
        raise GrammarError(f"groups may be nested at most {MAX_NESTING} deep", line=line)
