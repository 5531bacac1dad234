"""The grammar's share of a repair: any word may be missing, and may follow words that were deleted.

    SENTENCE -> Start | Start JUNK
    Place_w  -> w | JUNK w | (nothing, at the cost of inserting w)        for each terminal w
    JUNK     -> junk | JUNK junk

Deleted words belong to the next word that is read, so each alignment has one derivation.
"""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.charts.repair.sounds import Pronouncer
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import DivergenceError
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.analysis import list_names, names_where
from lattice_earley.grammar.marks import WORD, TreeBuilder, reductions
from lattice_earley.grammar.rules import ANY_WORD, UNKNOWN_WORD, Grammar, Rule, Word

_LARGEST_COST = 700.0  # beyond it a rule's weight would underflow


class RepairGrammar(PreparedGrammar):
    """Terminal k is the user's terminal k, and the next one, `junk`, is a deleted word."""

    def __init__(self, strict: PreparedGrammar, costs: EditCosts, language: str | None = None) -> None:
        self.strict, self.costs, user = strict, costs, strict.grammar
        listed = costs.pronunciations
        self.pronounce = Pronouncer(listed if isinstance(listed, Mapping) else {}, language or user.language)
        self.sounds = self.pronounce(user.terminals)
        self.insertions = costs.insertion + costs.per_sound * self.sounds.lengths.astype(np.float64)
        self.insertions[self.insertions > _LARGEST_COST] = math.inf
        self.spelled = np.array([word not in (UNKNOWN_WORD, ANY_WORD) for word in user.terminals], np.bool_)
        """The terminals that are words, and so may be substituted for one."""
        self.joins = costs.per_sound > 0 and costs.substitution < math.inf
        self.junk = len(user.terminals)
        labels = [str(number) for number in range(self.junk + 1)]
        prefix = "REPAIR_"
        while any(name.startswith(prefix) for name in user.nonterminals):
            prefix += "_"
        root, run, junk = prefix + "SENTENCE", prefix + "JUNK", Word(labels[-1])
        place_of = {word: prefix + label for word, label in zip(user.terminals, labels)}
        self.places = {place: number for number, place in enumerate(place_of.values())}
        rules = [
            rule._replace(rhs=tuple(place_of[s.text] if isinstance(s, Word) else s for s in rule.rhs))
            for rule in user.rules
        ]
        self.inserted_by: dict[int, int] = {}
        """The terminal that each empty rule of a place inserts."""
        for place, terminal in self.places.items():
            word = Word(labels[terminal])
            self.inserted_by[len(rules)] = terminal
            rules.append(Rule(place, (), math.exp(-self.insertions[terminal])))
            rules += [Rule(place, (word,)), Rule(place, (run, word))]
        rules += [Rule(root, (user.start,)), Rule(root, (user.start, run))]
        rules += [Rule(run, (junk,)), Rule(run, (run, junk))]
        super().__init__(Grammar(rules, root, source=user.source))
        self.trees = _UserTrees(self)

    def checked(self, value: float, what: str, of_prefixes: bool = False) -> float:
        """Names the user's nonterminals alone, and insertions as the cause."""
        if value < math.inf:
            return value
        user, endless = self.strict.grammar, set((self.plain.divergent() - self.n_words).tolist())
        names = {name for k, name in enumerate(self.grammar.nonterminals) if k in endless}
        at_fault = names_where(user, np.array([name in names for name in user.nonterminals]))
        raise DivergenceError(
            f"{what} diverges: with words inserted, the rules of {list_names(at_fault)} can repeat without "
            "losing weight (--normalize rescales the weights; a higher --insertion-cost may also help)",
            user.source,
        )


class Inserted(str):
    """A word of a tree that the input lacks."""


class _UserTrees(TreeBuilder):
    """Builds the trees, tags and slots of the user's grammar from the derivations of a repair."""

    def __init__(self, prepared: RepairGrammar) -> None:
        super().__init__(prepared.strict.grammar)
        self._prepared = prepared

    def build(self, program: Iterable[int], words: Iterator[str]) -> tuple[Tree, tuple[str, ...]]:
        prepared, user = self._prepared, self._prepared.strict.grammar
        steps: list[str | Rule] = []
        for rule in reductions(program):
            if rule == WORD:
                word = next(words)  # the next rule tells whether it was read or deleted
            elif rule < len(user.rules):
                steps.append(user.rules[rule])
            elif rule in prepared.inserted_by:
                steps.append(Inserted(user.terminals[prepared.inserted_by[rule]]))
            elif prepared.grammar.rules[rule].lhs in prepared.places:
                steps.append(word)
        return self.build_from_steps(steps)
