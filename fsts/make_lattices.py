"""Remake this folder: synthesise each sentence, recognise it, and write its lattice in SLF and OpenFst form.

pip install . piper-tts huggingface_hub pocketsphinx
python fsts/make_lattices.py
"""

from pathlib import Path

import numpy as np
import pynini
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from pocketsphinx import Decoder
from scipy.signal import resample_poly

from lattice_earley import Scales, read_lattices

HERE = Path(__file__).parent
VOICE = "en/en_US/john/medium/en_US-john-medium.onnx"
SAMPLE_RATE = 16_000
# A light language model keeps unusual words in the lattice; narrow beams keep the files small.
SETTINGS = {"lw": 4.5, "fwdflatlw": 5.5, "fwdflatwbeam": 1e-20, "fwdflatbeam": 1e-55}


def load_voice():
    model, config = (hf_hub_download("rhasspy/piper-voices", VOICE + end) for end in ("", ".json"))
    return PiperVoice.load(model, config)


def synthesise(voice, sentence):
    """16-bit samples, with a little silence at each end. Without its noise the voice is repeatable."""
    chunks = voice.synthesize(sentence + ".", SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0))
    audio = np.concatenate([chunk.audio_float_array for chunk in chunks])
    audio = np.pad(resample_poly(audio, SAMPLE_RATE, voice.config.sample_rate), SAMPLE_RATE // 5)
    hiss = np.random.default_rng(0).normal(0, 0.002, len(audio))
    return ((audio + hiss) * 20_000).astype(np.int16).tobytes()


def recognise(samples, path):
    """Write the lattice and return the first pass's words, under the general English model."""
    decoder = Decoder(samprate=SAMPLE_RATE, loglevel="ERROR", **SETTINGS)
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()
    first_pass = decoder.hyp().hypstr
    decoder.get_lattice().write_htk(str(path))
    return first_pass


def write_openfst(lattices, folder):
    """Acceptors over one symbol table, whose costs are the negated scores at the default scales."""
    symbols = pynini.SymbolTable("words")
    for word in ["<eps>", *sorted({word for lattice in lattices for word in lattice.words})]:
        symbols.add_symbol(word)
    symbols.write_text(str(folder / "words.txt"))
    for lattice in lattices:
        fst = pynini.Fst()
        fst.add_states(lattice.n_states)
        fst.set_start(lattice.start)
        fst.set_final(lattice.end)
        scores = lattice.arc_scores(lattice.resolve(Scales()))
        for source, target, label, score in zip(lattice.sources, lattice.targets, lattice.labels, scores):
            key = symbols.find(lattice.words[label]) if label >= 0 else 0
            fst.add_arc(source, pynini.Arc(key, key, -score, target))
        fst.connect().topsort()
        fst.set_input_symbols(symbols).set_output_symbols(symbols)
        fst.write(str(folder / f"{lattice.id}.fst"))
        (folder / f"{lattice.id}.fst.txt").write_text(fst.print())


def main():
    voice = load_voice()
    for name in ("lattices", "openfst"):
        (HERE / name).mkdir(exist_ok=True)
    with open(HERE / "first_pass.txt", "w") as first_pass:
        for line in (HERE / "references.txt").read_text().splitlines():
            name, sentence = line.split(None, 1)
            print(
                name, recognise(synthesise(voice, sentence), HERE / f"lattices/{name}.slf"), file=first_pass
            )
    write_openfst(list(read_lattices(HERE / "lattices")), HERE / "openfst")


if __name__ == "__main__":
    main()
