"""What `check` says of templates."""

from __future__ import annotations

import math
from typing import Any

from lattice_earley.grammar.graph import rule_graph
from lattice_earley.grammar.rules import Grammar, Rule
from lattice_earley.hypergraph import graph as hypergraph


def describe_templates(grammar: Grammar) -> dict[str, Any]:
    """The intents, the missing lists, and the number of sentences: None if a list is recursive.

    Each way to read a template counts, each number and each wildcard once, and skip words not at all.
    """
    actions = grammar.annotations.actions
    counts = {
        name: action["number"]["count"] if "number" in action else int("free_text" in action)
        for name, action in actions.items()
        if action.keys() & {"number", "free_text", "skipped"}
    }
    rules = [Rule(rule.lhs, rule.rhs) for rule in grammar.rules if rule.lhs not in counts]
    counting = Grammar(rules + [Rule(name, (), count) for name, count in counts.items()], grammar.start)
    log_count = hypergraph.totals(rule_graph(counting))[counting.nonterminals.index(grammar.start)]
    return {
        "intents": sorted({action["intent"] for action in actions.values() if "intent" in action}),
        "sentences": round(math.exp(log_count)) if log_count < 700 else None,
        "missing_lists": list(grammar.annotations.missing_lists),
    }
