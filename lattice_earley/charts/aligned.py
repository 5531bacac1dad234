"""A hypothesis that knows its frames."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from lattice_earley.core.hypothesis import Hypothesis


@dataclass(frozen=True, kw_only=True)
class AlignedHypothesis(Hypothesis):
    """Of emissions. It has no `arcs`: its `path` is one token's column in each frame."""

    path: tuple[int, ...]
    acoustic: float
    """The path's log probability, unscaled."""
    frames: tuple[tuple[int, int], ...]
    """For each word, its first frame and the one after its last."""
    terminals: tuple[str, ...]
    """The words as the grammar has them, with wildcards by their names."""

    @classmethod
    def deferred(cls, known: dict[str, Any], make: Callable[[], dict[str, Any]]) -> AlignedHypothesis:
        """One whose tree or posterior is made when it is first read, as it may never be."""
        self = object.__new__(cls)
        vars(self).update(known, _make=make)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class _Deferred:
    """Stands behind a field, and is reached only where an instance lacks it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, hypothesis: AlignedHypothesis | None, _: type | None = None) -> Any:
        if hypothesis is None:
            return self
        if make := vars(hypothesis).get("_make"):
            vars(hypothesis).update(make())
            vars(hypothesis).pop("_make", None)
        return vars(hypothesis)[self._name]


for _name in ("tree", "tags", "grammar_score", "posterior"):
    setattr(AlignedHypothesis, _name, _Deferred(_name))
