"""The questions that every parse answers, whatever the input was."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from lattice_earley.arrays import Floats
from lattice_earley.grammar.hypergraph import Hypergraph
from lattice_earley.grammar.rules import Grammar
from lattice_earley.search.hypothesis import Hypothesis


class Forest(NamedTuple):
    """A trimmed parse forest, in which each string has its joint weight under `root`.

    Leaf `~k` is `words[k]`. A node's name says which nonterminal and which part of the input it
    covers; names need not be unique.
    """

    graph: Hypergraph
    root: int
    words: list[str]
    names: list[str]


class Chart(ABC):
    """A grammar intersected with one input."""

    exact: bool
    """False if pruning dropped anything: totals are then lower bounds and results are unproven."""

    @property
    @abstractmethod
    def parsed(self) -> bool:
        """Whether the input holds a sentence of the grammar."""

    @property
    @abstractmethod
    def log_total(self) -> float:
        """The score summed over all paths and trees. Raises DivergenceError if that is infinite."""

    @abstractmethod
    def failure(self) -> str:
        """Why there is no parse."""

    @abstractmethod
    def derivations(self, unique: bool = False) -> Iterator[Hypothesis]:
        """Derivations, lazily and best first; with `unique`, only the best of each word sequence.

        A grammar with unit or empty cycles has endlessly many. The order of ties is unspecified.
        """

    def best_derivation(self) -> Hypothesis | None:
        """The best input path with its best tree, or None if nothing parses."""
        return next(self.derivations(), None)

    @abstractmethod
    def rule_counts(self) -> Floats:
        """The expected number of uses of each of the grammar's rules."""

    @abstractmethod
    def forest(self) -> Forest:
        """The chart's useful items as a hypergraph."""

    def intersection(self) -> Grammar:
        """A grammar in which each string has its joint weight."""
        from lattice_earley.search.intersection import forest_to_grammar

        return forest_to_grammar(self.forest())
