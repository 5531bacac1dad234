import itertools
import math

import oracle
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lattice_earley import Grammar, GrammarError, LimitError, Rule, Word, read_lattices
from lattice_earley.automata import finite_state
from lattice_earley.automata.finite_state import Acceptor, unfold
from lattice_earley.formats.grammars.acceptor import grammar_to_fst, write_acceptor

LEFT_AND_RIGHT = "S -> L R [1]\nL -> L 'a' [0.25] | [0.75]\nR -> 'b' R [0.4] | 'c' [0.6]"


def path_weight(acceptor, words):
    """By pushing weight along arcs until what is left is negligible."""
    total, front = 0.0, {(Acceptor.START, 0): 1.0}
    while front:
        total += front.get((Acceptor.END, len(words)), 0.0)
        reached = {}
        for (state, read), weight in front.items():
            for source, target, word, log_weight in acceptor.arcs:
                if source == state and (word is None or [word] == words[read : read + 1]):
                    key = target, read + (word is not None)
                    reached[key] = reached.get(key, 0.0) + weight * math.exp(log_weight)
        front = {key: weight for key, weight in reached.items() if weight > 1e-18}
    return total


@st.composite
def layered_grammars(draw):
    """Two groups, one above the other, each recursive on a side of its own."""
    rules, below = [], [Word("a"), Word("b")]
    for group in (["C", "D"], ["S", "B"]):
        on_left, rests = draw(st.booleans()), st.lists(st.sampled_from(below), max_size=2).map(tuple)
        for name in group:
            rules.append(Rule(name, draw(rests), 0.5))
            for other, rest in draw(st.lists(st.tuples(st.sampled_from(group), rests), max_size=2)):
                rules.append(Rule(name, (other, *rest) if on_left else (*rest, other), 0.2))
        below = below + group
    return Grammar(rules, "S")


def check_weights(grammar, acceptor):
    for words in (list(w) for n in range(4) for w in itertools.product("ab", repeat=n)):
        expected = oracle.string_weight(grammar, words)
        assert path_weight(acceptor, words) == pytest.approx(expected, rel=1e-6, abs=1e-13)


@given(layered_grammars())
def test_left_and_right_recursion_keep_every_weight(grammar):
    check_weights(grammar, unfold(grammar))


@given(oracle.grammars())
def test_any_grammar_is_unfolded_rightly_or_refused(grammar):
    try:
        acceptor = unfold(grammar)
    except GrammarError as error:
        assume("self-embedding" not in str(error))
        raise
    check_weights(grammar, acceptor)


@pytest.mark.parametrize(
    "text, cycle",
    [
        ("S -> 'a' S 'b' | 'c'", "S -> S"),
        ("S -> S S | 'c'", "S -> S"),
        ("S -> 'a' T | 'c'\nT -> U 'b'\nU -> S", "S -> T -> U -> S"),
        ("public <s> = a [<s>] b;", "s -> s"),
    ],
)
def test_self_embedding_is_named(text, cycle):
    with pytest.raises(GrammarError, match=f"the cycle {cycle} is self-embedding"):
        unfold(Grammar.from_string(text))


@pytest.mark.parametrize("text", ["public <s> = a <s> {tag} | b;", "S -> 'a' S | 'b'\nT -> 'a' T 'b' | S"])
def test_tags_and_unused_rules_embed_nothing(text):
    assert path_weight(unfold(Grammar.from_string(text)), ["a", "b"]) == pytest.approx(0.25)


def test_size_limit(monkeypatch):
    monkeypatch.setattr(finite_state, "MAX_ARCS", 1000)
    doubling = "".join(f"A{k} -> A{k + 1} A{k + 1}\n" for k in range(60)) + "A60 -> 'a'"
    with pytest.raises(LimitError, match="1,000 arcs"):
        unfold(Grammar.from_string(doubling))


def test_pynini_reads_the_binary_form(tmp_path):
    pynini = pytest.importorskip("pynini")
    write_acceptor(Grammar.from_string(LEFT_AND_RIGHT), tmp_path / "g.fst")
    fst = pynini.Fst.read(str(tmp_path / "g.fst"))
    sentence = pynini.accep("a a b c", token_type=fst.input_symbols())
    cost = pynini.shortestdistance(sentence @ fst, reverse=True)[0]
    assert math.exp(-float(cost)) == pytest.approx(0.25**2 * 0.75 * 0.4 * 0.6, rel=1e-5)


@pytest.mark.parametrize("text", [LEFT_AND_RIGHT, "S -> S"])
def test_openfst_compiles_the_text_form(tmp_path, text):
    fst = pytest.importorskip("pywrapfst")
    grammar = Grammar.from_string(text)
    write_acceptor(grammar, tmp_path / "g.fst.txt")
    symbols = fst.SymbolTable.read_text(str(tmp_path / "g.fst.txt.syms"))
    compiler = fst.Compiler(isymbols=symbols, osymbols=symbols)
    compiler.write((tmp_path / "g.fst.txt").read_text())
    assert fst.isomorphic(compiler.compile().connect(), grammar_to_fst(grammar).connect())


def test_text_keeps_a_word_with_a_space_in_one_field(tmp_path):
    with pytest.warns(UserWarning, match="no-break spaces"):
        write_acceptor(Grammar.from_string("S -> 'new york'"), tmp_path / "g.txt")
    assert list(next(read_lattices(tmp_path / "g.txt")).words) == ["new york"]
