"""What `train` does with each utterance in each round."""

from dataclasses import dataclass
from typing import NamedTuple

from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.speech.loader import Loader
from lattice_earley.training.em import Expectation, expect


class Counted(NamedTuple):
    expectation: Expectation | None
    scales_note: str | None
    advice: str | None


@dataclass(frozen=True)
class CountJob:
    loader: Loader
    bracketed: bool

    def __call__(self, utterance: Utterance) -> Counted:
        source = self.loader.load(utterance, whole=self.bracketed)
        found = expect(self.loader.parser.parse(source, bracketed=self.bracketed))
        return Counted(found, self.loader.scales_note(source), None if found else self.loader.advice(source))
