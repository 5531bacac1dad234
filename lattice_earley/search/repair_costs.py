"""What each edit of a repair costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

Pronunciations = Mapping[str, Sequence[Sequence[str]]]


@dataclass(frozen=True, kw_only=True)
class EditCosts:
    """Costs in nats, which a repair takes off its input score. An infinite one forbids its edit.

    An edit costs its own figure, plus `per_sound` for each sound that it adds, drops or changes;
    like sounds count as a fraction. With `per_sound=0` the costs are flat.
    """

    insertion: float = 2.0
    """Of a word that the input lacks."""
    deletion: float = 1.0
    """Of a word that was heard."""
    substitution: float = 1.0
    per_sound: float = 2.0
    pronunciations: Pronunciations | None = field(default=None, repr=False, hash=False)
    """For each word, its phone sequences. Without one, a word's sounds are guessed from its spelling."""
    reject_above: float = math.inf
    """There is no repair if the best lies more than this, for each word, below the input's best path."""

    def __post_init__(self) -> None:
        for name in ("insertion", "deletion", "substitution", "per_sound", "reject_above"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be 0 or more")
        if self.per_sound == math.inf:
            raise ValueError("per_sound must be finite")
