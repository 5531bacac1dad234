"""Non-recursive grammars to and from Pynini's pushdown transducers: an Fst and its parentheses."""

import math
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

from lattice_earley.automata.openfst import word_of_symbol
from lattice_earley.automata.pushdown import Dotted, Pushdown, RecursiveInputError, useful_rules
from lattice_earley.core.errors import InputError, LatticeEarleyError
from lattice_earley.grammar.log_weights import LogRule, grammar_from_logs
from lattice_earley.grammar.rules import Grammar, Word

_ACCEPT = -2  # stands for all final states; -1 is the start of an empty Fst


def to_pdt(grammar: Grammar, *, arc_type: str = "standard") -> tuple[Any, Any]:
    """The automaton of a non-recursive grammar as a `pynini.Fst` acceptor and its `PdtParentheses`.

    Each use of a nonterminal has its own pair of parentheses, and weights are negated natural logs.
    Only the arc type `log64` keeps double precision. Raises InputError if the grammar is recursive.
    """
    automaton = Pushdown(grammar)
    try:
        pynini = import_module("pynini")
    except ImportError:
        raise LatticeEarleyError("making a PDT needs Pynini, which is not installed") from None
    fst, parentheses, table = pynini.Fst(arc_type), pynini.PdtParentheses(), pynini.SymbolTable("words")
    for text in ("<eps>", *grammar.terminals):
        table.add_symbol(text)
    # Pushes pass through one entry for each nonterminal and pops through one exit, or there would
    # be an arc for each use and each rule.
    states: dict[Dotted | tuple[str, str], int] = defaultdict(fst.add_state)

    def connect(source: Any, label: int, target: Any, probability: float = 1.0) -> None:
        weight = pynini.Weight(fst.weight_type(), repr(0.0 - math.log(probability)))
        fst.add_arc(states[source], pynini.Arc(label, label, weight, states[target]))

    def new_label(text: str) -> int:
        while table.member(text):
            text += "'"
        return int(table.add_symbol(text))

    fst.set_start(states[automaton.initial]).set_final(states[automaton.final])
    for number, rule in enumerate(automaton.rules):
        if number:
            connect(("entry", rule.lhs), 0, Dotted(number, 0), rule.weight)
            connect(Dotted(number, len(rule.rhs)), 0, ("exit", rule.lhs))
        for dot, symbol in enumerate(rule.rhs):
            if isinstance(symbol, Word):
                connect(Dotted(number, dot), table.find(symbol.text), Dotted(number, dot + 1))
                continue
            push, pop = (new_label(f"{bracket}_{len(parentheses)}") for bracket in "()")
            parentheses.add_pair(push, pop)
            connect(Dotted(number, dot), push, ("entry", symbol))
            connect(("exit", symbol), pop, Dotted(number, dot + 1))
    return fst.set_input_symbols(table).set_output_symbols(table), parentheses


class _Step(NamedTuple):
    """From `source` to `target` by a word, by nothing, or by the balanced paths of a span."""

    source: int
    target: int
    reads: Word | tuple[int, int] | None
    score: float


def from_pdt(fst: Any, parentheses: Any) -> Grammar:
    """A grammar with one derivation for each balanced path, over the words of the output side.

    Raises InputError if the stack is unbounded or the paths have a cycle.
    """
    steps = _steps_by_span(fst, parentheses)
    start = (fst.start(), _ACCEPT)
    spans, shown = {start: None}, {start}
    pending, rules = [start], list[LogRule]()
    while pending:
        span = pending.pop()
        if span[0] == span[1]:
            rules.append((_name(span), (), 0.0))
        for _, target, reads, score in steps[span]:
            called = [] if reads is None or isinstance(reads, Word) else [reads]
            rest = [] if target == _ACCEPT else [(target, span[1])]
            words = [reads] if isinstance(reads, Word) else []
            rules.append((_name(span), (*words, *map(_name, called + rest)), score))
            pending += [other for other in dict.fromkeys(called + rest) if other not in spans]
            spans.update(dict.fromkeys(called + rest))
            shown.update(called)
    grammar = grammar_from_logs(rules, _name(start), (_name(span) for span in spans if span not in shown))
    try:
        useful_rules(grammar)
    except RecursiveInputError as error:
        cycle = error.cause.partition("the cycle ")[2]
        raise InputError(f"the PDT has an unbounded stack or a cycle, through the states {cycle}") from None
    return grammar


def _name(span: tuple[int, int]) -> str:
    return f"q{span[0]}" if span[1] == _ACCEPT else f"q{span[0]}-q{span[1]}"


def _steps_by_span(fst: Any, parentheses: Any) -> dict[tuple[int, int], list[_Step]]:
    """For each state and each end that it reaches by a balanced path, the first steps of those paths.

    An end is acceptance, or a state that a closing parenthesis leaves.
    """
    closer_of = dict(iter(parentheses))
    closers = set(closer_of.values())
    into: dict[int, list[_Step]] = defaultdict(list)
    opening: dict[int, list[tuple[int, _Step]]] = defaultdict(list)  # by target
    closing: dict[tuple[int, int], list[_Step]] = defaultdict(list)  # by source and label
    for label, step in _arcs(fst, closers.union(closer_of)):
        if label in closer_of:
            opening[step.target].append((closer_of[label], step))
        else:
            (closing[step.source, label] if label in closers else into[step.target]).append(step)
    pending = [(end, end) for end in dict.fromkeys([_ACCEPT, *(source for source, _ in closing)])]
    steps: dict[tuple[int, int], list[_Step]] = defaultdict(list, {span: [] for span in pending})
    ends_of: dict[int, list[int]] = defaultdict(list)

    def precede(step: _Step, end: int) -> None:
        if (step.source, end) not in steps:
            pending.append((step.source, end))
        steps[step.source, end].append(step)

    while pending:
        state, end = pending.pop()
        for step in into[state]:
            precede(step, end)
        ends_of[state].append(end)
        for label, push in opening[state]:
            for pop in closing.get((end, label), ()):
                call = _Step(push.source, pop.target, (state, end), push.score + pop.score)
                into[call.target].append(call)
                for outer_end in ends_of[call.target]:
                    precede(call, outer_end)
    return steps


def _arcs(fst: Any, parentheses: set[int]) -> Iterator[tuple[int, _Step]]:
    """(input label, step) of each arc and each final weight that is not zero."""
    table = fst.output_symbols() or fst.input_symbols()
    for state in fst.states():
        arcs = [(arc.ilabel, arc.olabel, arc.nextstate, arc.weight) for arc in fst.arcs(state)]
        for label, output, target, weight in [*arcs, (0, 0, _ACCEPT, fst.final(state))]:
            text = ""
            if output and label not in parentheses:
                if table is None or not table.member(output):
                    raise InputError(
                        f"the PDT's label {output} has no word; attach a table with set_output_symbols"
                    )
                text = word_of_symbol(table.find(output))
            try:
                score = -float(weight)
            except ValueError:
                score = math.nan
            if not score < math.inf:
                raise InputError(f"the PDT has the weight {weight} at state {state}, which is no cost")
            if score > -math.inf:
                yield label, _Step(state, target, Word(text) if text else None, score)
