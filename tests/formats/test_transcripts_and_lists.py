"""N-best lists and sentences as recognisers and spreadsheets save them."""

import json
import math

import pytest
from lattice_files import WORDS, read_one, saved, spans, strings
from pytest import approx

from lattice_earley import InputError, Scales, read_lattices
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.inputs.utterances import utterances

LISTS = {"u1": {"lamp on": -1.5, "lamp off": -2.25}, "u2": {"stop": -0.5}}
ROWS = [("u1", 1, -1.5, "lamp on"), ("u1", 2, -2.25, "lamp off"), ("u2", 1, -0.5, "stop")]
SAID = ["next slide", "go back"]


def read(folder, text, name="sample", **options):
    return {each.id: strings(each) for each in read_lattices(saved(folder, text, name), **options)}


def table(row, heading="", between=""):
    fields = [dict(zip(("id", "rank", "score", "words"), each)) for each in ROWS]
    return heading + between.join(
        row.format(**each, comma=str(each["score"]).replace(".", ",")) for each in fields
    )


@pytest.mark.parametrize(
    "text",
    [
        table("{id},{score},{words}\r\n", "id,score,words\r\n"),
        table("{id},{score},{words}\n"),
        table("{id},{score},{words}\n", "```csv\n") + "Total,-4.25,\n```\n",
        table("{id},{score},{words}\n").replace("lamp on", '"lamp\non"').replace("-1.5", "－１．５"),
        table("{id}, {score}, {words}\n", "\ufeffUtterance ID, Log Prob, Hypothesis\n"),
        table("{id};{comma};{words}\n", "sep=;\nid;score;words\n", ";;\n"),
        table("{id};{comma};{words}\n", "Äußerung;Wert;Wörter\n"),
        table('"{id}","{comma}","{words}"\n', '"id","score","text"\n'),
        table("{id}\t{words}\t{score}\n", "id\twords\tscore\n"),
        table("{id}\t{words}\t{score}\n"),
        table("{score}\t{id}\t{words}\n"),
        table("{id}\t{rank}\t{score}\t{words}\n"),
        table("{id}\t{score}\t{words}\tanna\n"),
        table("{id}\t{score}\t{words}\t\t\n"),
        table("{id} {rank} {score} {words}\n"),
        table("{id} {words} {score}\n"),
        table("{id} {words} {score}\n", "id words score\n"),
        table("{id} {score} {words}\n", "# id score words\n"),
        table("{id} {score} {words}\n", "Results of Monday\n\nid score words\n"),
        table("{id}\t{score}\t{words}\n", "Results of Monday\n\n"),
        table(
            "{rank},{id},{words},what was said,{score},0.3\n", "Results,,\n,,\n,utt_id,hyp,text,score,rtf\n"
        ),
        table("| {id} | {score} | {words} |\n", "| id | score | words |\n|---|--:|---|\n"),
        table("{id}\t{score}\t{words}\n").replace("-", "\u2212"),
        table("{id},{score},{words}\n", "id,score,words\n", "id,score,words\n"),
        table("{id},{score},{words}\n", "id,score,words\n").replace("u1,-2", ",-2"),
        table("{id},{score},{words}\n", "id,cost,words\n").replace("-", ""),
        table("{id} ||| {words} ||| lm= -2 tm= -1 0 ||| {score}\n"),
        table("{id} ||| {words} |0-1| ||| lm= -2 ||| {score} ||| 0-0 1-1\n"),
        table('{{"id": "{id}", "score": {score}, "text": "{words}"}}\n'),
        json.dumps({id: [{"text": w, "score": s} for w, s in found.items()] for id, found in LISTS.items()}),
        "\n".join(json.dumps({"utt_id": id, "nbest": list(found.items())}) for id, found in LISTS.items()),
    ],
)
@pytest.mark.filterwarnings("error")
def test_tables_and_lists(tmp_path, text):
    assert read(tmp_path, text) == LISTS


def test_what_a_heading_says_of_the_scores(tmp_path):
    assert read(tmp_path, "id,confidence,text\nu,0.25,a\n") == {"u": {"a": math.log(0.25)}}
    assert read(tmp_path, "id,confidence,text\nu,0.25,a\n", scores="cost") == {"u": {"a": -0.25}}
    assert strings(read_one(tmp_path, "id,am,lm,text\nu,-10,-1,a\n"), Scales(0.5, 3)) == {"a": -8}


def test_commas_and_quotes_among_the_words(tmp_path):
    text = 'id,score,words\nu,-1,"Yes, ""please"""\nu,-2,No, thanks\nu,-3,\n'
    assert read(tmp_path, text) == {"u": {'Yes, "please"': -1, "No thanks": -2, "": -3}}
    assert read(tmp_path, 'u\t-1\t"Stop" he said\nu\t-2\t12" pizza\n') == {
        "u": {'"Stop" he said': -1, '12" pizza': -2}
    }


def test_a_faulty_first_row_is_no_title(tmp_path):
    with pytest.raises(InputError, match="sample:1: .* not 'n/a'"):
        read(tmp_path, "u0\tn/a\tgo on\n" + table("{id}\t{score}\t{words}\n"))
    with pytest.raises(InputError, match="holds no utterance"):
        read(tmp_path, "id,score,words\n")


@pytest.mark.parametrize("heading", ["", "id\trank\twords\n"])
def test_ranks_are_no_scores(tmp_path, heading):
    with pytest.warns(InputWarning, match="half as likely"):
        found = read(tmp_path, table("{id}\t{rank}\t{words}\n", heading))
    assert found["u1"] == approx({"lamp on": math.log(0.5), "lamp off": math.log(0.25)})


@pytest.mark.parametrize("row", ["{words}\t{score}\n", "{words} {score}\n", "{score} {words}\n"])
def test_a_list_with_no_ids_ends_where_the_score_rises(tmp_path, row):
    with pytest.warns(InputWarning, match="wherever the score rises"):
        assert read(tmp_path, table(row)) == dict(zip("12", LISTS.values()))


@pytest.mark.parametrize(
    "text",
    [
        table("{id}\t{score}\t-7.5\t{words}\n"),
        table("{id}\t{score}\t{words}\twhat was said\n"),
        table("{id},{score},{words}\n", "id,fitness,words\n"),
    ],
)
def test_columns_that_cannot_be_told_apart_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="name the columns id, score and words"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "treble -4 db\n",
        "treble -4.5 db\nbass -2.5 db\n",
        "1 2 #\n2\n",
        "* 6 9\n0 1 #\n1\n",
        "Yes, 3.5, please\nNo, 4.5, thanks\n",
        "2 1,000\n",
        "w1 w2\nw2 w1\n",
        "e4 e5\nd4 d5\n",
        "12-ounce latte\n16-ounce mocha\n",
        "555-1234 please\n",
        "10:30 works\n11:30 too\n",
        "text mum\nscore the game\n",
        "text\nwords\n",
        "go on\ntotal result\nstop now\n",
        "call mum (home)\ncall dad (work)\n",
        "[a b] c\n",
        "{ a } b\n",
        "set it to -3.5\nset it to -2.5\n",
    ],
)
def test_sentences_stay_sentences(tmp_path, text):
    expected = {str(number): {line: 0} for number, line in enumerate(text.splitlines(), 1)}
    assert read(tmp_path, text, "in.txt") == expected


@pytest.mark.parametrize(
    ("row", "ids", "name"),
    [
        ("{} {}", ["spk1-utt001", "spk1-utt002"], "hyp.txt"),
        ("{} {}", ["1089-134686-0000", "1089-134686-0001"], "hyp.txt"),
        ("{} {}", ["an407-fcaw-b", "cen1-fcaw-b"], "hyp.txt"),
        ("{} {}", ["s1", "s2"], "hyp.txt"),
        ("{} {}", ["u1-1", "u1-2"], "hyp.txt"),
        ("{} {}", ["0009", "0010"], "hyp.txt"),
        ("{} {}", ["7", "a9"], "text"),
        ("{}\t{}", ["7", "9"], "hyp.tsv"),
        ("{}: {}", ["a.wav", "b.wav"], "hyp.txt"),
        ("{}|{}", ["LJ001-0001", "LJ001-0002"], "metadata.csv"),
        ("{1} ({0})", ["an_1", "an_2"], "hyp.txt"),
        ("{1} ({0} -1234)", ["one", "two"], "hyp.trn"),
        (
            '{{"audio_filepath": "{}", "text": "truth", "pred_text": "{}"}}',
            ["a.wav", "b.wav"],
            "manifest.json",
        ),
    ],
)
def test_sentences_with_ids(tmp_path, row, ids, name):
    text = "".join(row.format(id, words) + "\n" for id, words in zip(ids, SAID))
    assert read(tmp_path, text, name) == {id: {words: 0} for id, words in zip(ids, SAID)}


def test_kaldis_transcripts_of_integers(tmp_path):
    assert read(tmp_path, "one 1 3\ntwo\n", symbols=WORDS) == {"one": {"a tea": 0}, "two": {"": 0}}
    (lattice,) = read_lattices(f"ark:{saved(tmp_path, 'one a tea')}")
    assert (lattice.id, lattice.words) == ("one", ["a", "tea"])


def test_an_id_that_the_grammar_knows_is_suspected(tmp_path):
    first, _ = utterances([saved(tmp_path, "a1 please\na2 please\n")])
    with pytest.warns(InputWarning, match="--format text"):
        first.load(frozenset({"a1", "please"}))


@pytest.mark.parametrize(
    "text",
    [
        "[00:00:00.000 --> 00:00:01.600]   {}\n[00:00:04.200 --> 00:00:05.900]   {}\n",
        "Language: en\n[00:00.000 --> 00:01.600] {}\n[00:04.200 --> 00:05.900] [SPEAKER_01]: {}\n",
        "[0.00s -> 1.60s]  {}\n[4.20s -> 5.90s]  {}\n",
        "00:00:01 {}\n00:00:04 {}\n",
        "0.00-1.60: {}\n4.20-5.90: {}\n",
        "[2024-01-02 10:00:01] {}\n[2024-01-02 10:00:04] {}\n",
        "[00:01] {}\n[00:04] {}\n",
        "<|0.00|> {}<|1.60|>\n<|4.20|> {}<|5.90|>\n",
        "0.000000\t1.600000\t{}\n4.200000\t5.900000\t{}\n",
        "1\n00:00:00,000 --> 00:00:01,600\n<i>{}</i>\n\n2\n00:00:04,200 --> 00:00:05,900\n{}\n",
        "WEBVTT\n\nNOTE x\n\n00:00.000 --> 00:01.600 align:start\n{}\n\n00:04.200 --> 00:05.900\n{}\n\n",
        "start\tend\ttext\n0\t1600\t{}\n4200\t5900\t{}\n",
        'start,end,text\n0,1600," {}"\n4200,5900," {}"\n',
        "path,sentence\na.mp3,{}\nb.mp3,{}\n",
        ";; words\nu 1 0.0 0.5 next 0.9\nu 1 0.5 0.5 slide 1\nv A 0.1 0.2 go\nv A 0.4 0.2 back\n",
        '{{"text": "all", "segments": [{{"id": 0, "start": 0, "text": " {}"}}, {{"id": 1, "text": " {}"}}]}}',
        '{{"result": {{"language": "en"}}, "transcription": [{{"text": " {}"}}, {{"text": " {}"}}]}}',
        '{{\n"partial": "ne"\n}}\n{{\n"text": "{}"\n}}\n{{\n"text": "{}"\n}}',
        '{{"results":[{{"alternatives":[{{"transcript":"{}"}}]}},{{"alternatives":[{{"transcript":"{}"}}]}}]}}',
        '[{{"text": "{}", "chunks": []}}, {{"RecognitionStatus": "Success", "DisplayText": "{}"}}]',
        '["{}", "{}"]',
    ],
)
@pytest.mark.filterwarnings("ignore:.*lines with no time")
def test_only_the_words_are_words(tmp_path, text):
    assert list(read(tmp_path, text.format(*SAID)).values()) == [{words: 0} for words in SAID]


def test_vosks_confidence_is_a_log_and_azures_a_probability(tmp_path):
    timed = [{"word": "on", "start": 0.3, "end": 0.6}]
    vosk = {"alternatives": [{"confidence": 0.5, "text": "on", "result": timed}]}
    lattice = read_one(tmp_path, json.dumps(vosk, indent=1))
    assert (strings(lattice), spans(lattice)) == ({"on": 0.5}, {"on": (0.3, 0.6)})
    best = [
        {"Confidence": p, "Lexical": words, "Display": "3."} for p, words in ((0.5, "three"), (0.25, "tree"))
    ]
    azure = json.dumps({"Id": "5e", "RecognitionStatus": "Success", "DisplayText": "3.", "NBest": best})
    assert read(tmp_path, azure, "a.json") == {"a": approx({"three": math.log(0.5), "tree": math.log(0.25)})}


def test_alternatives_with_no_score_rank_below_the_first(tmp_path):
    google = {"results": [{"alternatives": [{"transcript": "a", "confidence": 0.8}, {"transcript": "b"}]}]}
    with pytest.warns(InputWarning, match="half as likely"):
        assert strings(read_one(tmp_path, json.dumps(google))) == approx(
            {"a": math.log(0.8), "b": math.log(0.4)}
        )


def test_a_ctm_keeps_its_times(tmp_path):
    lattice = read_one(tmp_path, "u 1 0.50 0.25 go\nu 1 1.00 0.50 back\n")
    assert spans(lattice) == {"go": (0.5, 0.75), "back": (1, 1.5)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"model": "base", "beam": 5}', "JSON with the keys 'model, beam'"),
        ('{"text": "a"}\n{"text": "b"}\n{"text": \n', "sample:3: not valid JSON"),
        ('{\n"text": "a",\n"segments": [\n', "sample:4: not valid JSON"),
        ("[" * 2 + '{"results":' * 5000, "not valid JSON"),
        ("{'text': ' Stop.', 'segments': []}", "looks like a Python"),
        ("[('stop', -1.5), ('shop', -2.5)]", "looks like a Python"),
        ('#!MLF!#\n"*/u.rec"\n0 100000 stop -1.5\n.\n', "master label file"),
        ("0.0 1.2 go on\n1.2 2.4 stop\n".replace(" ", "  "), "timed labels"),
        ('<result lang="en">\n<text>stop</text>\n</result>\n', "XML"),
        ('File type = "ooTextFile"\nObject class = "TextGrid"\n', "TextGrid"),
        ("-0.1 -2.5 -3.5 -9.0\n-0.2 -2.5 -3.5 -9.0\n", "matrix of numbers"),
        ("rec A anna 0.00 1.50 <o> stop it\n", "STM"),
        ("anna\tstop it\tkitchen\nbert\tgo on\thall\n", "columns have no names"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:1\nsize 9\n", "LFS"),
        ("0 ||| stop\n", "expected id ||| words"),
    ],
)
def test_what_is_structured_is_never_read_as_sentences(tmp_path, text, message):
    with pytest.raises(InputError, match=message.replace("|", r"\|")):
        read(tmp_path, text)
    assert len(read(tmp_path, text, format="text")) == len(text.splitlines())


def test_in_a_folder_transcripts_give_way_to_lattices(tmp_path):
    saved(tmp_path, '{"text": "stop"}', "a.json")
    saved(tmp_path, "<html><body>Notes</body></html>", "notes.html")
    saved(tmp_path, "beam: 5\n", "config.yaml")
    with pytest.warns(InputWarning, match="notes.html: skipped: this looks like XML"):
        assert [each.id for each in read_lattices(tmp_path)] == ["a"]
    saved(tmp_path, "I=0 W=go\n", "b.slf")
    with pytest.warns(InputWarning, match="skipped"):
        assert [each.id for each in read_lattices(tmp_path)] == ["b"]
