"""Recordings on the command line, as far as that needs no model."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import run

from lattice_earley import InputError, Lattice
from lattice_earley.models import extra, speech_model

EXAMPLES = Path(__file__).parents[2] / "examples"
GRAMMAR, RECORDING = EXAMPLES / "orders.jsgf", EXAMPLES / "order.wav"


def test_a_recording_needs_a_model():
    assert "--model NAME" in run("parse", GRAMMAR, RECORDING, status=1).stderr
    assert "--beam-width needs --model" in run("parse", GRAMMAR, RECORDING, "--beam-width=2", status=2).stderr


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    assert 'pip install ".[speech]"' in run("parse", GRAMMAR, RECORDING, "--model=x/y", status=2).stderr


def test_the_public_names_import_no_torch():
    code = "import sys; from lattice_earley import *; assert not {'torch', 'transformers'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def heard(monkeypatch, tmp_path):
    """The recordings that a stand-in for a model was given. It fails on the one named `b`."""
    sources = []

    def listen(data, source, **_):
        sources.append(Path(source).stem)
        if sources[-1] == "b":
            raise InputError("too long", source)
        return Lattice.from_words(["give", "me", "a", "tea"])

    model = SimpleNamespace(prepare=lambda parser: None, is_guided=True, listen=listen)
    monkeypatch.setattr(speech_model, "SpeechModel", lambda name, device: model)
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name in "abc":
        Path(f"in/{name}.wav").write_bytes(RECORDING.read_bytes() + name.encode())
    return sources


def test_a_bad_recording_costs_only_itself_and_resuming_hears_only_the_rest(heard):
    result = run("parse", GRAMMAR, "in", "--model=m", status=1)
    assert result.stdout.splitlines() == ["a give me a tea", "b", "c give me a tea"]
    assert "error: b: in/b.wav: too long" in result.stderr
    Path("out").write_text("a give me a tea\nb\n")
    run("parse", GRAMMAR, "in", "--model=m", "-o", "out", "--resume", status=1)
    assert heard == ["a", "b", "c", "b", "c"] and Path("out").read_text() == result.stdout


def test_tune_hears_each_recording_once(heard):
    Path("references").write_text("a give me a tea\nc give me a latte\n")
    run("tune", GRAMMAR, "in", "--model=m", "--references=references")
    assert heard == ["a", "c"]


def test_a_model_with_nothing_to_hear_is_warned_of(heard):
    assert (
        "no input is a recording" in run("parse", GRAMMAR, "-", "--model=m", stdin="give me a tea\n").stderr
    )
