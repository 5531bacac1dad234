"""The example recording through real models, which are downloaded. Skipped without the speech extra."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import records, run

from lattice_earley import Grammar, Guide, GuideLogitsProcessor, InputError, Parser, SpeechModel, recognize

soundfile, _, torch, transformers = map(pytest.importorskip, ("soundfile", "soxr", "torch", "transformers"))

EXAMPLES = Path(__file__).parents[2] / "examples"
GRAMMAR, RECORDING = EXAMPLES / "orders.jsgf", EXAMPLES / "order.wav"
WHISPER, CTC = "openai/whisper-tiny", "facebook/wav2vec2-base-960h"
SAID = ["can", "i", "get", "a", "twelve", "ounce", "latte", "with", "oat", "milk"]
PARSER = Parser(Grammar.load(GRAMMAR))
SAMPLES, RATE = soundfile.read(RECORDING, dtype="float32")


def reachable(name):
    """A machine with the extra may still have no network."""
    from huggingface_hub import hf_hub_download

    try:
        hf_hub_download(name, "config.json")
    except OSError:
        pytest.skip(f"{name} cannot be downloaded")
    return name


@pytest.fixture(scope="module")
def whisper():
    return SpeechModel(reachable(WHISPER), device="cpu")


@pytest.mark.parametrize("name", [WHISPER, CTC])
def test_from_a_recording_to_slots(name):
    (record,) = records(
        GRAMMAR, RECORDING, "--model", reachable(name), "--slots=size,drink", "--nbest=3", "--reject-above=4"
    )
    best, *others = record["hypotheses"]
    assert (record["id"], best["words"], len(others)) == ("order", SAID, 2)
    assert best["slots"] == {"size": "twelve ounce", "drink": "latte"}
    assert name == CTC or not record["exact"]


def test_other_speech_is_rejected(whisper):
    parser = Parser(Grammar.load(EXAMPLES / "english.pcfg"))
    assert recognize(parser, whisper.listen(SAMPLES, parser, rate=RATE), reject_above=4).status == "no-parse"


def test_whisper_refuses_what_it_would_cut_and_a_language_that_it_lacks(whisper):
    with pytest.raises(InputError, match=r"lasts 31\.0 s"):
        whisper.listen(np.zeros(31 * RATE), PARSER, rate=RATE)
    with pytest.raises(InputError, match="no language xx"):
        whisper.prepare(Parser(PARSER.grammar, language="xx"))


def test_the_decoder_and_the_logits_processor_agree_with_transformers():
    from lattice_earley.models.whisper import Decoder

    network = transformers.WhisperForConditionalGeneration.from_pretrained(reachable(WHISPER))
    processor = transformers.AutoProcessor.from_pretrained(WHISPER)
    features = processor(SAMPLES, sampling_rate=RATE, return_tensors="pt").input_features
    prompt = [50258, 50259, 50359, 50363]
    with torch.inference_mode():
        encoded = network.model.encoder(features)
        decoder = Decoder(network, encoded.last_hidden_state)
        decoder.begin(prompt)
        decoder.step([0, 0], [1664, 286])
        for row, tokens in zip(decoder.step([1, 0, 1], [5, 6, 7]), ([286, 5], [1664, 6], [286, 7])):
            logits = network(
                encoder_outputs=encoded, decoder_input_ids=torch.tensor([prompt + tokens])
            ).logits
            np.testing.assert_allclose(row, logits[0, -1].log_softmax(-1), atol=1e-3)
    guide = Guide.from_tokenizer(PARSER, processor.tokenizer)
    guided = [GuideLogitsProcessor(guide, processor.tokenizer.eos_token_id)]
    texts = network.generate(features.repeat(2, 1, 1), language="en", num_beams=2, logits_processor=guided)
    assert [guide.after(tokens).hypothesis().words for tokens in texts] == [SAID, SAID]


def test_long_speech_keeps_every_frame_of_a_ctc_model(monkeypatch):
    from lattice_earley.models import ctc

    model = SpeechModel(reachable(CTC), device="cpu")
    twice = np.tile(SAMPLES[: len(SAMPLES) // 320 * 320], 2)
    whole = model.listen(twice, PARSER, rate=RATE)
    monkeypatch.setattr(ctc, "WINDOW_SECONDS", 4.0)
    joined = model.listen(twice, PARSER, rate=RATE)
    assert (joined.n_frames, joined.frame_shift) == (whole.n_frames, 0.02)
    assert (joined.best_path == whole.best_path).mean() > 0.9
    assert model.listen(np.zeros(3), PARSER, rate=RATE).n_frames > 0


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("base", "did you mean openai/whisper-base?"),
        ("./nowhere/at/all", "no such folder"),
        ("empty", "no config.json"),
        ("text", "this is GPT2LMHeadModel; take Whisper or a CTC model"),
        ("text/config.json", "this is a file"),
        ("bare", "it needs a configuration, weights"),
    ],
)
def test_an_unusable_model_gets_a_remedy(tmp_path, monkeypatch, name, remedy):
    monkeypatch.chdir(tmp_path)
    configs = {
        "text": {"model_type": "gpt2", "architectures": ["GPT2LMHeadModel"]},
        "bare": {"model_type": "whisper"},
    }
    Path("empty").mkdir()
    for folder, config in configs.items():
        Path(folder).mkdir()
        Path(folder, "config.json").write_text(json.dumps(config))
    assert remedy in run("parse", GRAMMAR, RECORDING, "--model", name, status=2).stderr
