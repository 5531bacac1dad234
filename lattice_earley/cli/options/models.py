"""The options that let a command take recordings."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from typing import TYPE_CHECKING, Any

import click

from lattice_earley.batch.attempts import Failure, attempt
from lattice_earley.cli.options.groups import flag, option_group
from lattice_earley.core.errors import InputError, InputWarning

if TYPE_CHECKING:
    from lattice_earley.cli.batches import Batch
    from lattice_earley.formats.entries import Entry
    from lattice_earley.formats.inputs.utterances import Utterance
    from lattice_earley.parser import Parser

MAX_WIDTH = 256
_REMEMBERED_BYTES = 1 << 30


def _held(entry: Entry, _: object) -> Any:
    return entry.data


class _Listener:
    """Replaces each recording by what the model hears in it, keeping up to `room` bytes for later passes."""

    def __init__(self, listen: Any, room: int) -> None:
        self._listen, self._room = listen, room
        self._heard: dict[bytes, Any] = {}

    def __call__(self, utterances: Iterable[Utterance]) -> Iterator[Utterance]:
        from lattice_earley.formats.entries import failed
        from lattice_earley.formats.inputs.audio import is_recording

        kinds = set()
        for utterance in utterances:
            kinds.add("audio" if is_recording(utterance.entry) else utterance.format)
            if not is_recording(utterance.entry):
                yield utterance
            elif isinstance(heard := attempt(self._hear, utterance.entry), Failure):
                error = InputError(heard.message.removeprefix(f"{utterance.source}: "), utterance.source)
                yield replace(utterance, entry=failed(utterance.id, error))
            else:
                yield replace(utterance, entry=utterance.entry._replace(read=_held, data=heard))
        if any(kinds) and "audio" not in kinds:
            warnings.warn("--model has no effect, as no input is a recording", InputWarning, stacklevel=2)

    def _hear(self, entry: Entry) -> Any:
        key = sha256(entry.data).digest()
        if (heard := self._heard.get(key)) is None:
            heard = self._listen(entry.data, source=entry.source)
            size = heard.log_probs.nbytes if hasattr(heard, "log_probs") else 100 * heard.n_arcs
            if size <= self._room:
                self._heard[key], self._room = heard, self._room - size
        return heard


@dataclass(frozen=True)
class ModelOptions:
    model: str | None = None
    beam_width: int | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        for name, value in (("--beam-width", self.beam_width), ("--device", self.device)):
            if value is not None and self.model is None:
                raise click.UsageError(f"{name} needs --model")

    def attach(self, batch: Batch, parser: Parser, *, nbest: int = 1, several_passes: bool = False) -> None:
        """Load the model, once and in this process, and have it hear the batch's recordings.

        Hearing is nearly all the work, so the cores go to the model's threads and not to workers.
        """
        if self.model is None:
            return
        from lattice_earley.guide.search import BEAM_WIDTH
        from lattice_earley.models.speech_model import SpeechModel

        try:
            model = SpeechModel(self.model, device=self.device)
            model.prepare(parser)
        except (InputError, ImportError) as error:
            raise click.BadParameter(str(error), param_hint="--model") from None
        if self.beam_width is not None and not model.is_guided:
            raise click.UsageError("--beam-width is for Whisper; --beam prunes a CTC model's output")
        if model.is_guided and nbest > MAX_WIDTH:
            message = (
                f"Whisper's beam holds at most {MAX_WIDTH} texts, so there may be fewer than --nbest results"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        if (cores := click.get_current_context().params.get("jobs")) is not None:
            from lattice_earley.models.loading import use_threads

            use_threads(cores)
        width, nbest = self.beam_width or BEAM_WIDTH, min(nbest, MAX_WIDTH)
        listen = partial(model.listen, parser=parser, nbest=nbest, beam_width=width)
        batch.convert = _Listener(listen, _REMEMBERED_BYTES * several_passes)
        if batch.jobs.scheduler is None:
            batch.jobs = replace(batch.jobs, count=1)


model_options = option_group(
    "model",
    ModelOptions,
    flag(
        "--model",
        metavar="NAME",
        help="Hear recordings with this Whisper or CTC model: a Hugging Face name or a folder.",
    ),
    flag(
        "--beam-width",
        type=click.IntRange(1, MAX_WIDTH),
        metavar="N",
        help="Texts in Whisper's beam. Default: 8.",
    ),
    flag(
        "--device",
        metavar="NAME",
        help="Where the model runs, such as cpu or cuda:1. Default: a GPU if there is one.",
    ),
)
