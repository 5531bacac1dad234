"""ARPA files as toolkits write them, and what is said about broken ones."""

import gzip
import io
import math
import pickle
import sys
import warnings
from itertools import product

import numpy as np
import pytest
from commands import SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st
from ngram_oracle import LN_10, PHONE, Model

from lattice_earley import Grammar, GrammarError, GrammarWarning, Parser
from lattice_earley.formats.grammars import arpa

SCORES = {
    "call $CONTACT": -0.3 - 0.05 - 0.15,
    "call dial $NUMBER": -0.3 + (-0.25 - 0.4 - 0.8) - 0.1 + (-0.1 - 0.7),
    "bob": (-0.5 - 2) - 0.7,
    "": -0.5 - 0.7,
}
CMU_PREAMBLE = """#####################
## Copyright (c) 1996
Ngram model: p(wd2|wd1)= if(bigram exists) p_2(wd1,wd2)
All probs and back-off weights (bo_wt) are given in log10 form.
Beginning of data mark: \\data\\
ngram 1=nr            # number of 1-grams
\\1-grams:
p_1     wd_1 bo_wt_1
end of data mark: \\end\\
"""
HABITS = {
    "plain": lambda text: text,
    "no first blank line or last line end": str.strip,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "byte-order mark": lambda text: "\ufeff" + text.lstrip(),
    "blanks for tabs": lambda text: text.replace("\t", "  ").replace("\n", " \n"),
    "tabs for blanks": lambda text: text.replace("> ", ">\t"),
    "no blank lines": lambda text: text.replace("\n\n", "\n"),
    "preamble": lambda text: CMU_PREAMBLE + text,
    "lmtool": lambda text: "Language model created by QuickLM\n\nCopyright (c) 1996\n" + text,
    "lmplz comments": lambda text: "# Input file: stdin\n# Token count: 9\n" + text.replace("-99", "0"),
    "IRSTLM counts": lambda text: text.replace("ngram ", "ngram  ").replace("=", "=        "),
    "<UNK>": lambda text: text.replace("<unk>", "<UNK>"),
    "capital markers": lambda text: text.replace("s>", "S>"),
    "numbers": lambda text: text.replace("-0.05", "-5E-02").replace("-0.25", "-.25" + "0" * 40),
    "-inf": lambda text: text.replace("-99", "-inf"),
    "back-off at the top": lambda text: text.replace("call $CONTACT\n\n\\end", "call $CONTACT\t+0\n\n\\end"),
    "empty order": lambda text: text.replace("3=1", "3=1\nngram 4=0").replace("\\end", "\\4-grams:\n\\end"),
    "order left out": lambda text: text.replace("3=1", "3=1\nngram 4=0"),
}


def check(model):
    assert {text: model.score(text.split()) / LN_10 for text in SCORES} == pytest.approx(SCORES)


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("name", ["model.txt", "lm.arpa.gz"])
def test_habits(habit, name, tmp_path):
    data = HABITS[habit](PHONE).encode()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    with warnings.catch_warnings(action="error", category=UserWarning):
        check(pickle.loads(pickle.dumps(Grammar.load(tmp_path / name))))


def test_encodings(tmp_path):
    path, text = tmp_path / "lm", PHONE.replace("dial", "caf\xe9\xa0noir")
    for data, options in [
        (text.encode("utf-16"), {}),
        (text.replace("\xe9", "e\u0301").encode(), {}),
        (text.encode("mac_roman"), {"encoding": "mac_roman"}),
    ]:
        path.write_bytes(data)
        assert Grammar.load(path, **options).score(["caf\xe9\xa0noir"]) == pytest.approx(-1.5 * LN_10)
    path.write_bytes(text.encode("latin-1"))
    with pytest.warns(GrammarWarning, match="Latin-1"):
        assert "caf\xe9\xa0noir" in Grammar.load(path).terminals


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2=5", "2=4", "declares 4 2-grams, but there are 5"),
        ("-0.5\t<s> dial", "-0.5\t<s> ring", "no 1-gram: 1, first 'ring' in line 18"),
        ("-0.5\t<s> dial", "-0.9\t<s> call", "given again"),
        ("-0.5\t<s> dial", "0.5\t<s> dial", "above 1"),
        ("\\end\\", "", "missing"),
        ("\\end\\", "\\end\\\nmore", "ignored"),
    ],
)
def test_blemishes_are_warned_of(old, new, message):
    with pytest.warns(GrammarWarning, match=message):
        check(Grammar.from_string(PHONE.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PHONE[: PHONE.index("-0.1\tdial")], "line 19: truncated: the header declares 5 2-grams"),
        (PHONE[: PHONE.index(" $NUMBER\n")], "line 20: .* seems truncated"),
        (PHONE[: PHONE.index("\\3")], r"expected \\3-grams:, but the file ends"),
        (PHONE.replace("-0.2\tcall", "nan\tcall"), "line 19: .* found 'nan'"),
        (PHONE.replace("-0.2\tcall", "-0,2\tcall"), "line 19: .* found '-0,2'"),
        (PHONE.replace("<s> dial", "<s> dial call"), "line 18: .* found 'call'"),
        (PHONE.replace("<s> dial", "<s>"), "line 18: a 2-gram is"),
        (PHONE.replace("ngram 2", "ngram 4"), "line 4: expected 'ngram 2=COUNT'"),
        (PHONE.replace("ngram 3=1\n", ""), r"expected \\end\\ after the 2-grams"),
        (PHONE.replace("1=7", "1=99999999999"), "at most"),
        (PHONE.replace("</s>", "end"), "lack </s>"),
        ("iARPA\n" + PHONE, "compile-lm"),
    ],
    ids=range(12),
)
def test_errors_name_the_line_and_the_cause(text, message):
    with pytest.raises(GrammarError, match=message):
        Grammar.from_string(text)


@pytest.mark.parametrize(
    ("opening", "name"),
    [
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "KenLM"),
        (b"Trie Language Model\x03", "Sphinx"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "Sphinx"),
        (b"SRILM_BINARY_NGRAM_002\n", "SRILM"),
        (b"\0B<ConstArpaLm> ", "Kaldi"),
    ],
)
def test_a_binary_model_is_named(opening, name, tmp_path):
    (tmp_path / "lm.bin").write_bytes(opening + bytes(8) + bytes(range(256)))
    with pytest.raises(GrammarError, match=name):
        Grammar.load(tmp_path / "lm.bin")


@given(st.integers(0, len(PHONE)), st.integers(0, 6), st.text("\\\n\t -+.e019=<>s\0", max_size=3))
def test_damage_gives_a_model_or_a_message(at, length, inserted):
    with warnings.catch_warnings(action="ignore"):
        try:
            model = Grammar.from_string(PHONE[:at] + inserted + PHONE[at + length :], format="arpa")
        except GrammarError:
            return
        assert not math.isnan(Parser(model).parse("call dial").log_total)


@given(st.floats(-90, 0), st.sampled_from(["{}", "{:.7g}", "{:e}", "{:.25f}", "{:.0f}", "{:+.3E}"]))
def test_numbers(value, form):
    model = Grammar.from_string(PHONE.replace("-0.05", form.format(value)))
    assert model.tables.weights[-1] == pytest.approx(float(form.format(value)) * LN_10, rel=2e-7, abs=1e-30)


def test_a_model_of_many_blocks_with_missing_histories(tmp_path, monkeypatch):
    generator, words = np.random.default_rng(0), [f"word{k}" for k in range(12)]
    keys = [(word,) for word in [*words, "<s>", "</s>"]]
    keys += [key for n in (2, 3, 4) for key in product(words, repeat=n) if generator.random() < 0.5]
    keys = [keys[k] for k in generator.permutation(len(keys))]
    model = Model(4, {key: (-generator.random(), -generator.random()) for key in keys})
    (tmp_path / "lm").write_text(model.text())
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(arpa, "_BATCH", 1000)
    monkeypatch.setattr(arpa, "_WORTH_A_BAR", 1000)
    loaded = Grammar.load(tmp_path / "lm")
    assert f"loading {len(keys):,} n-grams" in terminal.getvalue()
    for sentence in generator.choice(words, (100, 12)).tolist():
        assert loaded.score(sentence) == pytest.approx(model.score(sentence), abs=1e-5)


@needs_shared
def test_a_real_model_scores_as_in_kenlm():
    kenlm, path = pytest.importorskip("kenlm"), SHARED / "translation/lm.arpa.gz"
    parser, peer = Parser(Grammar.load(path)), kenlm.Model(str(path))
    for line in (SHARED / "treebank/sentences.txt").read_text().splitlines():
        theirs = LN_10 * np.cumsum([0, *(score for score, *_ in peer.full_scores(line))])
        assert parser.parse(line).best_derivation().grammar_score == pytest.approx(theirs[-1], abs=1e-4)
        assert parser.prefixes(line).by_state == pytest.approx(theirs[:-1], abs=1e-4)
