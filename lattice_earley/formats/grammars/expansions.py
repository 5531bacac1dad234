"""What the formats have in common: weights, and named rules whose bodies are regular expressions."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from lattice_earley.core.errors import GrammarError, GrammarWarning
from lattice_earley.grammar.rules import Rule, Word, weight_totals

UNWEIGHTED = -1.0
MAX_CHARACTERS = 1 << 25
MAX_NESTING = 1000
MAX_REPEAT = 10_000

_SPECIAL_RULES = {"jsgf": ("NULL", "VOID")} | dict.fromkeys(["abnf", "grxml"], ("NULL", "VOID", "GARBAGE"))
_NUMBER = re.compile(r"(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?", re.ASCII)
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
    language: str | None = None
    base: str = ""
    """What SRGS's references to other files are relative to."""

    @property
    def special_rules(self) -> tuple[str, ...]:
        return _SPECIAL_RULES.get(self.format, ())

    def define(self, rule: Definition) -> None:
        if rule.name in self.special_rules:
            raise GrammarError(f"{rule.name} is a special rule and cannot be defined", line=rule.line)
        if rule.name in self.rules:
            cause = f"the rule {rule.name} was already defined on line {self.rules[rule.name].line}"
            raise GrammarError(cause, line=rule.line)
        self.rules[rule.name] = rule

    def warn(self, cause: str, line: int | None = None) -> None:
        warnings.warn(str(GrammarError(cause, self.source, line)), GrammarWarning, stacklevel=2)

    def declare_srgs(self, mode: str | None, language: str | None, line: int, strict: bool = True) -> None:
        """Set the mode and the language, checking what SRGS demands of a header."""
        self.language = language or None
        self.mode = "voice" if mode is None else mode
        if self.mode not in ("voice", "dtmf"):
            raise GrammarError(f"the mode must be voice or dtmf, not {mode!r}", line=line)
        if self.mode == "voice" and not language and strict:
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


def share_mass(rules: list[Rule], source: str | None) -> list[Rule]:
    """Rules that are UNWEIGHTED share equally what their nonterminal's other rules leave of 1."""
    counts = Counter(rule.lhs for rule in rules if rule.weight == UNWEIGHTED)
    if not counts:
        return rules
    taken = weight_totals(rule for rule in rules if rule.weight != UNWEIGHTED and rule.lhs in counts)
    left = {lhs: 1 - taken.get(lhs, 0.0) for lhs in counts}
    share = {lhs: mass / counts[lhs] if mass > 1e-12 else 0.0 for lhs, mass in left.items()}
    if starved := [lhs for lhs in share if not share[lhs]]:
        cause = f"rules of {', '.join(starved[:5])} that have no weight get 0: the others leave no mass"
        warnings.warn(str(GrammarError(cause, source)), GrammarWarning, stacklevel=2)
    return [Rule(r.lhs, r.rhs, share[r.lhs]) if r.weight == UNWEIGHTED else r for r in rules]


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
        raise GrammarError(f"groups, repeats and tags may be nested at most {MAX_NESTING} deep", line=line)
