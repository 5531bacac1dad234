"""What each edit of a repair costs."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

Pronunciations = Mapping[str, Sequence[Sequence[str]]]


@dataclass(frozen=True, kw_only=True)
class EditCosts:
    """Costs in nats, which a repair takes off its input score. An infinite one forbids its edit.

    An edit costs its own figure, plus `per_sound` for each sound that it adds, drops or changes;
    like sounds count as a fraction. With `per_sound=0` the costs are flat, and no words are joined.
    """

    insertion: float = 1.0
    """Of a word that the input lacks."""
    deletion: float = 3.0
    """Of a word that was heard."""
    substitution: float = 1.0
    """Of one word for another, or for two that sound like it."""
    per_sound: float = 4.0
    pronunciations: Pronunciations | str | os.PathLike[str] | None = field(
        default=None, repr=False, hash=False
    )
    """Each word's phone sequences, or a dictionary file, which is read at once. Spelling is compared too."""
    reject_above: float = math.inf
    """There is no repair if the best lies more than this, for each word, below the input's best path."""

    def __post_init__(self) -> None:
        for name in ("insertion", "deletion", "substitution", "per_sound", "reject_above"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be 0 or more")
        if self.per_sound == math.inf:
            raise ValueError("per_sound must be finite")
        if isinstance(self.pronunciations, str | os.PathLike):
            from lattice_earley.formats.text.pronunciations import read_pronunciations

            object.__setattr__(self, "pronunciations", read_pronunciations(self.pronunciations))
        elif not isinstance(self.pronunciations, Mapping | None):
            raise TypeError("pronunciations must be a file, or map each word to its phone sequences")
