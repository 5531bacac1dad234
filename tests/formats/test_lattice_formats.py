import gzip
import io
import math
import pickle
import sys
import tracemalloc
import unicodedata

import pytest
from lattice_files import SCORES, TEXTS, WORDS, kaldi_binary, read_one, sausage_binary, saved, spans, strings
from pytest import approx

from lattice_earley import Grammar, InputError, Scales, read_lattices
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.inputs.utterances import utterances
from lattice_earley.lattice.spelling import case_advice

pytestmark = pytest.mark.filterwarnings("error")

SAVED_AS = {
    "clean": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
    "nfd": lambda text: unicodedata.normalize("NFD", text).encode(),
}


def outcomes(paths, **options):
    """Each utterance's id, with its strings or its error."""
    found = []
    for utterance in utterances(paths, ReadOptions(**options)):
        try:
            found.append((utterance.id, strings(pickle.loads(pickle.dumps(utterance)).load())))
        except InputError as error:
            found.append((utterance.id, str(error)))
    return found


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("format", TEXTS)
def test_every_format_is_detected_however_it_was_saved(tmp_path, format, way):
    path = saved(tmp_path, SAVED_AS[way](TEXTS[format]), "misleading.lat")
    (utterance,) = [each for each in utterances([path]) if each.entry.data not in (b"", b" ")]
    assert utterance.format == format
    assert strings(utterance.load()) == approx(SCORES)


@pytest.mark.parametrize("format", TEXTS)
def test_latin_1(tmp_path, format):
    data = TEXTS[format].encode("latin-1")
    assert strings(read_one(tmp_path, data, encoding="latin-1", format=format)) == approx(SCORES)
    with pytest.warns(InputWarning, match="--encoding"):
        assert strings(read_one(tmp_path, data)) == approx(SCORES)


@pytest.mark.parametrize("format", ["slf", "kaldi", "sphinx"])
def test_times(tmp_path, format):
    assert spans(read_one(tmp_path, TEXTS[format])) == {
        "a": (0, 0.02),
        "café": (0.02, 0.05),
        "tea": (0.02, 0.05),
    }


@pytest.mark.parametrize("format", ["slf", "kaldi", "sphinx", "mesh", "sausage", "plf"])
def test_files_joined_by_cat(tmp_path, format):
    assert [found for _, found in outcomes([saved(tmp_path, 3 * TEXTS[format])])] == 3 * [approx(SCORES)]


def test_sentences(tmp_path):
    text = "<s> a <unk> </s>\n\n(f(2) [x]) it's\n<s> </s>"
    expected = [("1", {"a <unk>": 0}), ("3", {"(f(2) [x]) it's": 0}), ("4", {"": 0})]
    assert outcomes([saved(tmp_path, text, "in.txt")]) == expected
    assert outcomes([saved(tmp_path, "\n", "in.txt")]) == [("1", {"": 0})]


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3\n2\n",
        "4 5 6 7\n5 5\n",
        "1 + 2\n3\n",
        "1 2 +\n3 4 * 5 +\n",
        "pay 3.5 dollars\npay 4.5 euros\n",
        "room 12\nroom 14\n",
        "((a b) c)\n(((a b) c) d)\n",
        "x = 1\n",
        "at 10:30\n",
        "name the day\n",
        "yes\nno\n",
        "a\t b\tc\n",
        "go\n1 2 3\nstop now please\nwhat is that\n",
    ],
)
def test_sentences_that_resemble_other_formats(tmp_path, text):
    lattices = read_lattices(saved(tmp_path, text, "in.txt"))
    assert [list(strings(each)) for each in lattices] == [
        [" ".join(line.split())] for line in text.splitlines()
    ]


def test_case_and_pronunciations_meet_the_grammar(tmp_path):
    path, vocabulary = saved(tmp_path, "LATTE(2) paris Tea\n", "in.txt"), frozenset({"latte", "Paris"})
    (utterance,) = utterances([path], ReadOptions(fold_case=True))
    assert utterance.load(vocabulary).words == ["latte", "Paris", "tea"]
    advice = case_advice(next(utterances([path])).load(vocabulary).words[1:], vocabulary)
    assert "'paris' where the grammar has 'Paris'; --fold-case" in advice


def test_integer_labels_ask_for_symbols(tmp_path):
    (utterance,) = utterances([saved(tmp_path, kaldi_binary())])
    with pytest.raises(InputError, match="--symbols"):
        utterance.load(frozenset({"a"}))
    with pytest.warns(InputWarning, match="--symbols"):
        assert strings(utterance.load()) == {"1 2": -3, "1 3": -4}
    with pytest.raises(InputError, match="label 3 is not in the table"):
        read_one(tmp_path, kaldi_binary(), symbols={1: "a", 2: "b"})
    with pytest.raises(InputError, match="words.txt:2: expected a word and its number"):
        read_one(tmp_path, kaldi_binary(), symbols=saved(tmp_path, "a 1\nb\n", "words.txt"))


@pytest.mark.parametrize("arc_type", ["compactlattice44", "compactlattice84", "lattice4", "lattice8"])
def test_kaldi_binary(tmp_path, arc_type):
    table = saved(tmp_path, "".join(f"{word} {label}\n" for label, word in WORDS.items()), "words.txt")
    lattice = read_one(tmp_path, gzip.compress(kaldi_binary("ü", arc_type)), symbols=table, frame_shift=0.03)
    assert lattice.id == "ü"
    assert strings(lattice, Scales()) == approx({"a café": -0.75, "a tea": -1.3})
    assert spans(lattice)["tea"] == ((0.06, 0.15) if "compact" in arc_type else (0.03, 0.06))
    assert strings(read_one(tmp_path, kaldi_binary("u", arc_type, n_states=-1), symbols=WORDS)) == SCORES


def test_kaldi_text_in_its_other_shapes(tmp_path):
    text = "7\n3 1 9 1\n1 2 0 4 1,2\n1 0.5,0\n2 0 0 5\n0\n\n"
    text += "8\n0 1 3\n1 1,1,4_4\n\nempty \n\nfst\n0 1 2 2 1.5\n1\n"
    expected = [("7", {"a": approx(math.log(math.exp(-3) + math.exp(-0.5)))}), ("8", {"tea": -2})]
    expected += [("empty", {}), ("fst", {"café": -1.5})]
    assert outcomes([f"ark,t:{saved(tmp_path, text)}"], symbols=WORDS) == expected


@pytest.mark.parametrize(
    "entry", [kaldi_binary, sausage_binary, lambda key: (key + TEXTS["kaldi"][1:]).encode()]
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_truncated_archive_keeps_its_earlier_utterances(tmp_path, entry, packed):
    data = entry("one") + entry("two")[:-6]
    path = saved(tmp_path, gzip.compress(data)[:-8] if packed else data)
    first, (id, message) = outcomes([path], symbols=WORDS)
    assert first == ("one", approx(SCORES))
    assert id == "two" and "truncated" in message and ("byte" in message or "sample:" in message)


def test_counts_in_a_header_allocate_nothing(tmp_path):
    read_one(tmp_path, kaldi_binary(), symbols=WORDS)
    tracemalloc.start()
    with pytest.raises(InputError, match=r"byte \d+: truncated"):
        read_one(tmp_path, kaldi_binary(n_states=2**60), symbols=WORDS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@pytest.mark.parametrize("data", [kaldi_binary(), TEXTS["kaldi"].encode(), TEXTS["slf"].encode()])
def test_a_pipe_is_read_no_further_than_needed(monkeypatch, data):
    class Endless(io.RawIOBase):
        count = 0

        def read1(self, size):
            self.count += 1
            assert self.count < 9
            return data

    monkeypatch.setattr(sys, "stdin", type("Input", (), {"buffer": Endless()}))
    assert strings(next(read_lattices("ark:-", symbols=WORDS))) == SCORES


def test_script_files_list_plain_files_only(tmp_path):
    first = kaldi_binary("one")
    saved(tmp_path, first + kaldi_binary("two"), "b.ark")
    saved(tmp_path, TEXTS["kaldi"], "t.ark")
    saved(tmp_path, TEXTS["slf"], "s.slf")
    lines = (
        f"x b.ark:{len(first) + 4}\ny {tmp_path}/t.ark:2\nz s.slf\nw touch {tmp_path}/ran |\nv b.ark:99999\n"
    )
    *good, (_, command), (_, beyond) = outcomes([saved(tmp_path, lines, "all.scp")], symbols=WORDS)
    assert good == [("x", SCORES), ("y", SCORES), ("z", SCORES)]
    assert "all.scp:4: commands are never run" in command and "all.scp:5" in beyond
    assert "commands are never run" in outcomes([f"ark:touch {tmp_path}/ran |"])[0][1]
    assert not (tmp_path / "ran").exists()


def test_kaldi_n_best(tmp_path):
    path = saved(tmp_path, "u-1\n0 1 a 1,2,3\n1\n\nu-2\n0 1 b 2,2,3\n1\n\nv-1\n0 1 a 0,0,\n1\n\n")
    assert outcomes([path], format="kaldi-nbest") == [("u", {"a": -3, "b": -4}), ("v", {"a": 0})]
    assert [id for id, _ in outcomes([path])] == ["u-1", "u-2", "v-1"]


def test_openfst_text(tmp_path):
    assert strings(read_one(tmp_path, TEXTS["openfst"], side="input")) == {"x y": -3, "x z": -4}
    assert strings(read_one(tmp_path, "5 Infinity\n9 1\n5 9 a 0.5\n9 2 <eps>\n2 Infinity\n")) == {"a": -1.5}
    assert strings(read_one(tmp_path, "0 1 a b\n1\n")) == {"b": 0}
    assert strings(read_one(tmp_path, "0 1 a 0.5\n1\n")) == {"a": -0.5}
    with pytest.warns(InputWarning, match="four columns.*--fst-kind"):
        assert strings(read_one(tmp_path, "0 1 1 3\n1\n", symbols=WORDS)) == {"tea": 0}
    assert strings(read_one(tmp_path, "0 1 1 3\n1\n", symbols=WORDS, fst_kind="acceptor")) == {"a": -3}


def test_plf(tmp_path):
    text = """((('it\\'s',{'a, (b)':-1,'c':-2},1),("(x)",2),),(('*EPS*',-1,-1,1),),)\n()\n\nplain words\n"""
    expected = [("1", {"it's": -5, "(x)": 0}), ("2", {"": 0}), ("3", {"": 0}), ("4", {"plain words": 0})]
    assert outcomes([saved(tmp_path, text)]) == expected
    with pytest.warns(InputWarning, match="read as probabilities; --scores"):
        assert strings(read_one(tmp_path, "((('a',0.25,1),),)")) == {"a": math.log(0.25)}
    assert strings(read_one(tmp_path, "((('a',0.25,1),),)", scores="cost")) == {"a": -0.25}


def test_srilm_lists(tmp_path):
    lattice = read_one(tmp_path, "-10 -2 2 a b\n-11.5 -1 1 a\n-20 0 0\n")
    assert strings(lattice, Scales(1, 2)) == approx(
        {w: s * math.log(10) for w, s in {"a b": -14, "a": -13.5, "": -20}.items()}
    )
    units = [
        ("go", 0.1, 0.3, -1, -10),
        ("g", 0.1, 0.2, 0, -4),
        ("ow", 0.21, 0.3, 0, -6),
        ("on", 0.31, 0.5, -2, -20),
    ]
    text = "NBestList2.0\n(-33) " + " ".join(
        "{} ( st: {} et: {} g: {} a: {} )".format(*unit) for unit in units
    )
    lattice = read_one(tmp_path, text)
    assert strings(lattice, Scales(1, 0)) == approx({"go on": -30 * 1024 * math.log(1.0001)})
    assert spans(lattice) == {"go": (0.1, 0.31), "on": (0.31, 0.51)}


def test_srilm_mesh_times_and_posterior_lattices(tmp_path):
    mesh = "numaligns 2\nalign 0 a 1\ninfo 0 a 0.5 0.25 -1 -1 : :\nalign 1 b 1\ninfo 1 b 0.75 1 -1 -1 : :\n"
    assert spans(read_one(tmp_path, mesh)) == {"a": (0.5, 0.75), "b": (0.75, 1.75)}
    text = "version 2\nname u\ninitial 0\nfinal 1\n"
    text += "node 0 NULL -1 2 2 1.5 1 0.5\nnode 1 NULL -1 2\nnode 2 a 0 1.5 1 1.5\n"
    assert strings(read_one(tmp_path, text)) == approx({"a": math.log(0.75), "": math.log(0.25)})


def test_a_pfsg_may_name_another(tmp_path):
    def pfsg(name, first, second):
        return f"name {name}\nnodes 2 {first} {second}\ninitial 0\nfinal 1\ntransitions 1\n0 1 -10000.5\n"

    assert strings(read_one(tmp_path, pfsg("top", "pair", "pair") + pfsg("pair", "a", "b"))) == {
        "a b a b": -3
    }
    with pytest.raises(InputError, match="cyclic"):
        read_one(tmp_path, pfsg("top", "x", "NULL") + pfsg("x", "a", "x"))


def test_n_best_tables(tmp_path):
    path = saved(tmp_path, "id score words\nu1 0.5 a b\nu1 0.25 a b\nu1 0.25\nu2 x a\nu3 1 c\n")
    first, (_, message), last = outcomes([path], scores="probability")
    assert first == ("u1", approx({"a b": math.log(0.75), "": math.log(0.25)})) and last == ("u3", {"c": 0})
    assert "sample:5: expected an id, a score and words" in message
    with pytest.warns(InputWarning, match="sort them by id"):
        outcomes([saved(tmp_path, "u -1 a\nv -1 a\nu -2 b\n")])


@pytest.mark.parametrize(
    ("format", "old", "new", "message"),
    [
        ("kaldi", "1,2,9", "1,x,9", ":4: a cost should be a number, not 'x'"),
        ("kaldi", "1,2,9", "1,nan,9", ":4: a cost should be a number"),
        ("kaldi", "1,2,9", "1,2,3,9", ":4: a weight should be"),
        ("kaldi", "1 2 tea", "1 x tea", ":4: a state should be a whole number"),
        ("kaldi", "\n2\n", "\n", ":4: there is no final state"),
        ("openfst", "2.5", "2.5 6", ":3: 6 columns"),
        ("openfst", "2.5", "-inf", ":3: .* infinitely good"),
        ("plf", "-3,1", "-3,2", ":1: an arc leads to node 3"),
        ("plf", "-3,1", "-3,0", ":1: column .* cyclic"),
        ("plf", "-3,1),),)", "-3,1),", ":1: column .* truncated"),
        ("sphinx", "End\n", "", ":17: truncated"),
        ("sphinx", "2 0 -3", "2 9 -3", ":17: node 9 is not defined"),
        ("mesh", "align 2 *DELETE* 2\n", "", ":6: truncated"),
        ("mesh", "*DELETE* 2", "*DELETE* -2", ":7: the probability -2 is negative"),
        ("pfsg", "4 1 0\n", "", ":9: truncated"),
        ("pfsg", "4 1 0", "5 1 0", ":10: there is no node 5"),
        ("srilm-nbest", "\n(", "\n", ":2: expected a score in parentheses"),
        ("sausage", " ]\n", "\n", ":1: bin 3 should lie between"),
    ],
)
def test_faults_are_located(tmp_path, format, old, new, message):
    with pytest.raises(InputError, match="sample" + message):
        read_one(tmp_path, TEXTS[format].replace(old, new))


def test_a_folder(tmp_path):
    (tmp_path / "log").mkdir()
    files = {"b.v2.slf.gz": gzip.compress(TEXTS["openfst"].encode()), "a.txt": "hi", "c.slf": "rubbish\n"}
    files |= {
        "d.bin": b"\1\2",
        "e.lat": "",
        ".hidden": "x",
        "README": "Notes.",
        "words.txt": "<eps> 0\na 1\n",
    }
    for name, data in files.items():
        saved(tmp_path, data, name)
    with pytest.warns(InputWarning, match="skipped") as caught:
        found = outcomes([tmp_path, tmp_path / "log", tmp_path / "missing"])
    assert len(caught) == 3
    assert found[:2] == [("1", {"hi": 0}), ("b.v2", SCORES)]
    causes = ["no known lattice format", "no known format", "is empty", "holds no lattices", "cannot be read"]
    assert all(cause in message for cause, (_, message) in zip(causes, found[2:], strict=True))


def test_a_kaldi_decode_folder(tmp_path):
    (tmp_path / "scoring").mkdir()
    for job in (10, 2):
        saved(tmp_path, gzip.compress(kaldi_binary(f"u{job}")), f"lat.{job}.gz")
    saved(tmp_path, "10\n", "num_jobs")
    saved(tmp_path, b"speaker \0BFM \4", "trans.2")
    assert outcomes([tmp_path], symbols=WORDS) == [("u2", SCORES), ("u10", SCORES)]


def test_text_cut_after_a_final_state_is_suspected(tmp_path):
    with pytest.warns(InputWarning, match="truncated"):
        assert strings(read_one(tmp_path, "u\n0 1 a 1,1,\n0 2 b 1,1,\n1\n")) == {"a": -2}


def test_a_grammar_is_an_input_but_no_lattice(tmp_path):
    path = saved(tmp_path, "S -> 'a' [1]\n", "forest.txt")
    (utterance,) = utterances([path])
    assert utterance.id == "forest" and isinstance(utterance.load(), Grammar)
    with pytest.raises(InputError, match="a grammar, not a lattice"):
        list(read_lattices(path))


def test_a_meshs_lines_about_single_bins_are_passed_over(tmp_path):
    text = TEXTS["mesh"].replace("reference 1", "posterior 1 1.5\ntransposterior 1 0.5\nreference 1")
    assert strings(read_one(tmp_path, text)) == approx(SCORES)


def test_moses_sparse_features_have_no_weight(tmp_path):
    with pytest.warns(InputWarning, match="name=value"):
        lattice = read_one(tmp_path, "((('a=b',0.5,lex=0.01,tm_1=3,1),),)", scores="probability")
    assert strings(lattice) == {"a=b": math.log(0.5)}
