"""JSGF and SRGS."""

import itertools
import math
import random
import unicodedata
import warnings
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_earley import Grammar, GrammarError, GrammarWarning, Parser
from lattice_earley.formats.grammars.nltk_grammar import nltk_lines

JSGF = "#JSGF V1.0;\ngrammar t;\n"
ABNF = "#ABNF 1.0;\nlanguage en; root $s;\n"
XML = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="s">\n\n'

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")


def xml(body, others=""):
    return f'{XML}<rule id="s">{body}</rule>{others}</grammar>'


def parse(grammar, sentence):
    grammar = Grammar.from_string(grammar) if isinstance(grammar, str) else grammar
    return Parser(grammar).parse(sentence.split())


def tree(grammar, sentence):
    best = parse(grammar, sentence).best_derivation()
    return best and str(best.tree)


def save(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / next(iter(files))


# An expression is (its JSGF, its ABNF, its XML, the probability of each of its strings of up to 3 words).
# JSGF, which has no counts, is None where it cannot say the same.


def product(left, right):
    result = Counter()
    for (x, p), (y, q) in itertools.product(left.items(), right.items()):
        if len(x + y) <= 3:
            result[x + y] += p * q
    return result


def mixture(weighted):
    result = Counter()
    for weight, strings in weighted:
        result.update({string: weight * p for string, p in strings.items()})
    return result


def in_sequence(a, b):
    return a[0] and b[0] and f"{a[0]} {b[0]}", f"{a[1]} {b[1]}", f"{a[2]} {b[2]}", product(a[3], b[3])


def one_of(a, b, weight):
    return (
        a[0] and b[0] and f"(/{weight}/ {a[0]} | /1/ {b[0]})",
        f"(/{weight}/ {a[1]} | {b[1]})",
        f'<one-of><item weight="{weight}">{a[2]}</item><item>{b[2]}</item></one-of>',
        mixture([(weight / (weight + 1), a[3]), (1 / (weight + 1), b[3])]),
    )


def repeated(a, counts, again):
    least, most = counts
    terms, strings, p = [], {"": 1.0}, again or 0.5
    for n in range(60 if most is None else most + 1):
        if n >= least:
            terms.append((p ** (n - least) * (1 if n == most else 1 - p), strings))
        strings = product(strings, a[3])
    jsgf = {(0, 1): "[{}]", (0, None): "({})*", (1, None): "({})+"}.get(counts) if not again else None
    written = f"{least}-{'' if most is None else most}"
    return (
        a[0] and jsgf and jsgf.format(a[0]),
        f"({a[1]})<{written} /{again}/>" if again else f"({a[1]})<{written}>",
        f'<item repeat="{written}"' + (f' repeat-prob="{again}">' if again else ">") + f"{a[2]}</item>",
        mixture(terms),
    )


COUNTS = [(0, 1), (0, None), (1, None), (2, None), (0, 0), (2, 2), (0, 2), (1, 3)]
expressions = st.recursive(
    st.sampled_from(
        [
            ("a", "a", "a", {"a": 1.0}),
            ("b {t}", "b {t}", "b <tag>t</tag>", {"b": 1.0}),
            ('"a b"', '"a b"', "<token>a b</token>", {"ab": 1.0}),
            ("<NULL>", "$NULL", '<ruleref special="NULL"/>', {"": 1.0}),
        ]
    ),
    lambda parts: st.one_of(
        st.builds(in_sequence, parts, parts),
        st.builds(one_of, parts, parts, st.sampled_from([1, 3, 0.25])),
        st.builds(repeated, parts, st.sampled_from(COUNTS), st.sampled_from([None, None, 0.3])),
    ),
    max_leaves=5,
)


@given(expressions)
def test_each_string_has_the_probability_that_the_expression_gives_it(expression):
    jsgf, abnf, body, expected = expression
    for text in filter(None, [jsgf and f"{JSGF}public <s> = {jsgf};", f"{ABNF}$s = {abnf};", xml(body)]):
        parser = Parser(Grammar.from_string(text))
        for words in (list(w) for n in range(4) for w in itertools.product("ab", repeat=n)):
            chart = parser.parse(words)
            assert math.exp(chart.log_total) == pytest.approx(expected.get("".join(words), 0), abs=1e-9)
            if best := chart.best_derivation():
                assert best.tree.children == tuple(words)
                assert set(best.tags) <= {"t"}


@pytest.mark.parametrize(
    "rules, sentence, expected",
    [
        ("public <s> = a+;", "a a a", "(s a a a)"),
        ("public <s> = <s> a | b;", "b a", "(s (s b) a)"),
        ("public <s> = a [<s>] b;", "a a b b", "(s a (s a b) b)"),
        ("public <s> = <t.x> a <x>; <x> = [b];", "b a", "(s (x b) a (x ))"),
        ("public <s> = grammar | public /* | x */ import; // y", "public import", "(s public import)"),
        (
            r'public <s> = "say \"hi\"" and/or don' "'t;",
            'say "hi" and/or don\'t',
            '(s say "hi" and/or don\'t)',
        ),
        ("public <s> = a \\\n b;\\\n", "a b", "(s a b)"),
        ("public <s> = a <VOID> | b;", "a", None),
        ("public <s> = <VOID>;", "", None),
    ],
)
def test_jsgf_trees(rules, sentence, expected):
    assert tree(JSGF + rules, sentence) == expected


@pytest.mark.parametrize(
    "text, sentence, probability",
    [
        (JSGF + "public <s> = /3e0/ a | /1f/ b;", "a", 0.75),
        (JSGF + "public <s> = /1e308/ a | /1e308/ b;", "a", 0.5),
        (JSGF + "public <s> = a [<off>] | b <off>; <off> = <VOID>;", "a", 1),
        (JSGF + "public <s> = a; public <t> = b; <u> = c;", "b", 0.5),
        (JSGF + "public <s> = ((a*)+)+;", "", 0.2),
        (ABNF + "$s = $GARBAGE help;", "oh help help", 0.125),
        ("#ABNF 1.0;\nmode dtmf; public $s = 1 star pound;", "1 * #", 1),
    ],
)
def test_weights(text, sentence, probability):
    assert math.exp(parse(text, sentence).log_total) == pytest.approx(probability)


@pytest.mark.parametrize(
    "text, tags",
    [
        (JSGF + "public <s> = {0} (a {x;\n\\}})+ {z};", ("0", "x;\n}", "x;\n}", "z")),
        (ABNF + "{header}; $s = a {!{ {} }!} a ({once})<2->;", (" {} ", "once")),
        (xml("a <tag><![CDATA[x<1]]></tag> a"), ("x<1",)),
    ],
)
def test_tags_come_in_order_and_survive_saving(text, tags):
    saved = "".join(nltk_lines(Grammar.from_string(text)))
    for best in (parse(each, "a a").best_derivation() for each in (text, saved)):
        assert (str(best.tree), best.tags) == ("(s a a)", tags)


@pytest.mark.parametrize("start", ["x", "<x>", "t.x"])
def test_start_may_be_any_rule(start):
    assert tree(Grammar.from_string(JSGF + "public <s> = a <x>; <x> = b;", start=start), "b") == "(x b)"


def test_jsgf_imports(tmp_path):
    files = {
        "app/main.gram": "grammar app.main; import <lib.one.*>; import <two.x>;"
        "public <s> = <y> <one.x> <two.x> <lib.three.z>; public <back> = e;",
        "lib/one.gram": "grammar lib.one; import <app.main.back>;"
        "public <x> = b; public <y> = a <s>; <s> = <back>;",
        "app/two.jsgf": "grammar two; public <x> = c; public <unused> = u;",
        "lib/three.gram": "grammar lib.three; public <z> = d; <secret> = f;",
    }
    grammar = Grammar.load(save(tmp_path, files), start="s")
    assert tree(grammar, "a e b c d") == "(s (y a (lib.one.s (back e))) (x b) (two.x c) (z d))"
    assert "u" not in grammar.terminals
    for use, cause in [("<x>", "ambiguous"), ("<lib.three.secret>", "private"), ("<four.x>", "not found")]:
        path = save(tmp_path, {"app/main.gram": files["app/main.gram"] + f"\n<bad> = {use};"})
        with pytest.raises(GrammarError, match=f"main.gram:2: .*{cause}"):
            Grammar.load(path)


def test_srgs_references_cross_files_and_prepared(tmp_path):
    files = {
        "main.gram": ABNF + "base <my%20parts/>; $s = $<x.grxml>~<application/srgs+xml>; public $end = b;",
        "my parts/x.grxml": xml('a <ruleref uri="../main.gram#end"/>'),
    }
    assert tree(Grammar.load(save(tmp_path, files)), "a b") == "(s (x.s a (end b)))"
    save(tmp_path, {"my parts/x.grxml": xml("<item>")})
    with pytest.raises(GrammarError, match="x.grxml:3: malformed XML"):
        Grammar.load(tmp_path / "main.gram")


@pytest.mark.parametrize(
    "text, cause",
    [
        (JSGF + "public <s> = a", "is a ; missing"),
        (JSGF + "public <s> = a <x> = b;", "is a ; missing"),
        (JSGF + "public <s> = (a | b;", r"the \( on line 3 is not closed"),
        (JSGF + "public <s> = a | ;", "may not be empty"),
        (JSGF + "public <s> = a {x;", "tag is not closed"),
        (JSGF + "public <s> = a; /* x", "comment is not closed"),
        (JSGF + "public <s> = /-1/ a | /2/ b;", "not a finite number"),
        (JSGF + "public <s> = /0/ a | /0/ b;", "weight 0"),
        (JSGF + "public <s> = <x>;", "neither defined nor imported"),
        (JSGF + "public <s> = a; <s> = b;", "already defined"),
        (JSGF + "public <s> = " + "(" * 1001, "nested at most"),
        (ABNF + "$s = a*;", "SRGS has no"),
        (ABNF + "$s = a<3-2>;", "ends below"),
        (ABNF + "$s = a<0-1 /2/>;", "from 0 to 1"),
        (ABNF + "$s = a<99999999999>;", "at most 10000"),
        (ABNF + "$s = " + "a<10000>" * 51 + ";", "add up"),
        (ABNF + "$s = $<https://example.com/g.gram>;", "nothing is fetched"),
        (ABNF + "$s = $<absent.gram>;", "not found"),
        (ABNF + "root $s; $s = a;", "only once"),
        (xml("<one-of>a</one-of>"), "may not hold text"),
        (xml("<iten>a</iten>"), "not allowed"),
        (xml('<item repeat="many">a</item>'), "a repeat is written"),
        (xml("<item>" * 1001), "nested at most"),
        (xml(" "), "is empty"),
    ],
    ids=lambda value: value[-20:],
)
def test_errors_name_the_line(text, cause):
    with pytest.raises(GrammarError, match=f"line 3: .*{cause}"):
        Grammar.from_string(text)


def test_nested_repeats_do_not_multiply():
    assert len(Grammar.from_string(ABNF + "$s = (((a b)<1000>)<1000>)<0-1000>;").rules) < 2010


def test_deep_nesting_below_the_limit():
    assert tree(JSGF + "public <s> = " + "(x | " * 999 + "a" + ")" * 999 + ";", "a") == "(s a)"


def test_only_plain_internal_entities_are_expanded(tmp_path):
    assert Grammar.from_string('<!DOCTYPE grammar [<!ENTITY e "tea">]>' + xml("&e;")).terminals == ("tea",)
    (tmp_path / "word").write_text("outside")
    for doctype in [
        f'[<!ENTITY e SYSTEM "{(tmp_path / "word").as_uri()}">]',
        '[<!ENTITY d "x"><!ENTITY e "&d;&d;">]',
        f'SYSTEM "{(tmp_path / "word").as_uri()}"',
    ]:
        with pytest.raises(GrammarError, match="entity"):
            Grammar.from_string(f"<!DOCTYPE grammar {doctype}>" + xml("&e;"))


def test_what_is_not_srgs_is_ignored_with_a_warning():
    with pytest.warns(GrammarWarning, match="attribute repeats"):
        Grammar.from_string(xml('<item repeats="2">a</item>'))
    with pytest.warns(GrammarWarning, match="element <hint>"):
        assert Grammar.from_string(xml('a <v:hint xmlns:v="urn:v">b</v:hint>')).terminals == ("a",)


@pytest.mark.parametrize(
    "template",
    [
        "#JSGF V1.0 {} fr;\r\npublic <s> = {};",
        "#ABNF 1.0 {};\r\nlanguage fr; public $s = {};",
        '<?xml version="1.0" encoding="{}"?>' + xml("{}"),
    ],
)
@pytest.mark.parametrize(
    "declared, actual, word",
    [
        ("ISO8859-1", "latin-1", "thé"),
        ("ISO-8859-1", "utf-8", unicodedata.normalize("NFD", "thé")),
        ("ISO-8859-5", "iso8859-5", "чай"),
        ("Shift_JIS", "shift_jis", "お茶"),
        ("UTF-8", "utf-16", "お茶"),
        ("UTF-16", "utf-8-sig", "thé"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_encodings(tmp_path, template, declared, actual, word):
    (tmp_path / "g").write_bytes(template.format(declared, word).encode(actual))
    assert Grammar.load(tmp_path / "g").terminals == (unicodedata.normalize("NFC", word),)


SEEDS = [
    '#%escapes\n%start S\nS -> A \'b\' [0.5] | "c" \\\n [1e-3]\nA -> _x2C_ |\n#%hidden A\n#%tag A "t"\n',
    '#JSGF V1.0 UTF-8;\ngrammar a.b;\npublic <s> = /2/ a* {t} [<x>] | /1/ ("b c" | <VOID>)+;'
    "\n<x> = <b.s>; // c",
    "#ABNF 1.0 UTF-8;\nlanguage en; root $s; meta 'base' is './';\n"
    "$s = /.5/ a<0-3 /.2/> {!{t}!} $<#x>!fr | ();"
    "public $x = $GARBAGE [$<g#s>~<application/srgs>];",
    '<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE g [<!ENTITY e "x">]>'
    + xml('<one-of><item weight="2" repeat="1-2">&e;<tag>t</tag></item></one-of><ruleref uri="#s"/>'),
]


def fuzz(folder, seed, rounds):
    """Damage a file at random: it is read, and reads back once saved, or it is refused with its name."""
    rng, path = random.Random(0), folder / "g"
    for _ in range(rounds):
        data = bytearray(seed.encode())
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
            pieces = [b"", rng.randbytes(1), data[other : other + rng.randint(1, 9)], b"9" * 400, b"%00"]
            data[at : at + rng.randint(0, 3)] = rng.choice(pieces)
        path.write_bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)
        with warnings.catch_warnings(action="ignore"):
            try:
                grammar = Grammar.load(path)
            except GrammarError as error:
                assert error.source == str(path)
            else:
                assert Grammar.from_string("".join(nltk_lines(grammar))).rules == grammar.rules


@pytest.mark.parametrize("seed", SEEDS, ids=["nltk", "jsgf", "abnf", "grxml"])
def test_fuzzing(tmp_path, seed):
    fuzz(tmp_path, seed, 300)
