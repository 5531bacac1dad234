"""Decode WAV files with PocketSphinx, writing a lattice for each and printing the first pass's words.

pip install pocketsphinx
python examples/recognize.py lattices/ audio/*.wav > first_pass.txt
"""

import sys
import wave
from pathlib import Path

from pocketsphinx import Decoder


def main(folder, recordings):
    folder.mkdir(exist_ok=True)
    # A lighter language model than the default keeps unusual words in the lattice.
    decoder = Decoder(samprate=16_000, lw=4.5, fwdflatlw=5.5, loglevel="ERROR")
    for path in recordings:
        with wave.open(str(path)) as audio:
            if (audio.getnchannels(), audio.getsampwidth(), audio.getframerate()) != (1, 2, 16_000):
                sys.exit(f"{path} must be mono, 16-bit and 16 kHz")
            samples = audio.readframes(audio.getnframes())
        decoder.start_utt()
        decoder.process_raw(samples, full_utt=True)
        decoder.end_utt()
        best, lattice = decoder.hyp(), decoder.get_lattice()
        print(path.stem, best.hypstr if best else "")
        if lattice is not None:
            lattice.write_htk(str(folder / f"{path.stem}.slf"))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), map(Path, sys.argv[2:]))
