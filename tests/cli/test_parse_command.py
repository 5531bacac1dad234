"""`parse` as a user meets it: outputs, options, messages and exit status."""

import json
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from commands import DRINKS, ORDER, SHARED, records, run, write
from pytest import approx

from lattice_earley.core.tree import Tree
from lattice_earley.grammar.graph import rule_graph
from lattice_earley.speech.slots import slot_spans

CASES = SHARED / "cases.jsonl"
LATTE = math.exp(-4.5) * 0.6 + math.exp(-5.5) * 0.6
MOCHA = math.exp(-3.5) * 0.15


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, order_slf=ORDER, in_txt="a latte\na a\na large mocha\n")


@pytest.mark.parametrize(
    "case",
    [json.loads(line) for line in CASES.read_text().splitlines()] if CASES.exists() else [],
    ids=lambda case: case["name"],
)
def test_shared_cases(case):
    Path(case["grammar_file"]).write_text(case["grammar"])
    Path(case["input_file"]).write_text(case["input"])
    (record,) = records(case["grammar_file"], case["input_file"], *case["args"])
    found = {**record, **next(iter(record["hypotheses"]), {})}
    for key, value in case["expect"].items():
        assert found[key] == approx(value, abs=1e-9)


def test_json():
    assert records("g.pcfg", "order.slf") == [
        {
            "id": "order",
            "status": "ok",
            "exact": True,
            "log_total": approx(math.log(LATTE + MOCHA)),
            "hypotheses": [
                {
                    "words": ["a", "latte"],
                    "score": approx(-4.5 + math.log(0.6)),
                    "input_score": approx(-4.5),
                    "grammar_score": approx(math.log(0.6)),
                    "posterior": approx(math.exp(-4.5) * 0.6 / (LATTE + MOCHA)),
                    "tree": "(S a (Drink latte))",
                }
            ],
        }
    ]


@pytest.mark.parametrize(
    ("output_format", "expected"),
    [
        ("text", "1 a latte\n2\n3 a large mocha\n"),
        ("trn", "a latte (1)\n(2)\na large mocha (3)\n"),
        ("tree", "1 (S a (Drink latte))\n2\n3 (S a (Size large) (Drink mocha))\n"),
    ],
)
def test_line_formats(output_format, expected):
    result = run("parse", "g.pcfg", "in.txt", "--output-format", output_format)
    assert result.stdout == expected
    assert "2: no parse" in result.stderr and "2 ok, 1 no-parse" in result.stderr


def test_ctm_joins_the_segmentations_of_a_word():
    latte = LATTE / (LATTE + MOCHA)
    expected = f"order 1 0.000 0.200 a 1.0000\norder 1 0.200 0.700 latte {latte:.4f}\n"
    assert run("parse", "g.pcfg", "order.slf", "--output-format", "ctm").stdout == expected


def test_ctm_without_times_says_so():
    result = run("parse", "g.pcfg", "-", "--output-format", "ctm", stdin="a latte\na mocha\n")
    assert result.stdout.splitlines()[1] == "1 1 1.000 1.000 latte 1.0000"
    assert result.stderr.count("no times") == 1


def test_a_forced_match_has_a_small_share():
    (record,) = records("g.pcfg", "order.slf", "--confidence")
    grammatical = math.exp(-4.5) + math.exp(-5.5) + math.exp(-3.5)
    assert record["grammatical_share"] == approx(grammatical / (grammatical + math.exp(-2.5)))
    assert record["grammatical_share_exact"]
    assert [(word["start"], word["end"]) for word in record["hypotheses"][0]["alignment"]] == [
        (0, 0.2),
        (0.2, 0.9),
    ]


def test_nbest():
    assert run("parse", "g.pcfg", "order.slf", "--nbest", 5).stdout == (
        "order-1 a latte\norder-2 a mocha\norder-3 a latte\n"
    )
    assert run("parse", "g.pcfg", "order.slf", "--nbest", 5, "--unique").stdout.count("\n") == 2


@pytest.mark.parametrize("bound", ["joint", "prefix"])
def test_string_search(bound):
    (record,) = records("g.pcfg", "order.slf", "--search", "string", "--nbest", 2, "--bound", bound)
    assert [each["score"] for each in record["hypotheses"]] == approx([math.log(LATTE), math.log(MOCHA)])
    assert record["exact"] and record["expanded"] <= 4 and record["upper_bound"] <= math.log(MOCHA) + 1e-9


def test_slots():
    first, _, last = (
        record["hypotheses"] for record in records("g.pcfg", "in.txt", "--slots", "Size, Drink")
    )
    assert first[0]["slots"] == {"Drink": "latte"}
    assert last[0]["slots"] == {"Size": "large", "Drink": "mocha"}
    assert "did you mean Drink" in run("parse", "g.pcfg", "in.txt", "--slots", "drink", status=2).stderr


def test_slots_that_repeat_nest_or_are_empty():
    tree = Tree("S", [Tree("A", ["x", Tree("A", ["y"])]), "and", Tree("B"), Tree("A", [Tree("B", ["z"])])])
    assert slot_spans(tree, ["A", "B", "C"]) == {"A": [[0, 2], [3, 4]], "B": [[3, 4]]}


def test_tags_and_jsgf_slot_names():
    write(g_gram="#JSGF V1.0;\ngrammar g;\npublic <s> = a <drink> {order};\n<drink> = latte {hot} | soda;\n")
    best = records("g.gram", "order.slf", "--slots", "<drink>")[0]["hypotheses"][0]
    assert (best["tags"], best["slots"]) == (["hot", "order"], {"drink": "latte"})


def test_an_input_grammar():
    write(in_pcfg="T -> 'a' D [1]\nD -> 'mocha' [0.4] | 'lot' [0.6]\n")
    (best,) = records("g.pcfg", "in.pcfg", "--confidence")[0]["hypotheses"]
    assert best["input_tree"] == "(T a (D mocha))" and best["score"] == approx(math.log(0.4 * 0.15))
    write(other_pcfg="S -> 'b'\n")
    assert run("parse", "other.pcfg", "in.pcfg", "--fallback").stdout == "in a lot\n"


def test_fallback():
    write(other_pcfg="S -> 'b'\n", first_txt="order the lot\n")
    assert run("parse", "other.pcfg", "order.slf", "--fallback").stdout == "order a lot\n"
    assert run("parse", "other.pcfg", "order.slf", "--first-pass", "first.txt").stdout == "order the lot\n"
    assert run("parse", "g.pcfg", "order.slf", "--first-pass", "first.txt").stdout == "order a latte\n"
    as_ctm = ("parse", "other.pcfg", "order.slf", "--output-format", "ctm")
    assert run(*as_ctm, "--fallback").stdout.splitlines()[1].startswith("order 1 0.200 0.700 lot 0.6")
    assert "no times" in run(*as_ctm, "--first-pass", "first.txt").stderr
    (record,) = records("other.pcfg", "order.slf", "--fallback")
    assert (record["status"], record["hypotheses"]) == ("no-parse", [])
    assert record["first_pass"] == {"words": ["a", "lot"]}


def test_fragments():
    write(in_txt="a latte um a mocha\n")
    (record,) = records("g.pcfg", "in.txt", "--fragments", "--fragment-penalty", -3, "--skip-penalty", -7)
    assert record["status"] == "partial"
    assert record["hypotheses"][0]["score"] == approx(math.log(0.6 * 0.15) - 13)


FLAT = ("--sound-cost", 0, "--insertion-cost", 5, "--deletion-cost", 6, "--substitution-cost", 7)


def test_repairs_and_their_costs():
    write(in_txt="a latte\nlatte\na a latte\na tea\n")
    found = records("g.pcfg", "in.txt", "--robust", *FLAT, "--confidence")
    assert [record["status"] for record in found] == ["ok", "repaired", "repaired", "repaired"]
    best = [record["hypotheses"][0] for record in found]
    assert [each["input_score"] for each in best] == approx([0, -5, -6, -7])
    assert best[3]["edits"] == [
        {"kind": "substitute", "position": 1, "heard": "tea", "word": "latte", "cost": 7}
    ]
    posteriors = [[word["posterior"] for word in each["alignment"]] for each in best]
    assert posteriors == [approx(row) for row in ([1, 1], [0, 1], [1, 1], [1, 0])]


def test_a_repair_may_compete():
    write(order_slf=ORDER.replace("W=lot a=-1", "W=lot a=9"))
    assert records("g.pcfg", "order.slf", "--robust", *FLAT)[0]["status"] == "ok"
    assert records("g.pcfg", "order.slf", "--compete", *FLAT)[0]["status"] == "repaired"
    assert records("g.pcfg", "in.txt", "--compete", *FLAT)[0]["status"] == "ok"


def test_rejection_passes_on_to_the_next_resort():
    write(in_txt="a tea\nwhat time is it now\n")
    options = ("g.pcfg", "in.txt", "--robust", *FLAT, "--reject-above", 4)
    assert [record["status"] for record in records(*options)] == ["repaired", "no-parse"]
    assert [record["status"] for record in records(*options, "--fragments")] == ["repaired", "partial"]
    assert run("parse", *options, "--fallback").stdout == "1 a latte\n2 what time is it now\n"


def test_a_dictionary_decides_what_sounds_alike():
    write(in_txt="a xq\n", good_dict="xq M OW K AH\nmocha M OW K AH\nlatte L AA T EY\n", bad_dict="\0")
    assert (
        run("parse", "g.pcfg", "in.txt", "--robust", "--pronunciations", "good.dict").stdout == "1 a mocha\n"
    )
    run("parse", "g.pcfg", "in.txt", "--robust", "--pronunciations", "bad.dict", status=2)


def test_brackets_and_trace():
    write(g_pcfg="S -> S S [0.5] | 'a' [0.5]\n", in_txt="a (a a)\n", plain_txt="a\n")
    result = run("parse", "g.pcfg", "in.txt", "--bracketed", "--output-format", "tree")
    assert result.stdout == "1 (S (S a) (S (S a) (S a)))\n"
    traced = run("parse", "g.pcfg", "plain.txt", "--trace").stdout
    assert "S -> S . S" in traced and traced.endswith("\n1 a\n")
    assert "S -> S . S" in records("g.pcfg", "plain.txt", "--trace")[0]["trace"]


def test_a_divergent_total_fails_only_the_output_that_needs_it():
    write(g_pcfg="S -> S [1] | 'a' [1]\n", in_txt="a\n")
    assert run("parse", "g.pcfg", "in.txt").stdout == "1 a\n"
    (record,) = records("g.pcfg", "in.txt", status=1)
    assert record["status"] == "error" and "S" in record["message"]


@pytest.mark.parametrize("extra", [(), ("--confidence",)])
def test_a_no_parse_names_the_option_that_mends_it(extra):
    write(
        g_pcfg=DRINKS.replace("latte", "Latte"),
        order_slf=ORDER.replace("latte", "LATTE").replace("mocha", "x"),
    )
    assert "--fold-case" in records("g.pcfg", "order.slf", "--verbatim", *extra)[0]["message"]
    assert records("g.pcfg", "order.slf", "--fold-case", *extra)[0]["hypotheses"][0]["words"] == [
        "a",
        "Latte",
    ]


def test_unknown_words_do_not_hide_a_mismatch():
    write(
        g_pcfg="S -> W S | W\nW -> 'a' | 'latte' | '<unk>'\n",
        in_txt="A LATTE\n",
        in_ark="u\n0 1 7 0,0,\n1\n\n",
    )
    assert "--fold-case" in run("parse", "g.pcfg", "in.txt").stderr
    assert "--symbols" in run("parse", "g.pcfg", "in.ark").stderr


def test_integer_labels():
    write(in_ark="u\n0 1 1 0,0,\n1 2 2 0,0,\n2\n\n", words_txt="<eps> 0\na 1\nlatte 2\n")
    assert "--symbols" in records("g.pcfg", "in.ark", status=1)[0]["message"]
    result = run("parse", "g.pcfg", "in.ark", "--symbols", "words.txt", "--lm-scale", 2)
    assert result.stdout == "u a latte\n"
    assert "--acoustic-scale 0.1 --word-penalty 0 (default for Kaldi), --lm-scale 2 (given)" in result.stderr


def test_a_bad_input_costs_only_itself():
    write(bad_slf=ORDER.replace("a=-3", "a=x"))
    result = run("parse", "g.pcfg", "bad.slf", "missing.slf", "order.slf", status=1)
    assert result.stdout == "bad\nmissing\norder a latte\n"
    assert "bad.slf:10" in result.stderr and "2 error, 1 ok" in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "missing.pcfg in.txt",
        "order.slf g.pcfg",
        "g.pcfg in.txt --start Nothing",
        "g.pcfg in.txt --exact --beam 3",
        "g.pcfg in.txt --beam 0",
        "g.pcfg in.txt --acoustic-scale nan",
        "g.pcfg in.txt --memory-limit lots",
        "g.pcfg in.txt --encoding rot13",
        "g.pcfg in.txt --json --output-format trn",
        "g.pcfg in.txt --skip-penalty -3",
        "g.pcfg in.txt --resume",
        "g.pcfg in.txt -o in.txt",
        "g.pcfg in.txt -o no/such/folder",
    ],
)
def test_wrong_calls(arguments):
    result = run("parse", *arguments.split(), status=2)
    assert not result.stdout and "rror: " in result.stderr
    assert Path("in.txt").read_text().startswith("a latte")


def test_a_warning_is_one_plain_line():
    write(g_pcfg="S -> 'a' 'latte' [0.5]\n")
    (warning,) = [line for line in run("parse", "g.pcfg", "in.txt").stderr.splitlines() if "sum to 1" in line]
    assert warning.startswith("warning: g.pcfg: ")


def test_odd_words_and_ids_keep_to_their_line():
    write(g_pcfg="S -> '<any>'\n")
    Path("my file.slf").write_text('VERSION=1.0\nI=0\nI=1\nJ=0 S=0 E=1 W="é\u2028x"\n', encoding="utf-8")
    assert run("parse", "g.pcfg", "my file.slf").stdout == "my_file é x\n"
    assert records("g.pcfg", "my file.slf")[0]["hypotheses"][0]["words"] == ["é\u2028x"]


def test_workers_give_the_same_output():
    arguments = ("parse", "g.pcfg", *["in.txt", "order.slf"] * 20, "--confidence", "--nbest", 2)
    assert run(*arguments, "--jobs", 2).stdout == run(*arguments, "--jobs", 1).stdout


@pytest.mark.parametrize("nbest", [1, 3])
@pytest.mark.parametrize("output_format", ["text", "json", "tree", "ctm", "trn"])
def test_resuming_from_any_point_gives_the_whole_output(output_format, nbest):
    write(one_txt="a mocha\n")
    inputs = ("order.slf", "order.slf", "one.txt", "in.txt", "order.slf")
    arguments = ("parse", "g.pcfg", *inputs, "--output-format", output_format, "--nbest", nbest, "-j", 1)
    whole = run(*arguments).stdout
    ends = [k + 1 for k, character in enumerate(whole) if character == "\n"]
    for cut in [0, *ends, *(end - 2 for end in ends)]:
        Path("out").write_text(whole[:cut])
        result = run(*arguments, "-o", "out", "--resume")
        assert Path("out").read_text() == whole
    assert "already done" in result.stderr


def test_resuming_tells_ids_that_end_in_numbers_from_ranks():
    write(
        in_ark="".join(
            f"u-{k}\n0 1 a\n1 2 {word}\n2\n\n" for k, word in enumerate(["a", "a", "a", "latte"], 9)
        )
    )
    arguments = ("parse", "g.pcfg", "in.ark", "--nbest", 2, "-o", "out", "--resume")
    run(*arguments)
    assert "3 already done" in run(*arguments).stderr
    assert Path("out").read_text() == "u-9\nu-10\nu-11\nu-12-1 a latte\n"


def test_an_output_among_the_inputs_is_not_read():
    Path("decode").mkdir()
    Path("decode/a.slf").write_text(ORDER)
    for _ in range(2):
        run("parse", "g.pcfg", "decode", "-o", "decode/words.txt", "-j", 1)
        assert Path("decode/words.txt").read_text() == "a a latte\n"


def test_preparing_the_grammar_does_not_count_against_the_time_limit(monkeypatch):
    def slowly(grammar):
        time.sleep(1.1 if multiprocessing.parent_process() else 0)
        return rule_graph(grammar)

    monkeypatch.setattr("lattice_earley.compile.prepared.rule_graph", slowly)
    found = records("g.pcfg", "in.txt", "--time-limit", 1, "-j", 1, "--robust", "--confidence")
    assert [record["status"] for record in found] == ["ok", "repaired", "ok"]


@pytest.mark.parametrize("other", [("order.slf",), ("in.txt", "--json")])
def test_resuming_leaves_another_run_s_output_alone(other):
    run("parse", "g.pcfg", "in.txt", "-o", "out")
    assert "out:1" in run("parse", "g.pcfg", *other, "-o", "out", "--resume", status=2).stderr
    assert Path("out").read_text() == "1 a latte\n2\n3 a large mocha\n"


def started(*arguments):
    command = [sys.executable, "-m", "lattice_earley", "parse", "g.pcfg", *arguments]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    # A shell's background jobs ignore SIGINT, and a child would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, text=True, start_new_session=True, preexec_fn=heed, **pipes)


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("ending", "status"), [("interrupt", 130), ("terminate", 143), ("close", 141)])
def test_a_long_batch_ends_cleanly(ending, status):
    write(in_txt="a latte\n" * 200_000)
    with started("in.txt", "--jobs", "2", "--time-limit", "600") as process:
        assert process.stdout.readline() == "1 a latte\n"
        if ending == "close":
            process.stdout.close()
        else:
            os.killpg(process.pid, signal.SIGINT) if ending == "interrupt" else process.terminate()
            lines = process.stdout.readlines()
            assert lines == [f"{k + 2} a latte\n" for k in range(len(lines))]
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_help_imports_nothing_heavy():
    script = """
import sys
from lattice_earley.cli import COMMANDS, main
for command in [[], *([name] for name in COMMANDS)]:
    main([*command, "--help"], standalone_mode=False)
assert not {"numpy", "numba", "scipy", "rich"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize("options", [[], ["--confidence"], ["--robust"], ["--fragments"], ["--fold-case"]])
@pytest.mark.parametrize("more", ["", " | '<unk>' [0.5]"])
def test_a_terminal_keeps_what_looks_like_a_pronunciation_number(options, more):
    write(
        g_pcfg=f"S -> 'a' 'x(2)' [0.5]{more}",
        u_slf=ORDER.replace("W=mocha", "W=x(2)").replace("W=a ", "W=a(2) "),
    )
    (record,) = records("g.pcfg", "u.slf", *options)
    assert (record["status"], record["hypotheses"][0]["words"]) == ("ok", ["a", "x(2)"])


@pytest.mark.parametrize("options", [[], ["--robust"], ["--confidence"]])
def test_integer_labels_without_their_table_are_an_error_under_any_option(options):
    write(in_ark="u\n0 1 5 1,1,\n1 2 7 1,1,\n2 0,0,\n\n")
    (record,) = records("g.pcfg", "in.ark", *options, status=1)
    assert record["status"] == "error" and "--symbols" in record["message"]
