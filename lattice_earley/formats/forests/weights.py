"""A decoder's feature weights, and the log weight that they give a rule."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import ReadOptions, parse_number, shown, warn
from lattice_earley.formats.opener import read_text

_WEIGHT = re.compile(r"([^\s=]+)(?:\s*=\s*|\s+)(\S+)(?:\s+#.*)?")
_JOSHUA_SETTING = re.compile(r"[\w-]+\s*=")
_JOSHUA_GRAMMAR = re.compile(r"^\s*tm\s*=", re.MULTILINE)
_JOSHUA_DENSE = re.compile(r"(tm_.+_)\d+")
_MOST_NAMED = 5


def feature_weights(options: ReadOptions) -> Mapping[str, float] | None:
    """A file is read once in each process, for as long as it does not change."""
    if options.weights is None or isinstance(options.weights, Mapping):
        return options.weights
    path = os.fspath(options.weights)
    status = os.stat(path) if os.path.isfile(path) else None
    return _read(path, options.encoding, status and (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _read(path: str, encoding: str | None, version: object) -> dict[str, float]:
    """Lines of `name value` or `name=value`. In Joshua's configuration, the latter are its settings."""
    text, weights = read_text(path, encoding), {}
    has_settings = _JOSHUA_GRAMMAR.search(text)
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line[0] == "#" or (has_settings and _JOSHUA_SETTING.match(line)):
            continue
        if not (fields := _WEIGHT.fullmatch(line)):
            raise InputError(f"expected a feature and its weight, not {shown(line)}", path, number)
        try:
            weights[fields[1]] = parse_number(fields[2], f"the weight of {fields[1]}")
        except ValueError as error:
            raise InputError(str(error), path, number) from None
    if not weights:
        raise InputError("the file holds no weights", path)
    return weights


class Scorer:
    """Scores one forest's rules. As in the decoders, a feature with no weight counts for nothing."""

    def __init__(self, options: ReadOptions) -> None:
        self._weights = feature_weights(options)
        self._unweighted: dict[str, None] = {}
        self._has_weighted = False
        self._dense_names: dict[int, tuple[list[str], float]] = {}

    def score(self, features: Iterable[tuple[str, float]]) -> float:
        """Raises ValueError, in words meant for the user."""
        total = 0.0
        for name, value in features:
            if self._weights is None:
                raise ValueError(
                    f"the rules have features, such as {name}; --weights FILE gives their weights"
                )
            if (weight := self._weights.get(name)) is None:
                self._unweighted[name] = None
            elif weight:
                total += weight * value
            self._has_weighted |= weight is not None
        if not total < float("inf"):
            raise ValueError("the features make a score infinitely good")
        return total

    def name_dense(self, values: Sequence[float]) -> list[tuple[str, float]]:
        """Features that are bare numbers: cdec's `PhraseModel_k`, or Joshua's costs `tm_OWNER_k`."""
        if len(values) not in self._dense_names:
            prefix = self._joshua_prefix(len(values)) if values else None
            names = [f"{prefix or 'PhraseModel_'}{k}" for k in range(len(values))]
            self._dense_names[len(values)] = names, -1.0 if prefix else 1.0
        names, sign = self._dense_names[len(values)]
        return [(name, sign * value) for name, value in zip(names, values)]

    def _joshua_prefix(self, count: int) -> str | None:
        """Each of Joshua's grammars has its own weights, and only their number tells whose a rule is."""
        weights = self._weights or {}
        prefixes = [match[1] for name in weights if (match := _JOSHUA_DENSE.fullmatch(name))]
        if not prefixes or "PhraseModel_0" in weights:
            return None
        fitting = sorted({prefix for prefix in prefixes if prefixes.count(prefix) == count})
        if len(fitting) != 1:
            cause = f"the weights of {len(fitting) or 'no'} grammars fit a rule with {count} unnamed features"
            raise ValueError(f"{cause}; name them, as in {prefixes[0]}0=1.5")
        return fitting[0]

    def report(self, source: str) -> None:
        """After the last rule: say which features had no weight."""
        names = ", ".join([*self._unweighted][:_MOST_NAMED]) + ", ..." * (len(self._unweighted) > _MOST_NAMED)
        if names and not self._has_weighted:
            raise InputError(f"--weights has none of the forest's features: {names}", source)
        if names:
            warn(None, f"--weights lacks features of a forest, which count for nothing: {names}")
