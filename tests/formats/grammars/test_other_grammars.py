"""Phrase lists, bare rules, networks, HParse and GBNF, and JSGF and SRGS as people write them."""

import gzip
import itertools
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from lattice_earley import Grammar, GrammarError, GrammarWarning, InputError, Parser
from lattice_earley.formats.grammars.acceptor import write_acceptor
from lattice_earley.formats.grammars.files import looks_like_grammar

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

FSG = "# valves\nFSG_BEGIN v\nNUM_STATES 3\nSTART_STATE 0\nF 2\n{}\nFSG_END\n"
WORD_NETWORK = (
    "VERSION=1.0\nN=4 L=4\nI=0 W=!NULL\nI=1 W=go\nI=2 W=on\nI=3 W=!NULL\n"
    "J=0 S=0 E=1\nJ=1 S=1 E=2\nJ=2 S=2 E=2\nJ=3 S=2 E=3\n"
)
JSGF = "#JSGF V1.0;\ngrammar g;\npublic <s> = {};\n"


def probability(grammar, sentence):
    grammar = Grammar.from_string(grammar) if isinstance(grammar, str) else grammar
    return math.exp(Parser(grammar).parse(sentence).log_total)


@pytest.mark.parametrize(
    ("text", "sentence", "expected"),
    [
        ("open the gate\n# shut\n\nclose it\nclose it\n", "close it", 1 / 2),
        ("101\n102\n103\n104\n", "102", 1 / 4),
        ('"Smith, John",\nKitchen (main),\n', "Smith, John", 1 / 2),
        ("yes\t3\nno thanks\t1\n", "yes", 3 / 4),
        ('phrase;weight\n"yes";"1,5"\nno thanks;0,5\n', "yes", 3 / 4),
        ("yes,3\nno thanks,1\n", "yes", 3 / 4),
        ("wake up /1e-30/\nsleep/1e-5/\n", "sleep", 1 / 2),
        ("▁HE LL O ▁WORLD :1.5 #0.35\nx iǎo ài :2 @小爱\n", "HELLO WORLD", 1 / 2),
        ("▁HE LL O ▁WORLD :1.5 #0.35\nx iǎo ài :2 @小爱\n", "小爱", 1 / 2),
        ('[\n "feed the fish", "call [unk]", "[unk]"]', "call zork", 1 / 2),
        ('["feed the fish", "[unk]"]', "zork", 0),
        ("S -> N V 1.0\nN -> dogs 0.25 | the dog's 0.75\nV -> bark 1\n", "the dog's bark", 3 / 4),
        ("S -> N . 1.0\nN -> 'dogs' 1.0\n. -> . 1.0\n", "dogs .", 1),
        ("S -> a S b | ε\n", "a b", 1 / 4),
        ("S -> go D\nD -> 1 | 2\n", "go 2", 1 / 2),
        ("S -> room 101 [0.5]\n  | hall (0.5)\n", "room 101", 1 / 2),
        ("1 S --> NP VP\n0.3 NP --> I\n0.7 NP --> you\n1 VP --> go\n", "I go", 0.3),
        ("S → NP runs\nNP → it | she\n", "she runs", 1 / 2),
        ('<order> ::= <the drink> "right now"\n<the drink> ::= tea | "flat white"\n', "tea right now", 1 / 2),
        (
            FSG.format("T 0 1 1.0 a\nT 1 1 0.5 b(2)\nT 1 1 0.2 b\nT 1 1 .1 <sil>\nTRANSITION 1 2 0.5 "),
            "a b b",
            1 / 8,
        ),
        (WORD_NETWORK, "go on on", 1 / 4),
        (WORD_NETWORK.replace("S=2 E=2", "S=2 E=2 l=-1"), "go on on", math.exp(-1)),
        ("0 1 a a 0.5\n1 0 #0 <eps> 1\n1 0.25\n", "a a", math.exp(-2.25)),
        ("$d = one | two;\n( SENT-START dial < $d > [now] SENT-END )", "dial one two", 1 / 32),
        ("/* yes */ ( yes%y | no { way } )", "no way", 1 / 8),
        ("$a = x; $a = y\\*; ( $a )", "y*", 1),
        (
            'root ::= " " v " oven " [1-3] (" please")? "."\nv ::= "heat" |\n "switch off"',
            "heat oven 2",
            1 / 12,
        ),
        ('root ::= "light" "s"? ws [0-9]+\nws ::= [ \\t\\n]+', "lights 27", 1 / 2 * 1 / 2 * 1 / 4 / 100),
        ("root ::= [0-9]{4}", "1 9 8 4", 1e-4),
        ('root ::= [1-2] "." [05] " volts"', "2.5 volts", None),
        ('root ::= "note " [^\\n]+', "note buy milk", None),
        ('root ::= "call " [A-Z] l+ # a name\nl ::= [a-z] | "-"', "call Zork", 1),
        ('root ::= "call " [A-Z] [a-z]+', "call Zork Zork", 0),
        ('root ::= "\\u00e9" ("\\x61" | )', "éa", 1 / 2),
        (JSGF.format("note <GARBAGE> end | call <any> | <sil> find <unk> </s>"), "find zork", 1 / 3),
        (JSGF.format("a <any>") + "<any> = b;", "a c", 0),
        ("#JSGF V1.0\ngrammar <g>;\npublic <s> = a <g. t>;\n<t> = b;", "a b", 1),
        ('<grammar root="r"><rule id="r"><ruleref uri="s"/></rule><rule id="s">go</rule></grammar>', "go", 1),
        ("#ABNF 1.0;\nlanguage en; tag-format 'semantics/1.0'; root $a;\n$a = go;", "go", 1),
    ],
)
def test_probability(text, sentence, expected):
    found = probability(text, sentence)
    assert found > 0 if expected is None else found == approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\nb = c\n", "line 2: in no known grammar format.*'='"),
        ("u1\t-1.0\ta b\nu1\t-2.0\ta c\n", "looks like an input in nbest format"),
        ("a\t1\nb\tn/a\nc\t2\n", "line 2: most lines have a phrase and its weight"),
        ('["a", 3]', "lists phrases"),
        ('["a",\n"b"', "line 2: malformed JSON"),
        ("S -> a B\nB b\n", "line 2: .*no ->"),
        ("<s> ::= a <t>\n", "line 1: the rule <t> is not defined"),
        ("% start S\nS -> N[NUM=?n]\n", "feature grammars"),
        (FSG.format("T 0 3 1.0 a"), "line 6: '3' is no whole number below NUM_STATES"),
        (FSG.format("T 0 2 -1 a"), "line 6: the weight"),
        (FSG.format("T 0 2 1 a b"), "line 6: expected TRANSITION"),
        (FSG.format("T 0 1 1 a"), "no path leads"),
        (FSG.format("T 0 2 1 a").replace("FSG_END", ""), "ends before FSG_END"),
        ("0 1 a a 5000\n1\n", "beyond what a rule's weight can hold"),
        ("$a = x;\n( $b )", "line 2: the rule b is not defined"),
        ("$a = x;\n( << $a >> )", "line 2: HParse's context-sensitive"),
        ('root ::= "a" b', "line 1: the rule b is not defined"),
        ("root ::= <think>", "own tokens"),
        ('root ::= "ha"+', "root spells too many different words"),
        (JSGF.format("yes /0.9/ | no"), "a weight stands before"),
        (JSGF.format("a" + "*" * 100_000), "line 3: .*at most 1000 deep"),
        (JSGF.format("a" + "{t}" * 100_000), "line 3: .*at most 1000 deep"),
        (JSGF.format("(" * 9 + "a" + ("*" * 900 + ")") * 9), "line 3: .*at most 1000 deep"),
        ('<grammar root="r"><rule id="r">a' + "<tag/>" * 2000 + "</rule></grammar>", "at most 1000 deep"),
        ("<GRAMMAR><RULE/></GRAMMAR>", "SAPI"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, cause):
    with pytest.raises(GrammarError, match=cause):
        Grammar.from_string(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (JSGF.format("yes [0.9] | no [0.1]"), r"line 3: \[0.9\] is read as a word; a weight"),
        (JSGF.format("yes:0.9 | no"), "a weight"),
        (JSGF.format("yes 0.9 | no 0.1"), "a weight"),
        ('<grammar root="r"><rule id="r">go</rule></grammar>', "should have xmlns.*version.*xml:lang"),
    ],
)
def test_warnings(text, warning):
    with pytest.warns(GrammarWarning, match=warning):
        Grammar.from_string(text)


@pytest.mark.filterwarnings("error")
def test_numbers_in_jsgf_are_no_cause_for_a_warning():
    Grammar.from_string(JSGF.format('/0.5/ set (0.5 | 1.5) {x 0.5;} | /0.5/ "a 0.5" // b [0.5]\n'))


def test_what_may_be_an_input_is_not_taken_for_a_grammar():
    for text in ("open the gate\n", '["a b"]', WORD_NETWORK, "(the dog) barks\n", "1\n00:01,0 --> 00:02,0\n"):
        assert not looks_like_grammar(text.encode())
    for text in (FSG, 'root ::= "a"', "$a = b;\n($a)", "1.0 S --> a"):
        assert looks_like_grammar(text.encode())


def test_gbnf_keeps_whole_words_under_the_rule_that_spells_them():
    grammar = Grammar.from_string('root ::= verb " the" thing "."\nverb ::= "open" "s"?\nthing ::= " door"')
    tree = Parser(grammar).parse("opens the door").best_derivation().tree
    assert str(tree) == "(root (verb opens) the (thing door))"


def test_gbnf_reads_a_time_as_two_numbers():
    grammar = Grammar.from_string('root ::= [0-9] [0-9]? ":" [0-9] [0-9] ("am" | "pm")?')
    assert len(grammar.terminals) == 310
    assert Parser(grammar, respell=True).parse("7:05 PM.").best_derivation().words == ["7", "05pm"]


PIECES = st.sampled_from(["a", "b", " ", "a ", " b", "a b", ""]).map(lambda text: (f'"{text}"', {text: 1.0}))


def _combined(parts):
    def sequence(pair):
        texts = {}
        for (x, p), (y, q) in itertools.product(pair[0][1].items(), pair[1][1].items()):
            texts[x + y] = texts.get(x + y, 0) + p * q
        return f"({pair[0][0]} {pair[1][0]})", texts

    def either(pair):
        one, other = pair[0][1], pair[1][1]
        return f"({pair[0][0]} | {pair[1][0]})", {
            t: (one.get(t, 0) + other.get(t, 0)) / 2 for t in one | other
        }

    return st.tuples(parts, parts).map(sequence) | st.tuples(parts, parts).map(either)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.recursive(PIECES, _combined, max_leaves=7))
def test_gbnf_gives_a_sentence_the_probability_of_its_texts(drawn):
    parser, expected = Parser(Grammar.from_string("root ::= " + drawn[0])), {}
    for text, weight in drawn[1].items():
        expected[tuple(text.split())] = expected.get(tuple(text.split()), 0) + weight
    # They sum to 1, so there is room for no other sentence.
    assert {words: math.exp(parser.parse(words).log_total) for words in expected} == approx(expected)


def test_a_printed_grammar_reads_back():
    nltk = pytest.importorskip("nltk")
    words = ["1\\/2", "it's", "\"'", "#", "a\tb", "x|y"]
    start, pound = nltk.Nonterminal("S"), nltk.Nonterminal("#")
    rules = [nltk.Production(start, [pound, word]) for word in words] + [nltk.Production(pound, ["#"])]
    grammar = Grammar.from_string(str(nltk.CFG(start, rules)))
    assert [(rule.rhs[0], rule.rhs[1].text) for rule in grammar.rules[:-1]] == [("#", word) for word in words]
    assert probability(grammar, ["#", "#"]) == approx(1 / 6)


@pytest.mark.parametrize(
    ("name", "codec", "word"),
    [
        ("JIS", "iso2022_jp", "はい"),
        ("Windows-31J", "cp932", "はい"),
        ("MS932", "cp932", "はい"),
        ("x-SJIS", "cp932", "はい"),
        ("EUC_KR", "euc_kr", "예"),
        ("ISO8859_5", "iso8859_5", "свет"),
        ("8859_2", "iso8859_2", "światło"),
        ("Cp1251", "cp1251", "свет"),
        ("KOI8_R", "koi8_r", "свет"),
        ("ISO8859-5", "utf-8", "свет"),
        ("GB2312", "utf-8", "灯"),
    ],
)
def test_declared_encodings(tmp_path, name, codec, word):
    for text in (f"#JSGF V1.0 {name};\npublic <s> = {word};", f"# -*- coding: {name} -*-\nS -> '{word}'"):
        (tmp_path / "g").write_bytes(text.encode(codec))
        assert Grammar.load(tmp_path / "g").terminals == (word,)


def test_the_language_is_read_and_written(tmp_path):
    Grammar.from_string("#JSGF V1.0 UTF-8 de-AT;\npublic <s> = zwei;").save(tmp_path / "g")
    assert Parser(Grammar.load(tmp_path / "g"), respell=True).parse("2").parsed
    assert Grammar.from_string("#ABNF 1.0;\nlanguage fr; public $s = un;").language == "fr"


@pytest.mark.parametrize("name", ["g.fst.txt", "g.fst"])
def test_an_acceptor_is_numbered_by_a_table_and_reads_back(tmp_path, name):
    if name == "g.fst":
        pytest.importorskip("pynini")
    grammar, table = (
        Grammar.from_string(JSGF.format("lamp (/3/ on | /1/ off)+")),
        {0: "<eps>", 5: "off", 6: "lamp", 7: "on", 9: "fan"},
    )
    write_acceptor(grammar, tmp_path / name, symbols=table)
    assert name == "g.fst" or re.search(r"\t6\t6\t", (tmp_path / name).read_text())
    assert name != "g.fst" or b"fan" in (tmp_path / name).read_bytes()
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    assert probability(Grammar.load(tmp_path / "packed", symbols=table), "lamp on off") == approx(3 / 64)
    with pytest.raises(InputError, match="lacks the grammar's 'on', 'off'|lacks the grammar's 'off', 'on'"):
        write_acceptor(grammar, tmp_path / name, symbols={1: "lamp"})
