"""Matrices, as arrays and in each format of file."""

import gzip
import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_earley import Emissions, InputError, InputWarning, Tokens, read_inputs

TOKENS = Tokens(["<pad>", "|", "A", "B"])
LOGITS = np.random.default_rng(0).normal(size=(9, 4)) * 3
EXPECTED = LOGITS - np.logaddexp.reduce(LOGITS, axis=1, keepdims=True)


def read(path):
    return {id: each.log_probs for id, each in read_inputs(path, tokens=TOKENS)}


def assert_holds(path, expected, tolerance=1e-6):
    found = read(path)
    assert list(found) == list(expected)
    for name, matrix in expected.items():
        np.testing.assert_allclose(found[name], matrix, atol=tolerance)


def safetensors(**tensors):
    header, data = {"__metadata__": {"format": "pt"}}, b""
    for name, (kind, values) in tensors.items():
        header[name] = {
            "dtype": kind,
            "shape": values.shape,
            "data_offsets": [len(data), len(data) + values.nbytes],
        }
        data += values.tobytes()
    text = json.dumps(header).encode()
    return struct.pack("<Q", len(text)) + text + data


def kaldi_binary(key, values):
    kind = b"FM " if values.itemsize == 4 else b"DM "
    return key + b"\0B" + kind + struct.pack("<bibi", 4, len(values), 4, values.shape[1]) + values.tobytes()


def kaldi_text(key, values):
    return f"{key}  [\n" + "\n".join("  " + " ".join(map(str, row)) for row in values.tolist()) + " ]\n"


@pytest.mark.parametrize(
    "scores",
    [
        LOGITS + 50,
        EXPECTED,
        np.exp(EXPECTED),
        LOGITS.T,
        np.exp(EXPECTED).T,
        LOGITS[None],
        LOGITS[:, None],
        LOGITS.tolist(),
    ],
)
def test_every_form_gives_the_same_rows(scores):
    np.testing.assert_allclose(Emissions(scores, TOKENS).log_probs, EXPECTED, atol=1e-12)


def test_a_square_matrix_is_turned_only_if_its_columns_sum_to_one():
    for scores in (LOGITS[:4], EXPECTED[:4], EXPECTED[:4].T):
        np.testing.assert_allclose(Emissions(scores, TOKENS).log_probs, EXPECTED[:4], atol=1e-12)


def test_a_torch_tensor():
    class Tensor:
        """What the product uses of one, so that the test needs no torch."""

        detach = cpu = float = lambda self: self
        is_floating_point, element_size, numpy = (lambda self: True), (lambda self: 2), (lambda self: LOGITS)

    np.testing.assert_allclose(Emissions(Tensor(), TOKENS).log_probs, EXPECTED)


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (np.where(np.arange(9)[:, None] == 5, [0, np.nan, 0, 0], LOGITS), "frame 5 holds NaN.*float32"),
        (np.full((1, 4), np.inf), "frame 0 holds infinity"),
        (np.vstack([np.exp(EXPECTED), np.zeros(4)]), "frame 9 gives every token probability 0"),
        (np.zeros((9, 7)), "7 columns and the table has 4 tokens; give --tokens"),
        (np.zeros((9, 5)), "--blank 4"),
        (np.full((4, 10), 0.1), "10 columns"),
        (np.zeros(4), "frames by tokens"),
        (np.zeros((2, 9, 4)), "one matrix at a time"),
        ([[0, 0, 0, 0], [0]], "same number of tokens"),
        (np.full((9, 4), "a"), "real numbers"),
    ],
)
def test_a_matrix_that_cannot_be_right_gets_a_remedy(scores, message):
    with pytest.raises(InputError, match=message):
        Emissions(scores, TOKENS)


def test_a_blank_that_is_never_likely_is_doubted():
    with pytest.warns(InputWarning, match="'<s>' mostly is.*--blank"):
        Emissions(9.0 * np.eye(3)[[0] * 45 + [2] * 5], ["<s>", "<pad>", "A"])


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.b.npy", np.asfortranarray(LOGITS.astype(">f4")))
    (tmp_path / "c.npy.gz").write_bytes(gzip.compress((tmp_path / "a.b.npy").read_bytes()))
    padded = np.stack([LOGITS, np.vstack([LOGITS[:5], np.zeros((4, 4))])])
    np.save(tmp_path / "d.npy", padded)
    np.savez_compressed(tmp_path / "e.npz", one=LOGITS, two=LOGITS[:2])
    np.savez(tmp_path / "f.npz", logits=np.stack([LOGITS, LOGITS]), lengths=[9, 3], mask=np.ones(2))
    np.savez(tmp_path / "g.npz", LOGITS)
    (tmp_path / "vocab.json").write_text('{"<pad>": 0}')
    lengths = {"a.b": 9, "c": 9, "d-1": 9, "d-2": 5, "one": 9, "two": 2, "f-1": 9, "f-2": 3, "g": 9}
    assert_holds(tmp_path, {name: EXPECTED[:length] for name, length in lengths.items()})


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([LOGITS, LOGITS[:2]], object))
    with pytest.raises(InputError, match="never loaded"):
        read(tmp_path / "a.npy")


def test_safetensors(tmp_path):
    halves = (LOGITS.astype("<f4").view("<u4") >> 16).astype("<u2")
    (tmp_path / "a.safetensors").write_bytes(safetensors(u1=("F64", LOGITS), u2=("BF16", halves)))
    assert_holds(tmp_path / "a.safetensors", {"u1": EXPECTED, "u2": EXPECTED}, 0.1)
    pytest.importorskip("safetensors.numpy").save_file({"logits": LOGITS}, tmp_path / "b.safetensors")
    assert_holds(tmp_path / "b.safetensors", {"b": EXPECTED})


def test_kaldi_archives_and_scripts(tmp_path):
    first = kaldi_binary(b"u1 ", LOGITS.astype("<f4"))
    (tmp_path / "a.ark").write_bytes(first + kaldi_binary(b"u2 ", LOGITS[:3]))
    (tmp_path / "b.txt").write_text(kaldi_text("u1", LOGITS) + kaldi_text("u2", LOGITS[:3]))
    (tmp_path / "a.scp").write_text(f"u1 a.ark:3\nu2 a.ark:{len(first) + 3}\n")
    for name in ("a.ark", "b.txt", "a.scp"):
        assert_holds(tmp_path / name, {"u1": EXPECTED, "u2": EXPECTED[:3]})
    (tmp_path / "c.mat").write_bytes(kaldi_binary(b"", LOGITS))
    assert_holds(tmp_path / "c.mat", {"c": EXPECTED})


@pytest.mark.skipif(not shutil.which("copy-feats"), reason="Kaldi is absent")
@pytest.mark.parametrize("method", [2, 3, 5])
def test_compressed_matrices_are_what_kaldi_makes_of_them(tmp_path, method):
    (tmp_path / "a.txt").write_text(kaldi_text("u", LOGITS))
    options = ["--compress=true", f"--compression-method={method}"]
    for call in ([*options, "ark:a.txt", "ark:b.ark"], ["ark:b.ark", "ark:c.ark"]):
        subprocess.run(["copy-feats", *call], cwd=tmp_path, check=True, capture_output=True)
    assert b"\0BCM" in (tmp_path / "b.ark").read_bytes()
    assert_holds(tmp_path / "b.ark", read(tmp_path / "c.ark"), 1e-4)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    np.save(folder / "a.npy", np.stack([LOGITS[:2]] * 2))
    np.savez_compressed(folder / "a.npz", logits=LOGITS[:2])
    compressed = b"u \0BCM " + struct.pack("<ffii", -5, 10, 2, 4) + bytes(range(40))
    files = [(folder / name).read_bytes() for name in ("a.npy", "a.npz")]
    others = (
        safetensors(u=("F64", LOGITS[:2])),
        kaldi_binary(b"u ", LOGITS[:2]),
        kaldi_text("u", LOGITS[:2]).encode(),
    )
    return folder / "damaged", [*files, *others, compressed]


@pytest.mark.filterwarnings("ignore::lattice_earley.InputWarning")
@given(st.randoms(use_true_random=True))
def test_damage_gives_no_other_error(samples, random):
    path, files = samples
    for data in map(bytearray, files):
        at = random.randrange(len(data))
        data[at : at + random.choice([1, 1, len(data)])] = random.randbytes(random.choice([0, 1, 1]))
        path.write_bytes(data)
        try:
            list(read_inputs(path, tokens=TOKENS))
        except InputError as error:
            assert path.name in str(error)
