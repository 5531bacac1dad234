"""Damaged files give a lattice that can be used, or an InputError that names the file; nothing else."""

import gzip
import random
import re
import struct
import warnings

import numpy as np
import pytest
from hypothesis import settings
from lattice_files import FST_MAGIC, TEXTS, WORDS, kaldi_binary, read_one, sausage_binary, saved, string

from lattice_earley import InputError, Lattice
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.inputs.utterances import utterances
from lattice_earley.formats.writing.lattice_writer import LatticeWriter

_TOKENS = [
    b"",
    b"-1",
    b"0",
    b"nan",
    b"inf",
    b"-inf",
    b"1e308",
    b"9" * 30,
    b"\n",
    b"'",
    b"\\",
    b"~",
    b"\xff",
    b"\0",
]
_TOKENS += [b"\n.\n", b"(", b",", "²".encode(), b" base=0 ", b" L=s ", b"\xc2\xa0", b"\x1c"]
_WORDS = [struct.pack("<i", n) for n in (-1, 0, 1, 3, 2**31 - 1, -(2**31), 0x7F800001, 0x7F800000, -0x800000)]


def _table_fst(layout, body):
    return FST_MAGIC + string(layout) + string("standard") + struct.pack("<iiQqqq", 2, 0, 0, 0, 2, 1) + body


SEEDS = {name: text.encode() for name, text in TEXTS.items()} | {
    "sub-lattice": b"SUBLAT=s\nI=0 W=a t=0\n.\n"
    b"N=2 L=1 start=0\nI=0 L=s\nI=1 W='b c' a=1\nJ=0 S=0 E=1 r=1 n=2\n",
    "backtraces": b"NBestList2.0\n(-3) go ( st: 0.1 et: 0.3 g: -1 a: -2 )\n(-4)\n",
    "headerless": b"-10 -2 2 a b\n-11.5 -1 1 a\n",
    "timed mesh": b"numaligns 1\nalign 0 a 1\ninfo 0 a 0.5 0.25 -1 -1 : :\n",
    "posterior lattice": b"version 2\ninitial 0\nfinal 1\nnode 0 NULL -1 1 1 1\nnode 1 a -1 1\n",
    "transition ids": b"u-1\n0 1 9 1 1,2\n1 0.5,0\n\nu-2\n0 1 9 2\n1\n",
    "sentences": b"a b\n\nc\n",
    "script": b"u nowhere.ark:12\n",
    "compact lattice": kaldi_binary() * 2,
    "lattice": kaldi_binary(arc_type="lattice8"),
    "binary sausage": sausage_binary() * 2,
    "gzip": gzip.compress(kaldi_binary() * 2, mtime=0),
    "const": _table_fst("const", struct.pack("<f4if4iiifi", np.inf, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 2, 1)),
    "compact": _table_fst("compact_acceptor", struct.pack("<3iifiifi", 0, 1, 2, 1, 2, 1, -1, 0, -1)),
    "far": None,
    "k2": b"0 1 7 [ 0 2 ] -3\n0 1 8 [ 3 ] -4\n1 2 -1 [ -1 ] 0\n2\n",
    "posteriors": b"x1scale=2\nI=0\nI=1 p=1\nJ=0 S=0 E=1 W=a p=0.5 x1=0\n",
    "mixed archive": TEXTS["kaldi"].encode() + kaldi_binary() + b"e \n\n",
    "table": b'Title\nid;confidence;text\nu;0,5;"a; b"\nu;0,25;c\n',
    "bare table": b"u\t1\t-1.5\ta b\nu\t2\t-2.5\tc\n",
    "beams": b"a b\t-1.5\nc\t-0.5\n",
    "headed": b"id,text\nu,a b\n",
    "moses": b"0 ||| a b ||| lm= -2 ||| -1.0\n0 ||| c ||| lm= -3 ||| -2.0\n",
    "keyed": b"a b (utt_1)\nc (utt_2)\n",
    "ctm": b"u 1 0.00 0.50 a 0.9\nu 1 0.50 0.50 b\n",
    "subtitles": b"1\n00:00:00,000 --> 00:00:01,600\na\n\n2\n00:00:04,200 --> 00:00:05,900\nb\n",
    "json": b'{"alternatives":[{"confidence":2,"text":"a","result": [{"word":"a","start":0,"end":1}]}]}',
    "json lines": b'{"id": 1, "nbest": [["a", -1], ["b", -2]]}\n{"segments": [{"text": "a"}]}\n',
}


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, length, kind = rng.randrange(len(data) + 1), rng.choice([1, 2, 4, 20]), rng.randrange(7)
        if kind == 0:
            data = data[:at]
        elif kind == 1:
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif kind == 2:
            data = data[:at] + data[at + length :]
        elif kind == 3:
            data = data[:at] + rng.choice(_WORDS) + data[at + 4 :]
        elif kind == 4:
            lines = data.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
            data = b"\n".join(lines)
        elif tokens := list(re.finditer(rb"[\w.-]+", data)):
            token = rng.choice(tokens)
            data = data[: token.start()] + rng.choice(_TOKENS) + data[token.end() :]
    return data


def assert_sound(lattice):
    assert 0 <= lattice.start < lattice.n_states and 0 <= lattice.end < lattice.n_states
    for states in (lattice.sources, lattice.targets):
        assert ((states >= 0) & (states < lattice.n_states)).all()
    assert ((lattice.labels >= -1) & (lattice.labels < len(lattice.words))).all()
    assert (lattice.acoustic < np.inf).all() and (lattice.lm < np.inf).all()
    assert lattice.times is None or (
        len(lattice.times) == lattice.n_states and np.isfinite(lattice.times).all()
    )


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(tmp_path, name):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", InputWarning)
    rng, seed = random.Random(name), SEEDS[name]
    if seed is None:
        with LatticeWriter(tmp_path / "seed.far") as writer:
            writer.write(read_one(tmp_path, TEXTS["slf"]))
        seed = (tmp_path / "seed.far").read_bytes()
    format = next(utterances([saved(tmp_path, seed)])).format or "scp"
    for _ in range(3 * settings().max_examples):
        data = damaged(seed, rng)
        options = ReadOptions(
            rng.choice([None, format.replace("kaldi", "kaldi-nbest")]), rng.choice([None, WORDS])
        )
        try:
            for utterance in utterances([saved(tmp_path, data)], options):
                try:
                    found = utterance.load()
                except InputError as error:
                    assert "sample" in str(error)
                else:
                    if isinstance(found, Lattice):
                        assert_sound(found)
        except Exception as error:
            error.add_note(f"{data!r} with {options}")
            raise
