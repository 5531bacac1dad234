"""The automaton of an input grammar: its computations are the derivations, here and in Pynini."""

import math

import pytest
from hypothesis import given
from input_grammar_oracle import BRACKETS, bracket_input, enumerate_input, input_grammars

from lattice_earley import Grammar, InputError, Parser
from lattice_earley.automata.pushdown import COUNTLESS, Pushdown
from lattice_earley.automata.pushdown_expansion import count_arcs, expand
from lattice_earley.automata.pushdown_moves import build_network
from lattice_earley.automata.pushdown_pynini import from_pdt, to_pdt


def computations(automaton, moves):
    """(words, log probability, deepest stack) of each accepting computation."""
    pending = [((automaton.initial,), (), 0.0, 1)]
    while pending:
        stack, words, score, depth = pending.pop()
        if stack == (automaton.final,):
            yield words, score, depth
            continue
        for move in moves:
            if stack[-len(move.before) :] == move.before:
                after = stack[: -len(move.before)] + move.after
                read = words if move.word is None else (*words, move.word)
                pending.append((after, read, score + math.log(move.probability), max(depth, len(after))))


def assert_same(found, grammar):
    found, expected = (sorted(entry[:2] for entry in side) for side in (found, enumerate_input(grammar)))
    assert [words for words, _ in found] == [words for words, _ in expected]
    assert [score for _, score in found] == pytest.approx([score for _, score in expected], abs=1e-6)


@given(input_grammars())
def test_transitions_and_segments_give_the_derivations(grammar):
    automaton = Pushdown(grammar)
    found = list(computations(automaton, list(automaton.transitions())))
    assert_same(found, grammar)
    assert_same(computations(automaton, list(automaton.segments())), grammar)
    assert automaton.size.derivations == len(found)
    assert automaton.size.longest == max(len(words) for words, _, _ in found)
    assert automaton.stack_bound == max(depth for _, _, depth in found)


@given(input_grammars())
def test_the_expansion_has_as_many_arcs_as_were_counted(grammar):
    network = build_network(grammar, range(len(grammar.rules) - 1))
    n_arcs = expand(network).lattice.n_arcs
    assert count_arcs(network, n_arcs) == n_arcs and count_arcs(network, n_arcs - 1) is None


def test_sizes_in_closed_form():
    assert Pushdown(bracket_input(100)).size == (5 * 2**100 - 4, 2**100, 101, 201)
    squaring = "\n".join(f"A{k} -> A{k - 1} A{k - 1} | 'a'" for k in range(3000, 0, -1))
    assert Pushdown(Grammar.from_string(squaring + "\nA0 -> 'a'")).size.derivations == COUNTLESS


@pytest.fixture(scope="module")
def pynini():
    return pytest.importorskip("pynini")


def paths(pynini, fst, parentheses):
    table = fst.output_symbols()
    expanded = pynini.arcmap(pynini.pdt_expand(fst, parentheses), map_type="to_std")
    return [(tuple(text.split()), -float(cost)) for _, text, cost in expanded.paths(table, table).items()]


@given(grammar=input_grammars())
def test_pynini_expands_the_export_to_the_derivations(pynini, grammar):
    assert_same(paths(pynini, *to_pdt(grammar)), grammar)
    assert_same(enumerate_input(from_pdt(*to_pdt(grammar, arc_type="log64"))), grammar)


def test_a_pdt_keeps_its_sharing(pynini):
    chart = Parser(BRACKETS, exact=True).parse(from_pdt(*to_pdt(bracket_input(300), arc_type="log64")))
    assert chart.log_total == pytest.approx(300 * math.log(0.25) + math.log(0.5))


def replaced(pynini, **rules):
    table = pynini.SymbolTable()
    for symbol in ("<eps>", "a", "b", *rules):
        table.add_symbol(symbol)
    parts = {
        name: pynini.union(
            *(pynini.accep(rhs, weight=cost, token_type=table) for rhs, cost in options.items())
        )
        for name, options in rules.items()
    }
    fst, parentheses = pynini.pdt_replace([(table.find(name), part) for name, part in parts.items()])
    return fst.set_output_symbols(table), parentheses


def test_pyninis_own_pdts_are_read(pynini):
    pdt = replaced(pynini, S={"X a X": 0.5, "Y": 1}, X={"b Y": 2000, "": 0.25}, Y={"a": 0, "b b": 3})
    assert_same(paths(pynini, *pdt), from_pdt(*pdt))
    assert enumerate_input(from_pdt(pynini.Fst(), pynini.PdtParentheses())) == []


def test_bad_pdts_are_refused(pynini):
    with pytest.raises(InputError, match="unbounded stack"):
        from_pdt(*replaced(pynini, S={"X": 0}, X={"a X b": 0, "": 0}))
    with pytest.raises(InputError, match="set_output_symbols"):
        from_pdt(pynini.accep("a"), pynini.PdtParentheses())
    with pytest.raises(InputError, match="recursive"):
        to_pdt(BRACKETS)
