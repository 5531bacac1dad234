"""What `prefix` does with each utterance."""

import json
import math
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import NamedTuple

from lattice_earley.earley.incremental import State
from lattice_earley.formats.inputs.utterances import Utterance
from lattice_earley.grammar.rules import UNKNOWN_WORD
from lattice_earley.lattice.lattice import Lattice
from lattice_earley.lattice.respelling import as_sentence, as_written, first_spelling
from lattice_earley.speech.loader import Loader
from lattice_earley.speech.output import Record, finite, one_field

END_OF_SENTENCE = "</s>"


class Prefixed(NamedTuple):
    record: Record
    scales_note: str | None
    advice: str | None


@dataclass(frozen=True)
class PrefixJob:
    loader: Loader
    n_next: int

    def __call__(self, utterance: Utterance) -> Prefixed:
        lattice = self.loader.load_lattice(utterance, whole=True)
        terminals, parser = self.loader.terminals, self.loader.parser
        if lattice.producer == "text" and as_written(lattice) is not lattice:
            best = parser.parse(lattice).best_derivation()
            lattice = as_sentence(lattice, best.words if best else first_spelling(lattice, terminals))
        by_state, log_total = self.loader.parser.prefixes(lattice)
        describe = self._sentence if lattice.producer == "text" else self._lattice
        record = {"id": utterance.id, **describe(lattice, by_state.tolist()), "log_total": finite(log_total)}
        advice = self.loader.advice(lattice) if log_total == -math.inf else None
        if UNKNOWN_WORD in terminals and not terminals.issuperset(record.get("words", ())):
            advice = advice or f"words that the grammar lacks are scored as its {UNKNOWN_WORD}"
        if self.n_next and "words" not in record:
            advice = "--next applies to sentences; a lattice has no single prefix to continue"
        return Prefixed(record, self.loader.scales_note(lattice), advice)

    def _lattice(self, lattice: Lattice, by_state: list[float]) -> Record:
        times = {} if lattice.times is None else {"times": list(map(finite, lattice.times.tolist()))}
        return {"log_forward": list(map(finite, by_state)), **times}

    def _sentence(self, sentence: Lattice, by_state: list[float]) -> Record:
        words = [sentence.words[label] for label in sentence.labels.tolist()]
        record: Record = {
            "words": words,
            "log_prefix": list(map(finite, by_state[1:])),
            "surprisal_bits": [finite((a - b) / math.log(2)) for a, b in zip(by_state, by_state[1:])],
        }
        if self.n_next:
            states = accumulate(
                words, lambda state, word: state.advance(word), initial=self.loader.parser.start()
            )
            record["first"], *record["next"] = map(self._likeliest, states)
        return record

    def _likeliest(self, state: State) -> list[Record]:
        return [
            {"word": END_OF_SENTENCE if word is None else word, "log_probability": weight}
            for word, weight in islice(state.next_words().items(), self.n_next)
        ]


def _number(value: float | None, missing: str = "-inf") -> str:
    return missing if value is None else f"{round(value, 6) + 0.0:.6f}"


def _choices(likeliest: list[Record]) -> str:
    return " ".join(f"{one_field(c['word'])}:{math.exp(c['log_probability']):.4g}" for c in likeliest)


def render_prefixes(record: Record, as_json: bool) -> str:
    """As text, tab-separated rows: id, word or state, log probability, and then what else there is."""
    if as_json:
        return json.dumps(record, allow_nan=False)
    rows = [["<s>", "", "", _choices(record["first"])]] if "first" in record else []
    for position, word in enumerate(record.get("words", ())):
        numbers = _number(record["log_prefix"][position]), _number(record["surprisal_bits"][position], "inf")
        rows.append(
            [one_field(word), *numbers, *([_choices(record["next"][position])] if "next" in record else [])]
        )
    rows += [[str(state), _number(value)] for state, value in enumerate(record.get("log_forward", ()))]
    rows.append([] if "message" in record else [END_OF_SENTENCE, _number(record["log_total"])])
    return "\n".join("\t".join([one_field(record["id"]), *row]) for row in rows)
