"""What a search returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from lattice_earley.core.tree import Tree


class Edit(NamedTuple):
    """One repair: `kind` is insert, delete or substitute, at `position` in the repaired words."""

    kind: str
    position: int
    heard: str | None
    word: str | None
    cost: float


class Tags(tuple[str, ...]):
    """The tags of a derivation, in order, and what the derivation means."""

    intent: str | None
    slots: dict[str, Any]

    def __new__(
        cls, tags: Iterable[str] = (), intent: str | None = None, slots: dict[str, Any] | None = None
    ) -> Self:
        self = super().__new__(cls, tags)
        self.intent, self.slots = intent, slots or {}
        return self


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """A word sequence with a tree. Scores are natural logs, and higher is better.

    A derivation's scores are those of one input path and one tree. A string's are summed over
    all its paths and trees, and its `tree` and `arcs` are the best of them.
    """

    words: list[str]
    input_score: float
    grammar_score: float
    tree: Tree
    posterior: float | None = None
    """Its share of the chart's total; None if that total diverges."""
    arcs: tuple[int, ...] = ()
    """Its path through the lattice, silent arcs included."""
    tags: tuple[str, ...] = ()
    """The JSGF or SRGS tags that its tree passes, in order."""
    input_tree: Tree | None = None
    """Its derivation in the input, where that is a grammar."""
    edits: tuple[Edit, ...] = ()

    @property
    def score(self) -> float:
        return self.input_score + self.grammar_score

    @property
    def intent(self) -> str | None:
        """That of its template, or what a tag gives the slot `intent`."""
        return self.tags.intent if isinstance(self.tags, Tags) else None

    @property
    def slots(self) -> dict[str, Any]:
        """Each slot's value, from templates, lists and tags."""
        return self.tags.slots if isinstance(self.tags, Tags) else {}
