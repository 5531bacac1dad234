"""The compiled forms of a grammar with lists, joined from those of its parts."""

from __future__ import annotations

from functools import cached_property

from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.marks import TreeBuilder
from lattice_earley.grammar.rules import Grammar
from lattice_earley.lists.filling import FilledGrammar
from lattice_earley.lists.parts import RulesByNumber


def prepare(grammar: Grammar) -> PreparedGrammar:
    return _Spliced(grammar) if isinstance(grammar, FilledGrammar) else PreparedGrammar(grammar)


class _Spliced(PreparedGrammar):
    """The forms that only special questions need are compiled from the rules, as for any grammar."""

    def __init__(self, grammar: FilledGrammar) -> None:
        self._whole = grammar.whole
        graph = grammar.whole.graph._replace(weights=grammar.log_weights)
        super().__init__(grammar, graph, TreeBuilder(grammar, RulesByNumber(grammar.whole.parts)))

    @cached_property
    @set_up()
    def fast(self) -> CompiledGrammar:
        if not self._whole.can_be_spliced:
            return super().fast
        return CompiledGrammar(self._whole.binary(self.start, self.graph.weights))

    @cached_property
    @set_up()
    def plain(self) -> CompiledGrammar:
        is_inlined = any(part.has_loops for part in self._whole.parts)
        return self.fast if self._whole.can_be_spliced and not is_inlined else super().plain
