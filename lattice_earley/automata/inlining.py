"""Turn recursion that needs no stack into loops, so that it is parsed in linear time.

An Earley item remembers where its nonterminal began. Right recursion, and a loop that may begin
anywhere, therefore put an item for every earlier state into each column. Here such a nonterminal
becomes one automaton, written as left-linear rules over its states, with one beginning in all.
Nonterminals of bounded length stay as calls: they have few beginnings, and share their prefixes.
"""

from contextlib import suppress

from lattice_earley.automata.recursion import Recursion
from lattice_earley.automata.unfolding import END, START, Automaton, TooLarge
from lattice_earley.grammar.marks import MarkedGrammar

_MIN_BUDGET = 50_000  # arcs


def _rewrite(grammar: MarkedGrammar, recursion: Recursion, inlined: set[int]) -> MarkedGrammar:
    result = grammar._replace(owners=list(grammar.owners), rules=[])
    budget = max(_MIN_BUDGET, 4 * len(grammar.rules))
    roots, seen = [grammar.start], {grammar.start}
    for root in roots:
        first_new = len(result.rules)
        if root in inlined or root in recursion.tail_loops:
            arcs = Automaton(recursion, root, inlined if root in inlined else set(), budget).arcs()
            budget -= len(arcs)
            rows = {END: root}
            for source, tokens, target in arcs:
                for state in (source, target):
                    if state != START and state not in rows:
                        rows[state] = result.add_symbol(root)
                result.rules.append((rows[target], tokens if source == START else (rows[source], *tokens)))
        else:
            result.rules.extend((root, tokens) for tokens in recursion.rules[root])
        for _, tokens in result.rules[first_new:]:
            for symbol in tokens:
                if grammar.n_words <= symbol < len(grammar.owners) and symbol not in seen:
                    seen.add(symbol)
                    roots.append(symbol)
    return result


def inline(grammar: MarkedGrammar, recursion: Recursion) -> MarkedGrammar:
    """Inline the finite-state loops; if they grow too large, right recursion only; or else nothing."""
    for inlined in (recursion.loops, set()):
        if inlined or recursion.tail_loops:
            with suppress(TooLarge):
                return _rewrite(grammar, recursion, inlined)
    return grammar


def flatten(grammar: MarkedGrammar, recursion: Recursion) -> MarkedGrammar | None:
    """One automaton that calls only classes of single words, if there is one of a fair size."""
    with suppress(TooLarge):
        return _rewrite(grammar, recursion, recursion.phrases) if recursion.finite_state else None
    return None
