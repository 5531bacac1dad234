"""Partial parses: a grammar whose sentences are any run of another one's constituents."""

import math
from functools import cached_property

from lattice_earley.compile.binary import binarize
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.grammar.marks import constituents
from lattice_earley.grammar.rules import ANY_WORD, Grammar, Rule, Word

_LARGEST_PENALTY = 700.0


def _unused(name: str, grammar: Grammar) -> str:
    while name in grammar.nonterminals:
        name += "_"
    return name


class FragmentGrammar(PreparedGrammar):
    """The root's children are the fragments, with the skipped words bare between them."""

    def __init__(self, grammar: Grammar, fragment_penalty: float, skip_penalty: float) -> None:
        if not (abs(fragment_penalty) <= _LARGEST_PENALTY and abs(skip_penalty) <= _LARGEST_PENALTY):
            raise ValueError(f"the penalties of fragments are logs within ±{_LARGEST_PENALTY:.0f}")
        root, run = _unused("FRAGMENTS", grammar), _unused("FRAGMENT_RUN", grammar)
        pieces: list[tuple[str | Word, float]] = [(Word(ANY_WORD), skip_penalty)]
        pieces += [(name, fragment_penalty) for name in constituents(grammar)]
        added = [
            Rule(run, (*before, piece), math.exp(cost)) for piece, cost in pieces for before in ((), (run,))
        ]
        rules = [*grammar.rules, Rule(root, (run,)), *added]
        super().__init__(grammar.with_rules(rules, root, hidden={run}))
        self._run = self.n_words + self.grammar.nonterminals.index(run)

    @cached_property
    def plain(self) -> CompiledGrammar:
        # Empty fragments could be added without end, and explain nothing.
        return CompiledGrammar(binarize(self.marked, solid=self._run))

    @cached_property
    def fast(self) -> CompiledGrammar:
        return self.plain
