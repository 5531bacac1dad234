"""How a guide lets words be written."""

import math
import random
from types import SimpleNamespace

import pytest

from lattice_earley import Grammar, Parser, Rule, Scales, Word
from lattice_earley.guide.guide import Guide
from lattice_earley.guide.pieces import tokenizer_pieces

pytestmark = pytest.mark.filterwarnings("ignore::lattice_earley.GrammarWarning")

BYTES = [bytes([byte]) for byte in range(256)]


def parser_of(*sentences, **options):
    rules = [Rule("S", tuple(map(Word, words.split())), 1 / len(sentences)) for words in sentences]
    return Parser(Grammar(rules), **options)


def readings(parser, text, **options):
    """The same by bytes, as one token, and as two."""
    data = text.encode()
    guide = Guide(parser, [*BYTES, data, data[: len(data) // 2], data[len(data) // 2 :]], **options)
    first, *others = (guide.after(tokens).sentences() for tokens in (data, [256], [257, 258]))
    assert others == [first, first]
    return {" ".join(words): weight for words, weight in first.items()}


@pytest.mark.parametrize(
    ("text", "sentence", "language"),
    [
        (" Can I get a 12-ounce latte?", "can i get a twelve ounce latte", None),
        (" I’d like tea, please.", "i'd like tea please", None),
        ("turn on the TV", "TURN ON THE TV", None),
        (" Set it to 21°.", "set it to twenty one degrees", None),
        (" 50%", "fifty percent", None),
        (" 2.25", "two point two five", None),
        (" at 7:05", "at seven oh five", None),
        (" at 7:00.", "at seven o'clock", None),
        (" the 23rd", "the twenty third", None),
        (" the 12th", "the twelfth", None),
        (" 21", "twenty-one", None),
        (" Twenty one", "twenty-one", None),
        (" 312", "three hundred and twelve", None),
        (" in 1984", "in nineteen eighty four", None),
        (" 2,500", "two thousand five hundred", None),
        (" 555-1204", "five five five one two zero four", None),
        (" twelve ounce", "12 ounce", None),
        (" No, Bob's does", "no , bob 's does", None),
        (" Öffne 21 Türen!", "öffne einundzwanzig türen", "de"),
        ("打开21个灯。", "打 开 二 十 一 个 灯", "zh"),
        ("打开，电视", "打开 电视", "zh"),
    ],
)
def test_a_text_is_read_in_the_grammars_words(text, sentence, language):
    assert readings(parser_of(sentence, "other", language=language), text) == pytest.approx(
        {sentence: math.log(0.5)}
    )


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (" alatte", "a latte"),
        (" a  latte", "a latte"),
        (" a latte,", "a latte"),
        (" a latte ", "a latte"),
        (" a laTTe", "a latte"),
        (" 201", "twenty one"),
        (" 13", "twelve"),
        (" 21th", "twenty first"),
        (" . five", "point five"),
    ],
)
def test_a_text_that_is_not_the_sentence(text, sentence):
    assert readings(parser_of(sentence), text) == {}


def test_a_token_of_many_marks_is_not_read_as_many_words():
    grammar = Grammar.from_string(
        "S -> W S [0.5] | W [0.5]\nW -> 'a' [0.4] | '-' [0.2] | '--' [0.2] | '.' [0.2]"
    )
    guide = Guide(Parser(grammar), [*BYTES, "-" * 64, "." * 64])
    assert guide.after(b"a").next_tokens()[0].max() < 256
    assert guide.after(b"a.").sentences().keys() == {("a",), ("a", ".")}


def test_a_word_that_the_grammar_has_is_not_read_as_another():
    parser = parser_of("tell us", "tell US")
    assert [list(readings(parser, text)) for text in (" tell us", " tell US")] == [["tell us"], ["tell US"]]
    assert readings(parser, " tell Us").keys() == {"tell us", "tell US"}


def test_verbatim_allows_only_the_grammars_spelling():
    parser = parser_of("a twelve ounce")
    texts = [
        "a twelve ounce",
        " a twelve ounce",
        "A twelve ounce",
        "a 12 ounce",
        "a twelve-ounce",
        "a twelve ounce.",
    ]
    assert [bool(readings(parser, text, verbatim=True)) for text in texts] == [True, True, *[False] * 4]


def test_numbers_that_begin_alike_count_each_sentence_once():
    parser = parser_of(
        "two", "twenty", "twenty one", "twenty two cats", "two hundred", "twelve", "one", "cats"
    )
    guide = Guide(parser, BYTES)
    shares = {text: 8 * math.exp(guide.after(text).log_prefix) for text in (b"2", b"20", b"21", b"200", b"1")}
    assert shares == pytest.approx({b"2": 5, b"20": 4, b"21": 1, b"200": 1, b"1": 2})


def test_a_wildcard_reads_any_word_and_a_known_word_counts_once():
    parser = parser_of("play <any>", "play jazz", "stop")
    assert readings(parser, " Play Motörhead.") == {"play Motörhead": pytest.approx(math.log(1 / 3))}
    assert readings(parser, " Play Jazz.") == {"play jazz": pytest.approx(math.log(2 / 3))}
    assert readings(parser, " play stop") == {"play stop": pytest.approx(math.log(1 / 3))}
    assert readings(parser, " play two songs") == readings(parser, " start") == {}
    assert Guide(parser, BYTES).after(b" play ja").log_prefix == pytest.approx(math.log(2 / 3))


def test_unk_reads_only_words_that_the_grammar_lacks():
    parser = parser_of("call <unk>", "stop", scales=Scales(unknown_penalty=-2))
    assert readings(parser, " call O'Neil") == {"call O'Neil": pytest.approx(math.log(0.5) - 2)}
    assert readings(parser, " call stop") == readings(parser, " call Stop") == {}
    assert list(readings(parser, " call stopper")) == ["call stopper"]


@pytest.mark.parametrize(
    "sentences",
    [
        ("play <any> now", "播 放 <any>", "play <any> <any>"),
        ("call <unk>", "打 <unk> 吧", "twenty one <unk>"),
        ("two point five percent", "seven o'clock", "one two three", "one hundred twenty", "twenty first"),
    ],
)
def test_random_walks_meet_no_dead_end_and_end_in_sentences(sentences):
    parser, choose = parser_of(*sentences), random.Random(0)
    guide = Guide(
        parser, [*BYTES, " 1", "12", " 120", "1 ", "y n", "s.", "播放", "放歌", "吧。", "2.", ".5", "5%"]
    )
    for _ in range(60):
        state = guide.start()
        while state.log_end == -math.inf:
            tokens = state.next_tokens()[0].tolist()
            assert tokens, f"a dead end after {state.text!r}"
            state = state.advance(choose.choice(tokens + [t for t in tokens if t == 32 or t > 255] * 20))
        for words, weight in state.sentences().items():
            assert "\ufffd" not in state.text and parser.parse(words).log_total == pytest.approx(weight)


def test_a_long_text_without_blanks_keeps_its_heaviest_readings():
    grammar = Grammar.from_string("S -> W S [0.5] | W [0.5]\nW -> '一' [0.1] | '一一' [0.9]")
    state = Guide(Parser(grammar), ["一", *BYTES]).after([0] * 40)
    assert next(iter(state.sentences())) == ("一一",) * 20


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["Ġa", "b", "Ã©", "Ã", "Ċ"], [b" a", b"b", "é".encode(), b"\xc3", b"\n"]),
        (["▁a", "b", "<0xC3>", "▁", "Ġ"], [b" a", b"b", b"\xc3", b" ", "Ġ".encode()]),
        (["a", "##b", "##é", "#", "é"], [b" a", b"b", "é".encode(), b" #", " é".encode()]),
    ],
)
def test_a_tokenizers_pieces(names, expected):
    vocabulary = {name: token for token, name in enumerate([*names, "<s>"])}
    tokenizer = SimpleNamespace(get_vocab=lambda: vocabulary, all_special_ids=[5])
    assert tokenizer_pieces(tokenizer) == [*expected, None]


def test_an_unknown_kind_of_tokenizer_is_refused():
    with pytest.raises(ValueError, match="no known way"):
        tokenizer_pieces(SimpleNamespace(get_vocab=lambda: {"a</w>": 0, "b": 1}))
    with pytest.raises(TypeError, match="from_tokenizer"):
        Guide(parser_of("a"), {"a": 0})


TEMPLATES = """
language: en
intents:
  SetLight:
    data:
      - sentences: ["set [the] {name}['s] light[s] to {level}[%| percent]", "warm {name} to {warmth}"]
  Play:
    data:
      - sentences: ["play {song}"]
lists:
  name: {values: [{in: Bob, out: bob_room}]}
  level: {range: {from: 0, to: 100}}
  warmth: {range: {from: 1, to: 9000}}
  song: {wildcard: true}
"""


@pytest.mark.parametrize(
    ("text", "intent", "slots"),
    [
        (" Set Bob's lights to 55%.", "SetLight", {"name": "bob_room", "level": 55}),
        (" Set the bob light to fifty-five percent", "SetLight", {"name": "bob_room", "level": 55}),
        (" Warm Bob to 2704.", "SetLight", {"name": "bob_room", "warmth": 2704}),
        (" Play Blue Monday!", "Play", {"song": "Blue Monday"}),
    ],
)
def test_a_text_under_templates_gives_its_intent_and_values(text, intent, slots):
    parser = Parser(Grammar.from_string(TEMPLATES))
    assert readings(parser, text)
    found = Guide(parser, BYTES).after(text.encode()).hypothesis()
    assert (found.intent, found.slots) == (intent, slots)


def test_an_ngram_model_guides_with_its_own_scores(tmp_path):
    unigrams = "-99 <s> -0.3\n-0.7 </s>\n-1 <unk>\n-0.6 twenty -0.2\n-0.5 one -0.1\n"
    arpa = (
        f"\\data\\\nngram 1=5\nngram 2=1\n\n\\1-grams:\n{unigrams}\n\\2-grams:\n-0.1 twenty one\n\n\\end\\\n"
    )
    (tmp_path / "lm.arpa").write_text(arpa)
    found = readings(Parser(Grammar.load(tmp_path / "lm.arpa")), " 21 cats.")
    assert found["twenty one cats"] == pytest.approx(math.log(10) * (-0.9 - 0.1 - 1.1 - 0.7))
