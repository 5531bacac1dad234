"""Things to tell the user about an input: which scales it got, and why its words may not match."""

from functools import lru_cache

from lattice_earley.grammar.rules import UNKNOWN_WORD, Grammar
from lattice_earley.lattice.lattice import Lattice, Scales, resolve_scales
from lattice_earley.lattice.spelling import Numerals, case_advice
from lattice_earley.written.folding import by_folded, fold, plain_form
from lattice_earley.written.spoken import spoken_forms

_PRODUCERS = {"pocketsphinx": "PocketSphinx", "kaldi": "Kaldi", "htk": "HTK", "guided": "Whisper"}


def scale_flag(name: str) -> str:
    """The option that sets this field of Scales."""
    return "--" + name.replace("_", "-")


@lru_cache(maxsize=64)
def scales_note(given: Scales, own: Scales, producer: str) -> str | None:
    """The scales in force and where each came from. Plain text has no scores to scale."""
    if producer == "text":
        return None
    default = f"default for {_PRODUCERS[producer]}" if producer in _PRODUCERS else "default"
    by_origin: dict[str, list[str]] = {}
    for name, value, asked, stated in zip(Scales._fields, resolve_scales(given, own, producer), given, own):
        if name != "unknown_penalty" or asked is not None:
            origin = "given" if asked is not None else "from the file" if stated is not None else default
            by_origin.setdefault(origin, []).append(f"{scale_flag(name)} {value:.6g}")
    return "scales: " + ", ".join(f"{' '.join(flags)} ({origin})" for origin, flags in by_origin.items())


def word_advice(source: Lattice | Grammar, terminals: frozenset[str], respelled: bool = False) -> str | None:
    """The option that would let the grammar read more of the input's words, if there is one."""
    if isinstance(source, Grammar):
        return None  # the reading options do not apply to it
    words = source.words
    numbered = source.producer != "text" and all(word.isdecimal() for word in words)
    if numbered and not terminals.issuperset(words):
        example = next(word for word in words if word not in terminals)
        return f"the input's labels are integers, such as {example}; --symbols FILE turns them into words"
    # Text with brackets is parsed as it is written.
    as_written = not respelled or (any("(" in word for word in words) and any(")" in word for word in words))
    return case_advice(words, terminals) if as_written else None


class SpellingAdviser:
    """Where words are taken as written, tells once of a word that respelling would let the grammar read."""

    def __init__(self, terminals: frozenset[str], language: str | None, asked: bool) -> None:
        """`asked` says that the user turned respelling off, so that only case is worth a mention."""
        self._terminals, self._language, self._asked = terminals, language, asked
        self._seen: set[str] | None = set(terminals)

    def advice(self, lattice: Lattice) -> str | None:
        if self._seen is None or self._seen.issuperset(lattice.words) or isinstance(lattice.words, Numerals):
            return None
        fresh = [word for word in lattice.words if word not in self._seen]
        self._seen.update(fresh)
        found = case_advice(fresh, self._terminals)
        if not self._asked and UNKNOWN_WORD in self._terminals:
            # In a pronouncing dictionary, "i." is a word of its own.
            words = (word for word in fresh if lattice.producer != "pocketsphinx" or "." not in word)
            if pair := next(((word, other) for word in words if (other := self._spelled(word))), None):
                plain = f"the input's {pair[0]!r} is read as {UNKNOWN_WORD} where the grammar has {pair[1]!r}"
                found = f"{found or plain}; --respell tries other spellings"
        if found:
            self._seen = None
        return found

    def _spelled(self, word: str) -> str | None:
        cases = by_folded(self._terminals)
        is_plain = word.replace("'", "").isalpha()
        for words in [(plain_form(word),)] if is_plain else spoken_forms(word[:100], self._language):
            if words and all(fold(each) in cases for each in words):
                return " ".join(cases[fold(each)][0] for each in words)
        return None
