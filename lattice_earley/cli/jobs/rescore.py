"""What `rescore` does with each utterance."""

from dataclasses import dataclass

from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.speech.loader import Loader
from lattice_earley.speech.rescoring import Rescored, rescore


@dataclass(frozen=True)
class RescoreJob:
    loader: Loader
    beam: float | None
    nbest: int | None
    posteriors: bool
    single_precision: bool

    def __call__(self, utterance: Utterance) -> tuple[Rescored, str | None]:
        """The result, and a note of the scales."""
        source = self.loader.load(utterance, whole=self.posteriors)
        result = rescore(
            self.loader.parser,
            source,
            beam=self.beam,
            nbest=self.nbest,
            posteriors=self.posteriors,
            single_precision=self.single_precision,
        )
        if result.message:
            result = result._replace(message=self.loader.explain(source, result.message))
        return result, self.loader.scales_note(source)
