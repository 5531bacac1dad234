"""A grammar without the rules of the lists that are to be filled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from lattice_earley.grammar.annotations import Action, Hole
from lattice_earley.grammar.rules import Grammar, Rule, Word
from lattice_earley.lists.parts import Part


def bare_name(name: str) -> str:
    """`$contact`, `<contact>` and `{contact}` are all `contact`."""
    return name[1:-1] if name[:1] + name[-1:] in ("<>", "{}") else name.removeprefix("$")


def find_place(grammar: Grammar, name: str) -> str | Word | None:
    """The nonterminal or else the terminal that a list of this name replaces, in a grammar without holes."""
    bare = bare_name(name)
    spellings = (name, bare, f"${bare}", f"<{bare}>", f"{{{bare}}}")
    nonterminals = (one for one in spellings if one in grammar.nonterminals)
    return next(nonterminals, None) or next(
        (Word(one) for one in spellings if one in grammar.terminals), None
    )


def has_place(grammar: Grammar, name: str) -> bool:
    """Whether a list of this name would fill anything."""
    if any(hole.list == bare_name(name) for hole in grammar.annotations.holes.values()):
        return True
    return not grammar.annotations.syntax and find_place(grammar, name) is not None


class Frame:
    """All grammars that are filled from one frame share its compiled `part`."""

    def __init__(self, grammar: Grammar, names: Collection[str]) -> None:
        self.start, self.source, self.language = grammar.start, grammar.source, grammar.language
        annotations, rules = grammar.annotations, grammar.rules
        holes, actions, shown = dict(annotations.holes), dict(annotations.actions), set[str]()
        for name in names:
            if any(hole.list == bare_name(name) for hole in holes.values()):
                continue
            place = find_place(grammar, name)
            hole = place if isinstance(place, str) else bare_name(name)
            holes[hole], actions[hole] = Hole(bare_name(name)), Action(slot=bare_name(hole))
            if isinstance(place, Word):
                rules = tuple(_substituted(rule, place, hole) for rule in rules)
                shown.add(hole)
        bare = {bare_name(name) for name in names}
        self.holes = {name: hole for name, hole in holes.items() if hole.list in bare}
        """Those that are open."""
        kept = [rule for rule in rules if rule.lhs not in self.holes]
        if len(kept) < len(rules):
            gone = _below(rules, self.holes) - _below(kept, [self.start])
            gone -= _below(kept, {rule.lhs for rule in kept} - gone)
            kept = [rule for rule in kept if rule.lhs not in gone]
        known = {rule.lhs for rule in kept}.union(self.holes)
        self.part = Part.of(
            kept,
            replace(
                annotations,
                holes=holes,
                actions={name: action for name, action in actions.items() if name in known},
                values={name: table for name, table in annotations.values.items() if name in known},
            ),
            relative=bool(annotations.syntax),
            root=None if self.start in self.holes else self.start,
            shown=frozenset(shown.union(grammar.nonterminals) - grammar.hidden),
            tags={name: tag for name, tag in grammar.tags.items() if name in known},
        )
        self.names = frozenset(bare)


def _substituted(rule: Rule, word: Word, name: str) -> Rule:
    return rule._replace(rhs=tuple(name if symbol == word else symbol for symbol in rule.rhs))


def _below(rules: Iterable[Rule], roots: Iterable[str]) -> set[str]:
    children: dict[str, set[str]] = defaultdict(set)
    for lhs, rhs, _ in rules:
        children[lhs].update(symbol for symbol in rhs if isinstance(symbol, str))
    pending = list(found := set(roots))
    while pending:
        new = children[pending.pop()] - found
        found |= new
        pending += new
    return found
