"""The pushdown automaton of an input grammar: a box for each stack symbol, an arrow for each move."""

from __future__ import annotations

import heapq
from collections import defaultdict

from lattice_earley.automata.pushdown import Dotted, Pushdown
from lattice_earley.drawing.graphviz import BLUE, GREY, INK, ORANGE, digraph, statement

_STYLES = {"scan": ("solid", INK), "push": ("dashed", BLUE), "pop": ("dotted", ORANGE)}


def pushdown_dot(automaton: Pushdown, max_arcs: int) -> str:
    """With more than `max_arcs` moves, only the likeliest rules are drawn; grey skips the rest."""
    shown = _likeliest_rules(automaton, max_arcs)
    lines = [statement("node", shape="box", style="rounded", fontsize=11, height=0.3, color=GREY)]
    symbols = [symbol for symbol in automaton.symbols() if symbol.rule in shown]
    for symbol in symbols:
        label = automaton.name(symbol).replace(" -> ", " → ", 1)
        rings, width = 1 + (symbol == automaton.final), 2.5 if symbol == automaton.initial else 1
        lines.append(statement(_name(symbol), label=label, penwidth=width, peripheries=rings))
    for move in automaton.transitions():
        source, target = move.before[-1], move.after[-1]
        if source.rule in shown and target.rule in shown:
            style, colour = _STYLES[move.kind]
            label = {"scan": str(move.word), "push": f"push {move.probability:.3g}", "pop": "pop"}[move.kind]
            arrow = f"{_name(source)} -> {_name(target)}"
            lines.append(statement(arrow, label=f" {label} ", style=style, color=colour, fontcolor=colour))
    entered = {automaton.rules[number].lhs for number in shown}
    for symbol in symbols:
        if isinstance(awaited := automaton.awaited(symbol), str) and awaited not in entered:
            arrow = f"{_name(symbol)} -> {_name(Dotted(symbol.rule, symbol.dot + 1))}"
            lines.append(statement(arrow, label=f" {awaited}… ", color=GREY, fontcolor=GREY))
    caption = "Each box is the top of the stack. A pop leads to the rule that it uncovers."
    if len(shown) < len(automaton.rules):
        caption += f"\nThe likeliest {len(shown)} of {len(automaton.rules)} rules; grey skips the rest."
    return digraph(lines, label=caption, nodesep=0.25, ranksep=0.25, pad=0.15)


def _name(symbol: Dotted) -> str:
    return f"r{symbol.rule}_{symbol.dot}"


def _likeliest_rules(automaton: Pushdown, max_arcs: int) -> set[int]:
    """Rules in order of the likeliest chain of pushes that reaches them, while their moves fit."""
    rules_of: dict[object, list[int]] = defaultdict(list)
    for number in range(1, len(automaton.rules)):
        rules_of[automaton.rules[number].lhs].append(number)
    queue, shown, arcs = [(-1.0, 0)], set[int](), 0
    defined: dict[object, int] = defaultdict(int)
    used: dict[object, int] = defaultdict(int)
    while queue:
        priority, number = heapq.heappop(queue)
        lhs, rhs, _ = automaton.rules[number]
        # A word is one scan; a use of a nonterminal is a push and a pop for each of its rules.
        arcs += 2 * used[lhs] + sum(2 * defined[s] or 1 for s in rhs)
        if arcs > max_arcs and shown:
            break
        shown.add(number)
        defined[lhs] += 1
        for symbol in rhs:
            used[symbol] += 1
            for below in rules_of.pop(symbol, []):
                heapq.heappush(queue, (priority * automaton.rules[below].weight, below))
    return shown
