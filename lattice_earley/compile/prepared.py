"""The compiled forms of one grammar, each made when it is first needed."""

import math
from functools import cached_property

import numpy as np

from lattice_earley.automata.inlining import Recursion, flatten, inline
from lattice_earley.compile.bigram import Bigram, approximate
from lattice_earley.compile.binary import allow_brackets, allow_silence, binarize
from lattice_earley.compile.endings import share_endings
from lattice_earley.compile.tables import CompiledGrammar
from lattice_earley.core.arrays import Floats
from lattice_earley.core.errors import DivergenceError
from lattice_earley.core.stopwatch import set_up
from lattice_earley.grammar.analysis import list_names, names_where
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.marks import FIRST_RULE_MARK, N_RESERVED, MarkedGrammar, TreeBuilder, mark_rules
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar
from lattice_earley.hypergraph import graph as hypergraph


class PreparedGrammar:
    """In every form, symbol t is terminal t, the reserved words follow, and then the nonterminals."""

    def __init__(
        self, grammar: Grammar, graph: hypergraph.Hypergraph | None = None, trees: TreeBuilder | None = None
    ) -> None:
        self.grammar = grammar
        self.graph = graph or rule_graph(grammar)
        self.trees = trees or TreeBuilder(grammar)
        self.word_ids = {word: k for k, word in enumerate(grammar.terminals)}
        self.unknown = self.word_ids.get(UNKNOWN_WORD, -1)
        self.wildcard = self.word_ids.pop(ANY_WORD, -1)
        self.n_words = len(grammar.terminals) + N_RESERVED
        self.start = grammar.nonterminals.index(grammar.start)

    @cached_property
    @set_up()
    def marked(self) -> MarkedGrammar:
        """The rules that some sentence uses."""
        useful = np.flatnonzero(hypergraph.productive_edges(self.graph))
        useful = useful[hypergraph.reachable(self.graph.select(useful), self.start)[self.graph.heads[useful]]]
        return mark_rules(self.graph, self.n_words, self.start, useful.tolist())

    @cached_property
    @set_up()
    def recursion(self) -> Recursion:
        return Recursion(self.marked)

    @cached_property
    @set_up()
    def plain(self) -> CompiledGrammar:
        """Every nonterminal keeps its own items."""
        return CompiledGrammar(binarize(share_endings(self.marked)))

    @cached_property
    @set_up()
    def fast(self) -> CompiledGrammar:
        """With loops inlined."""
        inlined = inline(self.marked, self.recursion)
        return self.plain if inlined is self.marked else CompiledGrammar(binarize(share_endings(inlined)))

    @cached_property
    @set_up()
    def bracketed(self) -> CompiledGrammar:
        return CompiledGrammar(binarize(self.marked, allow_brackets))

    @cached_property
    @set_up()
    def reading_silence(self) -> CompiledGrammar | None:
        """A finite-state grammar as one automaton that loops on SILENCE; None for any other."""
        flat = flatten(self.marked, self.recursion)
        return None if flat is None else CompiledGrammar(binarize(flat, allow_silence))

    @cached_property
    @set_up()
    def bigram(self) -> Bigram:
        return approximate(self.plain)

    @cached_property
    @set_up()
    def masses(self) -> Floats:
        """Each nonterminal's weight over all its finite sentences."""
        return hypergraph.totals(self.graph)

    @cached_property
    def mark_weights(self) -> list[float]:
        """The log weight of each mark, which is a negative index."""
        return [*self.graph.weights[::-1].repeat(2).tolist(), *[0.0] * ~FIRST_RULE_MARK]

    def checked(self, value: float, what: str, of_prefixes: bool = False) -> float:
        """The value, unless it is infinite; then an error that names the nonterminals at fault."""
        if value < math.inf:
            return value
        at_fault = self.masses == np.inf
        if not of_prefixes:
            nodes = self.plain.divergent() - self.n_words
            at_fault = np.isin(np.arange(len(at_fault)), nodes)
        cause = "recursion" if of_prefixes else "unit or empty rules"
        raise DivergenceError(
            f"{what} diverges: the {cause} of {list_names(names_where(self.grammar, at_fault))} "
            "can repeat without losing weight (--normalize rescales the weights)",
            self.grammar.source,
        )


def empty_weights(grammar: CompiledGrammar, symbol: int) -> tuple[float, float]:
    """The summed and the best weight with which a symbol is empty."""
    node = grammar.binary.empty.get(symbol)
    return (
        (-math.inf, -math.inf)
        if node is None
        else (float(grammar.silent_totals[node]), float(grammar.silent_bests[node]))
    )
