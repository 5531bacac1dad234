"""Things to tell the user about an input: which scales it got, and why its words may not match."""

from functools import lru_cache

from lattice_earley.grammar.rules import Grammar
from lattice_earley.lattice.lattice import Lattice, Scales, resolve_scales
from lattice_earley.lattice.spelling import case_advice

_PRODUCERS = {"pocketsphinx": "PocketSphinx", "kaldi": "Kaldi", "htk": "HTK"}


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


def word_advice(source: Lattice | Grammar, terminals: frozenset[str]) -> str | None:
    """The option that would let the grammar read more of the input's words, if there is one."""
    if isinstance(source, Grammar):
        return None  # the reading options do not apply to it
    words = source.words
    numbered = source.producer != "text" and all(word.isdecimal() for word in words)
    if numbered and not terminals.issuperset(words):
        example = next(word for word in words if word not in terminals)
        return f"the input's labels are integers, such as {example}; --symbols FILE turns them into words"
    return case_advice(words, terminals)
