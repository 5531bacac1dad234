"""What `intersect` does with its utterance."""

from dataclasses import dataclass
from typing import NamedTuple

from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import Grammar
from lattice_earley.speech.loader import Loader


class Intersected(NamedTuple):
    grammar: Grammar
    exact: bool
    failure: str | None
    scales_note: str | None


@dataclass(frozen=True)
class IntersectJob:
    loader: Loader

    def __call__(self, utterance: Utterance) -> Intersected:
        source = self.loader.load(utterance, whole=False)
        chart = self.loader.parser.parse(source)
        failure = None if chart.parsed else self.loader.explain(source, chart.failure())
        return Intersected(chart.intersection(), chart.exact, failure, self.loader.scales_note(source))
