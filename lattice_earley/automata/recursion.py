"""How the nonterminals of a grammar recur, which tells what can be unfolded into an automaton."""

from collections import defaultdict, deque
from itertools import chain, islice, product
from operator import itemgetter

import numpy as np

from lattice_earley.grammar.marks import MarkedGrammar, Tokens
from lattice_earley.hypergraph.graph import components

_MAX_ENDINGS = 16  # derivations of a rule's wordless end that are written out


def _cycles(n: int, arcs: list[tuple[int, int]]) -> tuple[list[int], list[bool]]:
    """Each symbol's component under this relation, children first, and whether it is on a cycle."""
    parents, children = np.array(arcs, np.int64).reshape(-1, 2).T
    labels, cyclic = components(n, parents, children)
    return labels.tolist(), cyclic[labels].tolist()


def split_marks(tokens: Tokens) -> tuple[Tokens, Tokens]:
    """A rule's symbols, and the reduce marks that end it."""
    end = len(tokens) - 1
    while end and tokens[end - 1] < 0:
        end -= 1
    return tokens[:end], tokens[end:]


class Recursion:
    """Of a grammar with rules as written."""

    def __init__(self, grammar: MarkedGrammar) -> None:
        n, n_words = len(grammar.owners), grammar.n_words
        self.rules: dict[int, list[Tokens]] = defaultdict(list)
        for head, tokens in grammar.rules:
            self.rules[head].append(tokens)
        calls = self._calls(n_words)
        self.component, recursive = _cycles(n, [call[:2] for call in calls])
        if any(recursive) and self._absorb_wordless_ends(recursive):
            calls = self._calls(n_words)
        self.tail_component, right = _cycles(n, [call[:2] for call in calls if call[3]])
        corner_component, _ = _cycles(n, [call[:2] for call in calls if call[2]])
        # A cycle of unit rules alone is not left recursion.
        left = {
            corner_component[head]
            for head, callee, first, last in calls
            if first and not last and corner_component[head] == corner_component[callee]
        }
        self._inner = [call for call in calls if self.component[call[0]] == self.component[call[1]]]
        not_left_linear = {self.component[call[0]] for call in self._inner if not call[2]}
        self.not_right_linear = {self.component[call[0]] for call in self._inner if not call[3]}
        self._self_embedding = not_left_linear & self.not_right_linear
        embedding = set(self._self_embedding)
        unbounded = {self.component[head] for head in self.rules if recursive[head]}
        for head, callee, _, _ in sorted(calls, key=lambda call: self.component[call[0]]):
            for kind in (embedding, unbounded):
                if self.component[callee] in kind:
                    kind.add(self.component[head])
        self.finite_state = self.component[grammar.start] not in embedding
        looping = unbounded - embedding
        self.loops = {head for head in self.rules if self.component[head] in looping}
        """Finite-state, with sentences of any length."""
        two_sided = {self.tail_component[h] for h in self.rules if right[h] and corner_component[h] in left}
        self.tail_loops = {h for h in self.rules if right[h] and self.tail_component[h] not in two_sided}
        """Right-recursive, and not left-recursive too."""
        self.phrases = {
            head
            for head, sides in self.rules.items()
            if any(len(tokens) != 2 or not 0 <= tokens[0] < n_words for tokens in sides)
        }
        """All but the classes of single words."""

    def _calls(self, n_words: int) -> list[tuple[int, int, bool, bool]]:
        """(caller, callee, at the left end, at the right end)"""
        return [
            (head, symbol, k == 0, tokens[k + 1] < 0)
            for head, sides in self.rules.items()
            for tokens in sides
            for k, symbol in enumerate(tokens)
            if symbol >= n_words
        ]

    def _absorb_wordless_ends(self, recursive: list[bool]) -> bool:
        """Where only the empty string, such as a tag, follows a recursive call, leave just its marks.

        The call is then a tail call. Returns whether any rule changed.
        """
        programs: dict[int, list[Tokens]] = {}  # the marks of each derivation of a wordless nonterminal

        def endings(tokens: Tokens) -> list[Tokens]:
            ways = product(*(programs[symbol] for symbol in tokens[:-1]), [tokens[-1:]])
            return [tuple(chain(*way)) for way in islice(ways, _MAX_ENDINGS + 1)]

        for head in sorted(self.rules, key=self.component.__getitem__):
            if all(symbol in programs for tokens in self.rules[head] for symbol in tokens[:-1]):
                found = [ending for tokens in self.rules[head] for ending in endings(tokens)]
                if len(found) <= _MAX_ENDINGS and len(found[0]) <= _MAX_ENDINGS:
                    programs[head] = found
        changed = False
        for head in [head for head in self.rules if recursive[head] and programs]:
            sides = []
            for tokens in self.rules[head]:
                end = len(tokens) - 1
                while end and tokens[end - 1] in programs:
                    end -= 1
                hidden = 0 < end < len(tokens) - 1 and self.component[tokens[end - 1]] == self.component[head]
                if hidden and len(found := endings(tokens[end:])) <= _MAX_ENDINGS:
                    sides += [tokens[:end] + ending for ending in found]
                    changed = True
                else:
                    sides.append(tokens)
            self.rules[head] = sides
        return changed

    def embedding_cycle(self) -> list[int]:
        """Nonterminals that call each other in turn, with words on both sides. There must be some."""
        group = min(self._self_embedding)
        calls = [call for call in self._inner if self.component[call[0]] == group]
        callees = defaultdict(list)
        for head, callee, _, _ in calls:
            callees[head].append(callee)

        def route(origin: int, goal: int) -> list[int]:
            routes, queue = {origin: [origin]}, deque([origin])
            while goal not in routes:
                head = queue.popleft()
                for callee in callees[head]:
                    if callee not in routes:
                        routes[callee] = [*routes[head], callee]
                        queue.append(callee)
            return routes[goal]

        # A call with words on both sides gives the shortest cycle.
        one, other = min(calls, key=itemgetter(2, 3))[:2], min(calls, key=itemgetter(3, 2))[:2]
        cycle = route(one[1], one[0]) if one == other else route(one[1], other[0]) + route(other[1], one[0])
        return [cycle[-1], *cycle[:-1]]
