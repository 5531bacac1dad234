"""What a model's user would want to be told about it."""

from typing import Any

import numpy as np

from lattice_earley.grammar.analysis import grammar_warnings
from lattice_earley.ngram.model import SENTENCE_END, NgramModel
from lattice_earley.ngram.tables import ABSENT, ROOT

_TOLERANCE = 0.01  # toolkits print as few as four decimals, and back-off weights pass the error on
_QUICK_TO_ADD = 1_000_000  # n-grams


def _spelled(model: NgramModel, node: int) -> list[str]:
    words = []
    while node != ROOT:
        words.append(model.words[model.tables.words[node]])
        node = int(model.tables.first_child.searchsorted(node, side="right")) - 1
    return words[::-1]


def model_warnings(model: NgramModel, thorough: bool = False) -> list[str]:
    """The faults of its classes, and of its sums if it is small or the check is to be `thorough`."""
    found = grammar_warnings(model.fillings) if model.fillings else []
    if not thorough and sum(model.counts) > _QUICK_TO_ADD:
        return found
    sums = model.history_sums()
    errors = np.where(model.tables.words[: len(sums)] == model.end_word, 0.0, np.abs(sums - 1))
    if errors.max() > _TOLERANCE:
        worst = int(errors.argmax())
        which = f"after {' '.join(_spelled(model, worst))!r}" if worst else "of the 1-grams"
        found.append(
            f"the probabilities {which}, {SENTENCE_END} included, sum to {sums[worst]:.4g}, not 1; "
            "they are used as written (--normalize rescales them)"
        )
    return found


def describe(model: NgramModel) -> dict[str, Any]:
    """For `check`, where each n-gram counts as a rule."""
    return {
        "rules": sum(model.counts),
        "nonterminals": len(model.nonterminals),
        "terminals": len(model.terminals),
        "start": model.start,
        "order": model.order,
        "ngrams": list(model.counts),
        "has_unknown": model.unknown != ABSENT,
        "bytes": sum(array.nbytes for array in model.tables),
        "warnings": model_warnings(model, thorough=True),
    }
