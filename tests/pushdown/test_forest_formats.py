"""Forests in the decoders' formats: written here from random grammars, and by hand."""

import gzip
import json
import math

import pytest
from hypothesis import given
from input_grammar_oracle import enumerate_input, input_grammars

from lattice_earley import Grammar, InputError, InputWarning, Parser, Word, read_inputs
from lattice_earley.automata.pushdown import useful_rules

WEIGHTS = {"Cost": -2.0, "Words": 0.5}

# One rule reorders its two children.
CDEC = (
    '{"rules":[1,"[X] ||| chat ||| cat ||| Cost=9",2,"[X] ||| noir ||| black",3,"[X] ||| noir ||| dark",'
    '4,"[X] ||| le [X,1] [X,2] ||| the [2] [1]",5,"[Goal] ||| [X] ||| [1]"],"features":["Cost","Words"],'
    '"edges":[{"tail":[],"spans":[1,2,-1,-1],"feats":[0,0.25,1,1],"rule":1}],"node":{"in_edges":[0],"cat":"X"},'
    '"edges":[{"tail":null,"feats":[0,1],"rule":2},{"tail":[],"feats":["Cost",2],"rule":3}],'
    '"node":{"in_edges":[1,2],"cat":"X","node_hash":"0000000000000001"},'
    '"edges":[{"tail":[0,1],"feats":null,"rule":4}],"node":{"in_edges":[3]},'
    '"edges":[{"tail":[2],"feats":[],"rule":5}],"node":{"in_edges":[4],"cat":"Goal"}}\n'
)
HIERO = """\
[X_1_2] ||| chat ||| cat ||| Cost=0.25 Words=1 ||| 0-0
[X_2_3] ||| noir ||| black ||| Cost=1
[X_2_3] ||| noir ||| dark ||| Cost=2.0e0;
[X_0_3] ||| le [X_1_2,1] [X_2_3,2] ||| the [X_2_3,2] [1] |||
"""
TARGET_ONLY = """\
# no source side
[S] ||| the [A] [N]
[N] ||| cat ||| Cost=0.25 Words=1
[A] ||| black ||| Cost=1
[A] ||| dark ||| Cost=2
"""
CDEC_RULES = """\
[X_0] ||| cat ||| chat ||| Cost=0.25 Words=1
[X_1] ||| black ||| noir ||| Cost=1
[X_1] ||| dark ||| noir ||| Cost=2
[X_2] ||| the [X_1,1] [X_0,2] ||| le [2] [1]
[Goal_3] ||| [X_2] ||| [1]
the black cat
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("forests") / "forest.gz"

    def read(text, weights=WEIGHTS, **options):
        path.write_bytes(gzip.compress(text.encode()))
        if isinstance(weights, str):
            path.with_name("weights").write_text(weights)
            weights = path.with_name("weights")
        return [grammar for _, grammar in read_inputs(path, weights=weights, **options)]

    return read


def strings(grammar):
    return sorted((" ".join(words), round(score, 8)) for words, score, _ in enumerate_input(grammar))


@pytest.mark.parametrize("text", [CDEC, HIERO, TARGET_ONLY, CDEC_RULES])
@pytest.mark.parametrize("ends", ["\n", "\r\n"])
def test_the_same_forest_in_each_notation(read, text, ends):
    (forest,) = read(text.replace("\n", ends), "# tuned\nCost -2\n\nWords=0.5\nLanguageModel\t3\n")
    assert strings(forest) == [("the black cat", -2.0), ("the dark cat", -4.0)]


@pytest.mark.parametrize("text", [CDEC, HIERO, CDEC_RULES])
def test_the_source_side(read, text):
    assert {words for words, _ in strings(read(text, side="input")[0])} == {"le chat noir"}


@pytest.mark.parametrize("text", [CDEC, CDEC_RULES])
def test_several_sentences_in_one_file(read, text):
    first, second = read(text + text.replace("cat ", "dog "))
    assert strings(first)[0][0] == "the black cat" and strings(second)[0][0] == "the black dog"


@given(input_grammars())
def test_a_random_forest_survives_both_formats(read, grammar):
    useful, pairs, lines, n_edges = useful_rules(grammar), ['"features":["Cost"]'], [], 0
    nodes = list(useful)
    for name, numbers in useful.items():
        edges = []
        for rule in (grammar.rules[number] for number in numbers):
            # The source side has the children backwards.
            children = [symbol for symbol in rule.rhs if isinstance(symbol, str)][::-1]
            places = iter(range(len(children), 0, -1))
            target = " ".join(s.text if isinstance(s, Word) else f"[{next(places)}]" for s in rule.rhs)
            text = f"[{name}] ||| f {' '.join(f'[{child}]' for child in children)} ||| {target}"
            cost = math.log(rule.weight) / WEIGHTS["Cost"]
            edges.append(
                {"tail": [nodes.index(child) for child in children], "feats": [0, cost], "rule": text}
            )
            lines.append(f"{text} ||| Cost={cost}")
        node = {"in_edges": list(range(n_edges, n_edges := n_edges + len(edges)))}
        pairs += [f'"edges":{json.dumps(edges)}', f'"node":{json.dumps(node)}']
    for text in ("{" + ",".join(pairs) + "}", "\n".join(lines)):
        found, expected = strings(read(text)[0]), strings(grammar)
        assert [words for words, _ in found] == [words for words, _ in expected]
        assert [score for _, score in found] == pytest.approx([score for _, score in expected], abs=1e-7)


@pytest.mark.parametrize(
    "weights, score",
    [
        ("PhraseModel_0 1\nPhraseModel_1 10", 21 + 3),
        ("tm = thrax -owner pt -path g.gz\ntop_n = 1\ntm_pt_0 1\ntm_pt_1 10\ntm_glue_0 100", -21 - 300),
    ],
)
def test_unnamed_features_are_cdecs_scores_or_joshuas_costs(read, weights, score):
    (forest,) = read("[A] ||| f ||| e ||| 1 2\n[GOAL] ||| [A,1] ||| [A,1] ||| 3\n", weights)
    assert strings(forest) == [("e", score)]


def test_scores_beyond_a_float_and_words_in_brackets(read):
    (forest,) = read("[A] ||| f ||| [sic] ||| Cost=1000\n[A] ||| f ||| x ||| Cost=inf\n")
    best = Parser(Grammar.from_string("S -> '<any>'")).parse(forest).best_derivation()
    assert (best.words, best.score) == (["[sic]"], pytest.approx(-2000))


def test_a_feature_without_a_weight_is_named(read):
    with pytest.warns(InputWarning, match="count for nothing: Words"):
        assert strings(read(HIERO, {"Cost": -2})[0])[0] == ("the black cat", -2.5)


@pytest.mark.parametrize(
    "text, weights, message",
    [
        (CDEC, None, "features, such as Cost; --weights"),
        (HIERO, {"Other": 1}, "none of the forest's features: Cost, Words"),
        (HIERO, "Cost -2\nWords one", "weights:2: the weight of Words should be a number"),
        (HIERO, "Cost= -2 3", "weights:1: expected a feature and its weight"),
        (CDEC[:200], WEIGHTS, ":1: not valid JSON"),
        (json.dumps(json.loads(CDEC)), WEIGHTS, "node 2 is used before it is defined.*repeated keys"),
        (CDEC.replace('"rule":4', '"rule":7'), WEIGHTS, "node 2: rule 7 is not in the table"),
        (CDEC.replace(',"rule":1', ""), WEIGHTS, "without its rules"),
        (CDEC.replace("[0,1],", "[0],", 2), WEIGHTS, "should hold pairs"),
        (CDEC.replace("[2] [1]", "[2] [2]"), WEIGHTS, "each of its 2 nonterminals once"),
        (HIERO.replace("Cost=1\n", "Cost=one\n"), WEIGHTS, ":2: the feature 'Cost' should be a number"),
        (HIERO.replace("[X_2_3,2] [1]", "[X_1_2,2] [1]"), WEIGHTS, ":4: one nonterminal is"),
        (HIERO.replace("[X_1_2] |", "[Y] |"), WEIGHTS, r":4: \[X_1_2\] has no rule"),
        (HIERO + "[Y] ||| a ||| b\n", WEIGHTS, "which nonterminal is the goal"),
        (HIERO + "and more\n", WEIGHTS, ":5: expected a rule"),
        ("[X] ||| le [X,1] ||| the [X,1] ||| Cost=1\n", WEIGHTS, "a decoder's grammar and not the forest"),
    ],
)
def test_faults_are_named(read, text, weights, message):
    with pytest.raises(InputError, match=message):
        read(text, weights)
