"""Token tables, as each producer writes them."""

import json
import pickle
import struct

import numpy as np
import pytest

from lattice_earley import Emissions, InputError, Tokens


def load(tmp_path, name, content, **options):
    data = content if isinstance(content, bytes) else content.encode()
    (tmp_path / name).write_bytes(data)
    return Tokens.load(tmp_path / name, **options)


def sentencepiece_model(pieces):
    def field(number, data):
        return bytes([number << 3 | 2, len(data)]) + data

    entries = (
        field(1, text.encode()) + b"\x15" + struct.pack("<f", -1) + bytes([24, kind]) for text, kind in pieces
    )
    return b"".join(field(1, entry) for entry in entries) + field(2, b"trainer")


UNIGRAM = {"model": {"vocab": [["<unk>", 0], ["▁a", -1], ["b", -2]]}}
ADDED = {"added_tokens": [{"id": 3, "content": "<pad>", "special": True}]}


@pytest.mark.parametrize(
    ("name", "content", "width", "blank", "path", "words"),
    [
        ("vocab.json", '{"B": 3, "|": 0, "A": 1, "[PAD]": 2}', 4, 2, [1, 2, 1, 0, 3], ["AA", "B"]),
        ("vocab.json", '\ufeff{"0": "_", "1": " ", "2": "a", "3": "|"}', 4, 0, [2, 3, 1, 2], ["a|", "a"]),
        ("vocab.json", '{"eng": {"<pad>": 0, "|": 1, "a": 2}}', 3, 0, [2, 1, 2], ["a", "a"]),
        ("labels.json", '["", "a", "<space>"]', 3, 0, [1, 2, 1], ["a", "a"]),
        ("config.json", '{"rate": 16000, "labels": [" ", "a", "-"]}', 4, 3, [1, 2, 0, 1], ["a-", "a"]),
        ("tokenizer.json", json.dumps(UNIGRAM | ADDED), 4, 3, [1, 2, 3, 2, 1], ["abb", "a"]),
        ("tokenizer.json", json.dumps(UNIGRAM), 4, 3, [1, 0, 2], ["ab"]),
        (
            "tokenizer.json",
            '{"model": {"vocab": {"<blk>": 0, "Ġa": 1, "Ã©": 2}}}',
            3,
            0,
            [1, 2, 1],
            ["aé", "a"],
        ),
        ("tokens.txt", "<blk> 0\r\n▁a 2\r\n 1\r\nb 3\r\n#0 4\r\n#1 5\r\n", 4, 0, [2, 3, 1, 3], ["ab", "b"]),
        ("tokens.txt", "<blk> 0\n1\n7 2\n", 3, 0, [2, 1, 2], ["7", "7"]),
        ("tokens.txt", "<eps> 0\n<blk> 1\na 2\n<space> 3\n#0 4\n", 3, 0, [1, 2, 1], ["a", "a"]),
        ("vocab.txt", "[PAD]\n[UNK]\nab\n##c\n", 4, 0, [2, 3, 2], ["abc", "ab"]),
        ("bpe.vocab", "<unk>\t0\n▁a\t-0\n<0xC3>\t0\n<0xA9>\t-2.5\n", 5, 4, [1, 2, 3], ["aé"]),
        (
            "bpe.model",
            sentencepiece_model([("<unk>", 2), ("▁a", 1), ("b", 1), ("c", 3)]),
            5,
            4,
            [1, 3, 2],
            ["ab"],
        ),
        ("tokens.txt", "<blk>\n开\n灯\n", 3, 0, [1, 2], ["开灯"]),
    ],
)
def test_each_producers_table(tmp_path, name, content, width, blank, path, words):
    tokens = pickle.loads(pickle.dumps(load(tmp_path, name, content)))
    emissions = Emissions(9.0 * np.eye(width)[path], tokens)
    assert (emissions.tokens.blank, emissions.best_words) == (blank, words)


def test_a_real_sentencepiece_model(tmp_path):
    sentencepiece = pytest.importorskip("sentencepiece")
    lines, prefix = ["a large latte", "a small mocha with milk"] * 5, str(tmp_path / "bpe")
    options = {"vocab_size": 290, "model_type": "bpe", "byte_fallback": True, "minloglevel": 2}
    sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(lines), model_prefix=prefix, **options)
    model = sentencepiece.SentencePieceProcessor(prefix + ".model")
    tokens = Tokens.load(prefix + ".model")
    assert tokens.names == Tokens.load(prefix + ".vocab").names == tuple(map(model.id_to_piece, range(290)))
    path = [column for token in model.encode("a café latte") for column in (token, 290)]
    assert tokens.fitted(291).decode(path) == ["a", "café", "latte"]


def test_a_models_folder_names_the_blank_the_separator_and_the_added_tokens(tmp_path):
    config = {"pad_token": {"content": "PAD"}, "word_delimiter_token": "/", "target_lang": "deu"}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(config))
    (tmp_path / "added_tokens.json").write_text('{"</s>": 4, "<s>": 3}')
    (tmp_path / "vocab.json").write_text('{"eng": {"x": 0}, "deu": {"a": 0, "/": 1, "PAD": 2}}')
    tokens = Tokens.load(tmp_path)
    assert tokens.names == ("a", "/", "PAD", "<s>", "</s>") and tokens.blank == 2
    assert tokens.decode([0, 1, 0]) == tokens.fitted(3).decode([0, 1, 0]) == ["a", "a"]
    assert Tokens.load(tmp_path, language="eng").names == ("x",)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("vocab.json", '{"a": 0,\n "b": }', "vocab.json:2: not valid JSON"),
        ("vocab.json", '{"a": 0, "b": 2}', "no token has column 1"),
        ("vocab.json", '{"a": 0, "b": 0}', "column 0 is both 'a' and 'b'"),
        ("vocab.json", '{"a": 0, "b": 1.5}', "the column of 'b'"),
        ("vocab.json", "[1, 2]", "a list of strings"),
        ("vocab.json", '{"eng": {"a": 0}, "deu": {"a": 0}}', "--tokens FILE:LANGUAGE"),
        ("config.json", '{"model_type": "wav2vec2", "layers": 12}', "vocab.json or tokenizer.json"),
        ("tokens.txt", "a 0\nb 1\nc two\n", "tokens.txt:3: expected a token and its column"),
        ("tokens.txt", "\n", "empty"),
        ("bpe.model", sentencepiece_model([("<unk>", 2), ("▁a", 1)])[:-12], "cut short"),
    ],
)
def test_a_bad_table_is_named_with_its_fault(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, name, content)


@pytest.mark.parametrize("names", [["a", "b", "|"], ["-", "a", "_"]])
def test_an_unclear_blank_must_be_given(names):
    with pytest.raises(InputError, match="--blank TOKEN"):
        Emissions(np.zeros((2, 3)), names)
    assert (
        Tokens(names, blank=names[2]).blank
        == Tokens(names, blank=-1).blank
        == Tokens(names, blank="2").blank
        == 2
    )
    with pytest.raises(InputError, match="neither a token nor a column"):
        Emissions(np.zeros((2, 3)), Tokens(names, blank="<pad>"))
