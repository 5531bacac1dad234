"""The grammar's share of a repair: any word may be missing, and may follow words that were deleted.

    SENTENCE -> Start | Start JUNK
    Place_w  -> w | JUNK w | (nothing, at the cost of inserting w)        for each terminal w
    JUNK     -> junk | JUNK junk

Deleted words belong to the next word that is read, so each alignment has one derivation.
"""

import math
from collections.abc import Mapping

import numpy as np

from lattice_earley.charts.repair.costs import EditCosts
from lattice_earley.charts.repair.sounds import Pronouncer
from lattice_earley.compile.prepared import PreparedGrammar
from lattice_earley.core.errors import DivergenceError
from lattice_earley.core.tree import Tree
from lattice_earley.grammar.analysis import list_names, names_where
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
        super().__init__(Grammar(rules, root, hidden=user.hidden | {run}, tags=user.tags, source=user.source))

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

    def places_in(self, tree: Tree) -> list[tuple[int, bool]]:
        """For each word of the repaired sentence, its terminal and whether it was inserted."""
        places = (node for node in tree.subtrees() if node.label in self.places)
        return [(self.places[node.label], not node.children) for node in places]

    def user_tree(self, tree: Tree, words: list[str]) -> Tree:
        """The tree in the user's rules, with these words in its places."""
        unused, built = words[::-1], list[list[Tree | str]]([[]])
        pending: list[Tree | str | tuple[str]] = list(tree.children[::-1])
        while pending:
            node = pending.pop()
            if isinstance(node, tuple):
                children = built.pop()
                built[-1].append(Tree(node[0], children))
            elif isinstance(node, Tree) and node.label in self.places:
                built[-1].append(unused.pop())
            elif isinstance(node, Tree):
                built.append([])
                pending += [(node.label,), *node.children[::-1]]
        user = self.strict.grammar
        root = Tree(user.start, built[0]) if user.start in user.hidden else built[0][0]
        assert isinstance(root, Tree)
        return root
