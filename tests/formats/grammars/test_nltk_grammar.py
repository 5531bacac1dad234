import gzip
import unicodedata

import nltk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_earley import Grammar, GrammarError, GrammarWarning, Rule, Word
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.grammars.files import looks_like_grammar
from lattice_earley.formats.grammars.nltk_grammar import nltk_lines

A, B = Word("a"), Word("b")


def rules(text):
    return [tuple(rule) for rule in Grammar.from_string(text).rules]


def contents(grammar):
    return grammar.rules, grammar.start, grammar.hidden, grammar.tags


def written(grammar):
    return "".join(nltk_lines(grammar))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("S->'a'[1e-05]", [("S", (A,), 1e-05)]),
        ("S->A|B", [("S", ("A",), 0.5), ("S", ("B",), 0.5)]),
        ("S -> PRP$ , -LRB- [3]", [("S", ("PRP$", ",", "-LRB-"), 3)]),
        ("S -> '' [.4] | 'a' \"\" [0.6]", [("S", (), 0.4), ("S", (A,), 0.6)]),
        ("S -> 'a' |", [("S", (A,), 0.5), ("S", (), 0.5)]),
        ("S -> 'a' \\\n  | 'b' \\", [("S", (A,), 0.5), ("S", (B,), 0.5)]),
        ("S -> 'a' # or 'b' [2]", [("S", (A,), 1)]),
        ("S -> '#' '|' '[1]' 'x -> y'", [("S", tuple(map(Word, ["#", "|", "[1]", "x -> y"])), 1)]),
        ("S -> 'a''b'", [("S", (A, B), 1)]),
        ("S -> 'a' [0.5]\nS -> 'a' [0.5]", [("S", (A,), 0.5)] * 2),
        ("S -> N' N'\nN' -> 'a'", [("S", ("N'", "N'"), 1), ("N'", (A,), 1)]),
        ("S -> 'a' [0.5] | 'b' | S", [("S", (A,), 0.5), ("S", (B,), 0.25), ("S", ("S",), 0.25)]),
        ("S -> _x41_ '_x41_'", [("S", ("_x41_", Word("_x41_")), 1)]),
    ],
)
def test_notation(text, expected):
    assert rules(text) == expected


def test_unweighted_rule_beside_a_full_mass_gets_zero_and_a_warning():
    with pytest.warns(GrammarWarning, match="rules of S"):
        assert rules("S -> 'a' [1] | 'b'") == [("S", (A,), 1), ("S", (B,), 0)]


def test_start_symbol():
    text = "A -> 'a'\n%start B\nB -> A\nC -> B"
    assert Grammar.from_string(text).start == "B"
    assert Grammar.from_string(text, start="C").start == "C"


def test_reads_what_nltk_prints_of_a_treebank_grammar():
    tree = nltk.Tree.fromstring("(S (`` ``) (PRP$ my) (# #) (CD 3) ('' ''))")
    theirs = nltk.induce_pcfg(nltk.Nonterminal("S"), tree.productions())
    ours = Grammar.from_string(str(theirs))
    assert ours.rules[0] == Rule("S", ("``", "PRP$", "#", "CD", "''"))
    assert ours.terminals == ("``", "my", "#", "3", "''")


@pytest.mark.parametrize(
    "line, cause",
    [
        ("A 'a'", "no ->"),
        ("A B -> 'a'", "one nonterminal"),
        ("'a' -> A", "one nonterminal"),
        ("A -> 'a", "unmatched '"),
        ("A -> 'a' [0.5", r"unmatched \["),
        ("A -> 'a' [-0.7]", "not logarithms"),
        ("A -> 'a' [nan]", "finite number"),
        ("A -> 'a' [1e999]", "finite number"),
        ("A -> 'a' [0,5]", "finite number"),
        ("A -> 'a' [1_0]", "finite number"),
        ("A -> N[NUM=sg]", "feature grammars"),
        ("A -> 'a' [0.5] 'b' [0.5]", "second weight"),
        ("A -> 'a' B -> 'b'", "second arrow"),
        ("| 'b'", "backslash"),
        ("%begin A", "only directive"),
        ("#%tag A 3", "#%tag SYMBOL"),
    ],
)
def test_errors_name_the_line(line, cause):
    with pytest.raises(GrammarError, match=f"line 3: .*{cause}"):
        Grammar.from_string(f"S -> A\n\n{line}\n")


texts = st.one_of(st.text("ab_x41'\" \n\\#%|[]->$é", max_size=7), st.text(max_size=4)).map(
    lambda text: unicodedata.normalize("NFC", text)
)
symbols = st.one_of(texts, texts.map(Word))
weights = st.floats(0, allow_infinity=False)
any_rules = st.lists(st.builds(Rule, texts, st.lists(symbols, max_size=3).map(tuple), weights), min_size=1)


@given(any_rules, texts)
def test_any_grammar_reads_back(listed, tag):
    grammar = Grammar(listed, listed[-1].lhs, hidden=[listed[0].lhs], tags={listed[-1].lhs: tag})
    assert contents(Grammar.from_string(written(grammar))) == contents(grammar)


@given(texts, st.lists(symbols, max_size=4).map(tuple), st.floats(0, 1))
def test_nltk_reads_what_is_written(name, rhs, weight):
    grammar = Grammar(
        [Rule("A", ()), Rule(name + "S", rhs, weight), Rule(name + "S", (), 1 - weight)], name + "S"
    )
    theirs = nltk.PCFG.fromstring(written(grammar))
    rule = theirs.productions()[1]
    assert (rule.lhs(), rule.prob()) == (theirs.start(), weight)
    assert [isinstance(s, str) for s in rule.rhs()] == [isinstance(s, Word) for s in rhs]


CLEAN = "# Boissons\nS -> 'café' [0.75]\nS -> 'thé' [0.25]\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").replace(" ", "\t").strip().encode(),
        unicodedata.normalize("NFD", CLEAN).encode(),
        gzip.compress(CLEAN.encode(), mtime=0),
        b"# \xa9 in Latin-1\n" + CLEAN.encode(),
    ],
)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "g").write_bytes(data)
    assert Grammar.load(tmp_path / "g").rules == Grammar.from_string(CLEAN).rules


def test_latin_1_words_are_a_guess_unless_the_encoding_is_given(tmp_path, recwarn):
    (tmp_path / "g").write_bytes(CLEAN.encode("latin-1"))
    assert Grammar.load(tmp_path / "g", encoding="latin-1").terminals == ("café", "thé")
    assert not recwarn
    with pytest.warns(InputWarning, match="--encoding"):
        Grammar.load(tmp_path / "g")


def test_unreadable_files(tmp_path):
    with pytest.raises(GrammarError, match="absent.pcfg: cannot be read"):
        Grammar.load(tmp_path / "absent.pcfg")
    with pytest.raises(GrammarError, match="no rules"):
        Grammar.from_string("# nothing\n")


@pytest.mark.parametrize(
    "head, expected",
    [
        (b"# about\n\nS->'a'", True),
        ("%start S\n".encode("utf-16"), True),
        (b"#JSGF V1.0;", True),
        (b"/* x */ public <a> = b;", True),
        (b"#ABNF 1.0;", True),
        (b"<?xml version", True),
        (b"# a -> b\nVERSION=1.0\n", False),
        (b"the arrow -> points\n", False),
        (b"<s> grammar is fun </s>\n", False),
        (b"0 1 a a 0.5\n", False),
        (b"\xd6\xfd\xb2\x7e\x06\0\0\0vector", False),
    ],
)
def test_detection(head, expected):
    assert looks_like_grammar(head) == expected


def test_a_weight_too_small_to_hold_is_not_read_as_zero():
    assert [rule.weight for rule in Grammar.from_string("S -> 'a' [0.0]\nS -> 'b' [0e-12]").rules] == [0, 0]
    with pytest.raises(GrammarError, match=r"2: the weight \[1e-400\] is below"):
        Grammar.from_string("S -> 'a' [1]\nS -> 'b' [1e-400]")
