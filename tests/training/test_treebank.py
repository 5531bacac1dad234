import nltk
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from lattice_earley import Grammar, InputError, Rule, Tree, Word
from lattice_earley.cli import main
from lattice_earley.formats.text.penn import parse_trees
from lattice_earley.training.treebank import induce

PENN = r"""
*x* a banner (with brackets) *x*
( (S (`` ``)
     (NP-SBJ-1 (PRP$ Her) (NN cat))
     (VP (VBD tried) (S (NP-SBJ (-NONE- *-1)) (VP (VB eating) (NP=2 (CD 1\/2) (-LRB- -LRB-) (# #)))))
     (, ,) (SYM 5'11") ('' '') (. .)) )
( (S (NP-SBJ (PRP$ her) (NN dog)) (VP (VBD tried)) (. .)) )
"""


def trees_over(labels, words):
    def parent(children):
        return st.builds(Tree, labels, st.lists(children, max_size=3))

    return parent(st.recursive(words, parent, max_leaves=8))


def weights(grammar):
    return {(rule.lhs, rule.rhs): rule.weight for rule in grammar.rules}


odd_text = st.text("a()\\ \t'#", min_size=1, max_size=4)


@given(st.lists(trees_over(odd_text, odd_text), min_size=1, max_size=3))
def test_printed_trees_read_back(trees):
    assert parse_trees("\n".join(map(str, trees))) == trees


def test_what_may_stand_between_trees():
    text = "# sent_id = 1\nutt1 (S a)\nutt2\n(())\nutt3\t(S (A ))(S b)"
    assert list(map(str, parse_trees(text))) == ["(S a)", "(S (A ))", "(S b)"]


def test_a_lone_backslash_is_a_word():
    assert parse_trees(r"(S (SYM \) (CD 1\/2))")[0].leaves() == ["\\", r"1\/2"]


@pytest.mark.parametrize(
    "text, message",
    [
        ("(S a)\n(S (A b)\n(S c)", "f:2: .* not closed"),
        ("(S a)\n(S b))", r"f:2: this \) closes no tree"),
        ("( (S a)\n( (S b) )", "f:1: .* no label"),
        ("(S a)\nplain words", "f:2: expected a tree"),
        ("", "f: there is no tree"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse_trees(text, "f")


@given(st.lists(trees_over(st.sampled_from("ABC"), st.sampled_from("xyz")), min_size=1, max_size=4))
def test_agrees_with_nltk(subtrees):
    trees = [Tree("S", [tree]) for tree in subtrees]
    productions = [rule for tree in trees for rule in nltk.Tree.fromstring(str(tree)).productions()]
    theirs = {
        (str(rule.lhs()), tuple(Word(s) if isinstance(s, str) else str(s) for s in rule.rhs())): rule.prob()
        for rule in nltk.induce_pcfg(nltk.Nonterminal("S"), productions).productions()
    }
    assert weights(induce(trees)) == theirs


def test_stripping_and_rare_words():
    grammar = induce(parse_trees(PENN), strip_function_tags=True, strip_traces=True, lowercase=True, rare=1)
    found = weights(grammar)
    assert found["S", ("VP",)] == pytest.approx(1 / 3)
    assert found["NP", ("PRP$", "NN")] == pytest.approx(2 / 3)
    assert found["NP", ("CD", "-LRB-", "#")] == pytest.approx(1 / 3)
    assert found["NN", (Word("<unk>"),)] == 1
    assert set(grammar.terminals) == {"her", "tried", ".", "<unk>"}
    assert "-NONE-" not in grammar.nonterminals


def test_different_roots_get_one_above_them():
    grammar = induce(parse_trees("(S a) (NP b) (S c) (ROOT (S d))"))
    assert grammar.rules[:2] == (Rule("ROOT", ("S",), 0.75), Rule("ROOT", ("NP",), 0.25))


def test_depth_is_no_limit():
    grammar = induce(parse_trees("(A " * 5000 + "x" + ")" * 5000), strip_traces=True)
    assert weights(grammar) == {("A", ("A",)): 4999 / 5000, ("A", (Word("x"),)): 1 / 5000}


def test_command_writes_punctuation_that_reads_back_and_passes_over_a_bad_file(tmp_path):
    (tmp_path / "trees/00").mkdir(parents=True)
    (tmp_path / "trees/00/good.mrg").write_text(PENN)
    (tmp_path / "trees/bad.mrg").write_text("(S (NP x)")
    output = tmp_path / "g.pcfg"
    result = CliRunner().invoke(main, ["induce", str(tmp_path / "trees"), "-o", str(output)])
    assert result.exit_code == 1 and "bad.mrg:1" in result.stderr
    expected = induce(parse_trees(PENN))
    assert Grammar.load(output).rules == expected.rules
    assert len(nltk.PCFG.fromstring(output.read_text()).productions()) == len(expected.rules)
