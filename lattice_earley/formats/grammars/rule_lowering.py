"""JSGF and SRGS rules as plain weighted rules.

Each group, repeat and tag becomes a hidden helper, named like `order<3>`, which no author's rule can be.
Every nonterminal's weights sum to 1.
"""

from __future__ import annotations

import itertools
import os
from collections import Counter, defaultdict, deque
from functools import partial

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.grammars.expansions import (
    Choice,
    Definition,
    Document,
    Expansion,
    Reference,
    Repeat,
    Sequence,
    Tag,
    check_nesting,
)
from lattice_earley.formats.grammars.rule_linking import Linker, parse_document
from lattice_earley.formats.grammars.source import GrammarSource
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar, Rule, Word, weight_totals

MAX_REPEATED = 500_000
"""The most that the counts of all of a grammar's repeats may add up to."""

_VOID = "VOID<0>"
_GARBAGE = Repeat(Word(ANY_WORD), 0, None)
_IMPLIED: dict[str, Expansion] = {
    "GARBAGE": _GARBAGE,
    "any": Word(ANY_WORD),
    "unk": Word(UNKNOWN_WORD),
    "UNK": Word(UNKNOWN_WORD),
    **dict.fromkeys(["s", "/s", "sil"], Sequence(())),
}
"""What these mean in JSGF, unless the grammar defines them."""
_KEYS = {key: key for key in "0123456789*#ABCD"} | {"star": "*", "pound": "#"}

Symbols = tuple[str | Word, ...]


def read_rules(format: str, source: GrammarSource) -> Grammar:
    """All of this file's rules, and those that they use from other files."""
    return lower(parse_document(source.text(), format, source.name), source)


def lower(main: Document, source: GrammarSource) -> Grammar:
    lists = frozenset(name.strip("<>$") for name in source.extras.get("lists") or ())
    return _Lowering(main, Linker(main, source.encoding), lists).run(source.start)


read_jsgf, read_abnf, read_grxml = (partial(read_rules, format) for format in ("jsgf", "abnf", "grxml"))


class _Lowering:
    def __init__(self, main: Document, linker: Linker, lists: frozenset[str]) -> None:
        """`lists` are the rules that will be filled later, whatever the file says of them."""
        self.main, self.linker, self.lists = main, linker, lists
        self.rules: list[Rule] = []
        self.labels: dict[tuple[Document, str], str] = {}
        self.taken: set[str] = set()
        self.tag_helpers: dict[str, str] = {}
        self.tags: dict[str, str] = {}
        self.numbers = itertools.count(1)
        self.repeated = 0
        self.pending: deque[tuple[str, Expansion, Document, Definition, int]] = deque()

    def run(self, start: str | None) -> Grammar:
        if not self.main.rules:
            raise GrammarError("the grammar has no rules", self.main.source)
        for definition in self.main.rules.values():
            self.label(self.main, definition)
        while self.pending:
            name, body, self.document, self.definition, self.depth = self.pending.popleft()
            self.define(name, body)
        start = self.start_symbol(start)
        rules = self.rules + [Rule(name, ()) for name in self.tags]
        rules = _reachable(_without_void(rules, self.lists), {start, *self.main.rules})
        defined = {rule.lhs for rule in rules}
        if start not in defined:
            rules.insert(0, Rule(start, (), 0.0))
        tags = {name: text for name, text in self.tags.items() if name in defined}
        hidden, main = defined - self.taken, self.main
        return Grammar(rules, start, hidden=hidden, tags=tags, source=main.source, language=main.language)

    def start_symbol(self, given: str | None) -> str:
        """The rule asked for, else the root, else any public rule."""
        if given is not None:
            bare = given.removeprefix("$").strip("<>")
            for name in (given, bare, bare.removeprefix(self.main.name + ".")):
                if name in self.taken:
                    return name
            known = ", ".join(itertools.islice(self.main.rules, 20))
            raise GrammarError(f"the start symbol {given} has no rule; there are {known}", self.main.source)
        if self.main.root:
            return self.main.root.name
        public = [rule.name for rule in self.main.rules.values() if rule.public]
        if not public:
            raise GrammarError("no rule is public or the root; name one with --start", self.main.source)
        if len(public) == 1:
            return public[0]
        self.rules[:0] = [Rule("public<0>", (name,), 1 / len(public)) for name in public]
        return "public<0>"

    def label(self, document: Document, definition: Definition) -> str:
        """A rule's own name, qualified by its file's if another rule has that."""
        key = document, definition.name
        if key not in self.labels:
            label = definition.name
            if label in self.taken:
                label = f"{document.name or os.path.basename(document.source or '').split('.')[0]}.{label}"
            while label in self.taken:
                label += "'"
            self.labels[key] = label
            self.taken.add(label)
            self.pending.append((label, definition.body, document, definition, 0))
        return self.labels[key]

    def new_name(self) -> str:
        return f"{self.definition.name}<{next(self.numbers)}>"

    def define(self, name: str, body: Expansion) -> None:
        if isinstance(body, Repeat):
            self.define_repeat(name, body)
        else:
            for probability, alternative in body.alternatives if isinstance(body, Choice) else [(1.0, body)]:
                self.rules.append(Rule(name, self.symbols(alternative), probability))

    def symbols(self, expansion: Expansion) -> Symbols:
        """A right-hand side. The helpers in it are defined later."""
        found: list[str | Word] = []
        stack, tags = [expansion], 0
        while stack:
            item = stack.pop()
            if isinstance(item, Word):
                found.append(self.key(item.text) if self.document.mode == "dtmf" else item)
            elif isinstance(item, Sequence):
                stack.extend(reversed(item.items))
            elif isinstance(item, Tag):
                tags = tags + 1 if found and found[-1] in self.tags else 1
                self.check_nesting(tags)
                found.append(self.tag(item.text))
            elif not isinstance(item, Reference):
                found.append(name := self.new_name())
                self.check_nesting(self.depth + 1)
                self.pending.append((name, item, self.document, self.definition, self.depth + 1))
            elif item.name in self.lists and not (
                item.uri or self.linker.is_defined(self.document, item.name)
            ):
                found.append(item.name)
            elif self.is_implied(item.name):
                stack.append(_IMPLIED[item.name])
            elif item.uri or item.name not in self.document.special_rules:
                found.append(self.label(*self.linker.resolve(self.document, item)))
            elif item.name == "GARBAGE":
                stack.append(_GARBAGE)
            elif item.name == "VOID":
                found.append(_VOID)
        return tuple(found)

    def check_nesting(self, depth: int) -> None:
        try:
            check_nesting(depth, self.definition.line)
        except GrammarError as error:
            raise GrammarError(error.cause, self.document.source, error.line) from None

    def is_implied(self, name: str) -> bool:
        is_candidate = name in _IMPLIED and self.document.format == "jsgf"
        return is_candidate and not self.linker.is_defined(self.document, name)

    def key(self, text: str) -> Word:
        if text not in _KEYS and text != ANY_WORD:
            cause = f"{text!r} is no telephone key; the tokens of a dtmf grammar are 0-9, *, # and A-D"
            raise GrammarError(cause, self.document.source, self.definition.line)
        return Word(_KEYS.get(text, text))

    def tag(self, text: str) -> str:
        if text not in self.tag_helpers:
            self.tag_helpers[text] = name = f"tag<{next(self.numbers)}>"
            self.tags[name] = text
        return self.tag_helpers[text]

    def define_repeat(self, name: str, repeat: Repeat) -> None:
        _, least, most, again = repeat
        body = self.symbols(repeat.body) if most != 0 else ()
        if all(symbol in self.tags for symbol in body):
            # SRGS: any number of NULLs or tags is the same as one.
            least, most = min(least, 1), 1 if body else min(least, 1)
        copies = max(least, most or 0)
        self.repeated += copies if copies > 1 else 0
        if self.repeated > MAX_REPEATED:
            cause = f"the counts of all repeats may add up to at most {MAX_REPEATED}"
            raise GrammarError(cause, self.document.source, self.definition.line)
        if len(body) > 1 and (copies > 1 or (least and most is None)):
            self.rules.append(Rule(once := self.new_name(), body))
            body = (once,)
        if most == least:
            self.rules.append(Rule(name, body * least))
            return
        if name in self.taken and most is None:
            # The loop must not show in trees as the author's rule calling itself.
            self.rules.append(Rule(name, (name := self.new_name(),)))
        if most is None:
            # R -> x^least | R x
            self.rules += [Rule(name, body * least, 1 - again), Rule(name, (name, *body), again)]
            return
        # R -> x^least | x^least x R', where R' -> | x R'', and so on up to `most`
        required = body * least
        for count in range(least + 1, most + 1):
            rest = (self.new_name(),) if count < most else ()
            self.rules += [Rule(name, required, 1 - again), Rule(name, required + body + rest, again)]
            name, required = rest[0] if rest else name, ()


def _without_void(rules: list[Rule], lists: frozenset[str]) -> list[Rule]:
    """Drop what VOID blocks, giving its probability to the alternatives that remain."""
    uses: dict[str | Word, list[int]] = defaultdict(list)
    for index, rule in enumerate(rules):
        for symbol in rule.rhs:
            uses[symbol].append(index)
    if _VOID not in uses:
        return rules
    # A repeat's loop is blocked whenever its first rule is, as both hold its body.
    alive, blocked, void = Counter(rule.lhs for rule in rules), set(), [_VOID]
    while void:
        for index in uses[void.pop()]:
            if index not in blocked:
                blocked.add(index)
                alive[rules[index].lhs] -= 1
                if not alive[rules[index].lhs] and rules[index].lhs not in lists:
                    void.append(rules[index].lhs)
    kept = [rule for index, rule in enumerate(rules) if index not in blocked]
    totals = weight_totals(kept)
    return [Rule(rule.lhs, rule.rhs, rule.weight / (totals[rule.lhs] or 1.0)) for rule in kept]


def _reachable(rules: list[Rule], roots: set[str]) -> list[Rule]:
    below: dict[str, list[str]] = defaultdict(list)
    for rule in rules:
        below[rule.lhs] += [symbol for symbol in rule.rhs if isinstance(symbol, str)]
    seen, stack = set(roots), list(roots)
    while stack:
        fresh = set(below[stack.pop()]) - seen
        seen |= fresh
        stack += fresh
    return [rule for rule in rules if rule.lhs in seen]
