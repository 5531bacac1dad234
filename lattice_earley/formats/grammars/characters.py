"""A grammar over characters as one over the words that they spell.

Each nonterminal is split by what has been spelled of a word before it and after it. Where a piece of
text ends, the word is either closed there, and a blank must follow, or left open, and none may. So a
word stays within the rule that spells it whenever it can.
"""

from __future__ import annotations

import itertools
from collections import defaultdict, deque
from functools import cache

import numpy as np

from lattice_earley.core.errors import GrammarError
from lattice_earley.formats.entries import shown
from lattice_earley.grammar.analysis import usable_rules
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import ANY_WORD, Grammar, Rule, Word
from lattice_earley.hypergraph import graph as hypergraph

ANY_LETTERS = "\ufffc"
"""Stands for any run of letters, and makes its whole word a wildcard."""
SEPARATORS = '.,;:!?¿¡"。，！？'
"""They part words as blanks do, but a point or a comma may also stand between the digits of one."""
MAX_STEPS = 1_000_000
LONGEST_WORD = 100

# A state is one of these two, or else the open word so far.
_FREE, _CLOSED = "", " "

Part = tuple[str, str, str]
"""A nonterminal, with the states before and after it."""
Way = tuple[tuple[Part | Word, ...], str]
"""Words and parts, and the state after them."""


def _word(text: str) -> Word:
    return Word(ANY_WORD if text == ANY_LETTERS else text)


def _parts_words(character: str) -> bool:
    return character.isspace() or character in SEPARATORS


@cache
def _spell(text: str, state: str) -> list[Way]:
    if not text:
        return [((), state)]
    is_open = state not in (_FREE, _CLOSED)
    continues_numeral = (
        is_open and state[-1].isdecimal() and text[0] in ".," and not text[1:2].strip("0123456789")
    )
    if is_open and state[-1] in SEPARATORS and not text[0].isdecimal():
        return []
    if state != _FREE and _parts_words(text[0]) == is_open and not continues_numeral:
        return []
    words, word = list[Word](), state if is_open else ""
    for character, following in itertools.zip_longest(text, text[1:], fillvalue=""):
        is_point = character in ".," and word[-1:].isdecimal() and (following.isdecimal() or not following)
        if is_point or not _parts_words(character):
            word = ANY_LETTERS if ANY_LETTERS in (word, character) else word + character
        elif word:
            words, word = [*words, _word(word)], ""
    if not word:
        return [(tuple(words), _FREE)]
    if word[-1] not in SEPARATORS:
        return [((*words, _word(word)), _CLOSED), (tuple(words), word)]
    # Digits and then a point: the end of a sentence, unless the digits were left open for it.
    ways: list[Way] = [((*words, _word(word[:-1])), _FREE), (tuple(words), word)]
    return ways[1:] if word[:-1] == state else ways


class _Splitter:
    def __init__(self, grammar: Grammar) -> None:
        self.grammar, self.steps = grammar, 0
        self.rules: dict[str, list[Rule]] = defaultdict(list)
        for rule in grammar.rules:
            self.rules[rule.lhs].append(rule)
        self.ways: dict[tuple[str, str], list[tuple[Way, float]]] = {}
        self.ends: dict[tuple[str, str], dict[str, None]] = {}
        self.users: dict[tuple[str, str], dict[tuple[str, str], None]] = defaultdict(dict)
        self.due: deque[tuple[str, str]] = deque()
        self.may_continue = self._continuing()

    def _continuing(self) -> set[str]:
        """The nonterminals that need not begin with a blank. The others need no trying within a word."""
        found, size = set[str](), -1
        while size < (size := len(found)):
            for lhs, rhs, _ in reversed(self.grammar.rules):
                if not rhs or (rhs[0] in found if isinstance(rhs[0], str) else not rhs[0].text[:1].isspace()):
                    found.add(lhs)
        return found

    def run(self) -> None:
        self._ends_of(self.grammar.start, _FREE, None)
        waiting = set(self.due)
        while self.due:
            waiting.discard(call := self.due.popleft())
            self.ways[call] = [
                (way, rule.weight) for rule in self.rules[call[0]] for way in self._ways(rule, call)
            ]
            if len(ends := dict.fromkeys(way[1] for way, _ in self.ways[call])) > len(self.ends[call]):
                self.ends[call] = ends
                self.due.extend(user for user in self.users[call] if user not in waiting)
                waiting.update(self.users[call])

    def _ends_of(self, name: str, state: str, user: tuple[str, str] | None) -> dict[str, None]:
        if state not in (_FREE, _CLOSED) and name not in self.may_continue:
            return {}
        if (name, state) not in self.ends:
            self.ends[name, state] = {}
            self.due.append((name, state))
        if user:
            self.users[name, state][user] = None
        return self.ends[name, state]

    def _ways(self, rule: Rule, call: tuple[str, str]) -> list[Way]:
        ways: list[Way] = [((), call[1])]
        for symbol in rule.rhs:
            before, ways = ways, []
            for done, state in before:
                if isinstance(symbol, Word):
                    ways += [((*done, *words), after) for words, after in _spell(symbol.text, state)]
                else:
                    ways += [
                        ((*done, (symbol, state, end)), end) for end in self._ends_of(symbol, state, call)
                    ]
                if self.steps + len(ways) > MAX_STEPS or len(state) > LONGEST_WORD:
                    cause = f"{rule.lhs.partition('<')[0]} spells too many different words, such as "
                    cause += f"{shown(state)}; a repeated class of characters, as [a-z]+, is a wildcard"
                    raise GrammarError(cause, self.grammar.source)
            self.steps += len(ways)
        return ways


def into_words(grammar: Grammar) -> Grammar:
    """Its terminals are pieces of text. Each sentence keeps the probability of the texts that spell it."""
    splitter = _Splitter(grammar)
    splitter.run()
    _spell.cache_clear()
    top = (grammar.start, _FREE, "any")
    rows: list[tuple[Part, tuple[Part | Word, ...], float]] = [(top, (), 0.0)]
    for (name, before), ways in splitter.ways.items():
        for (rhs, after), weight in ways:
            rows.append(((name, before, after), rhs, weight))
            if (name, before) == top[:2] and after in (_FREE, _CLOSED):
                rows.append((top, rhs, weight))
    plain = Grammar(
        Rule(repr(lhs), tuple(s if isinstance(s, Word) else repr(s) for s in rhs), w) for lhs, rhs, w in rows
    )
    totals = dict(zip(plain.nonterminals, hypergraph.totals(rule_graph(plain)).tolist()))
    names, taken, hidden = {top: grammar.start}, {grammar.start}, set[str]()

    def name_of(part: Part) -> str:
        """The author's name goes to the parts that are whole words, with primes after the first."""
        if part not in names:
            name = part[0]
            if name in grammar.hidden or not {*part[1:]} <= {_FREE, _CLOSED}:
                hidden.add(name := f"{name.partition('<')[0]}<{len(names)}>")
            while name in taken:
                name += "'"
            taken.add(name)
            names[part] = name
        return names[part]

    rules = []
    for (lhs, rhs, weight), rule in itertools.compress(zip(rows, plain.rules), usable_rules(plain)):
        share = np.exp(sum(totals[s] for s in rule.rhs if isinstance(s, str)) - totals[rule.lhs])
        rules.append(
            Rule(
                name_of(lhs),
                tuple(s if isinstance(s, Word) else name_of(s) for s in rhs),
                weight * float(share),
            )
        )
    return Grammar(
        rules or [Rule(grammar.start, (), 0.0)], grammar.start, hidden=hidden, source=grammar.source
    )
