"""From a recording to something that a parser takes."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from lattice_earley.formats.opener import open_stream
from lattice_earley.guide.guide import language_of
from lattice_earley.guide.search import BEAM_WIDTH
from lattice_earley.models.audio import Samples, as_samples, read_samples
from lattice_earley.models.extra import require

if TYPE_CHECKING:
    from lattice_earley.lattice.emissions import Emissions
    from lattice_earley.lattice.lattice import Lattice
    from lattice_earley.parser import Parser


class SpeechModel:
    """Whisper or a CTC model, by its Hugging Face name or folder. It is downloaded if need be.

    `device` is torch's name for one, by default a GPU if there is any. Raises InputError for a model that
    cannot be had or used, and ModuleNotFoundError without the `speech` extra.
    """

    def __init__(self, name: str | os.PathLike[str], *, device: str | None = None) -> None:
        require("torch", "transformers", "soundfile", "soxr")
        from lattice_earley.models.ctc import Ctc
        from lattice_earley.models.loading import choose_device, load
        from lattice_earley.models.whisper import Whisper

        self.name = os.fspath(name)
        network, extractor, tokenizer = load(self.name, choose_device(device))
        self.is_guided: bool = network.config.model_type == "whisper"
        """True for Whisper, whose output depends on the grammar."""
        self._rate: int = extractor.sampling_rate
        self._model: Any = (Whisper if self.is_guided else Ctc)(network, extractor, tokenizer, self.name)

    def prepare(self, parser: Parser) -> None:
        """Build the guide ahead of the first recording. Raises InputError for an unknown language."""
        if self.is_guided:
            self._model.prompt(language_of(parser))
            self._model.guide(parser)

    def listen(
        self,
        recording: Any,
        parser: Parser,
        *,
        rate: float | None = None,
        nbest: int = 1,
        beam_width: int = BEAM_WIDTH,
        source: str | None = None,
    ) -> Lattice | Emissions:
        """What the model hears, for `recognize` or `Parser.parse`.

        A recording is a file's name, a file's bytes, or an array of samples with its `rate`. A CTC model
        gives its emissions. Whisper is decoded under the parser's grammar, language and scales, and gives
        a lattice of the sentences found, at least `nbest` where it can, and of its own transcript.
        """
        if nbest < 1 or beam_width < 1:
            raise ValueError("nbest and beam_width must be positive")
        if isinstance(recording, str | os.PathLike):
            stream = open_stream(recording)
            recording, source = bytes(stream.read_all()), source or stream.source
        samples = self._samples(recording, rate, source)
        if not self.is_guided:
            return self._model.emissions(samples, source)
        return self._model.decode(self._model.encode(samples, source), parser, beam_width, nbest)

    def _samples(self, recording: Any, rate: float | None, source: str | None) -> Samples:
        if isinstance(recording, bytes | bytearray | memoryview):
            if rate is not None:
                raise ValueError("a file states its own rate; for raw samples, give an array")
            return read_samples(bytes(recording), self._rate, source)
        if rate is None:
            raise ValueError("an array of samples needs its rate, such as rate=16000")
        return as_samples(recording, rate, self._rate, source)

    def __repr__(self) -> str:
        return f"<SpeechModel {self.name}>"
