"""The beginning of a text file, as the formats' `recognises` functions look at it."""

from __future__ import annotations

import re
from functools import cached_property

from lattice_earley.core.errors import InputError
from lattice_earley.formats.entries import ReadOptions
from lattice_earley.formats.opener import Stream
from lattice_earley.formats.registry import FLOAT

NUMBER = re.compile(FLOAT)
HEAD_BYTES = 1 << 16
_MOST_LINES = 200


class NotUnderstood(InputError):
    """A file is structured, but in no way that is read."""


class Head:
    """Nothing is consumed. A file's name should only ever break a tie."""

    def __init__(self, stream: Stream, options: ReadOptions, is_archive: bool = False) -> None:
        self.source, self.options = stream.source, options
        self.name = stream.source.lower().removesuffix(".gz")
        self.is_named_as_archive = is_archive or bool(re.search(r"\.(?:ark|lats)\b", self.name))
        """By its ending, or by Kaldi's prefix."""
        self.data = stream.peek(HEAD_BYTES)
        self.text = self.data.decode(errors="replace")

    @cached_property
    def lines(self) -> list[str]:
        """The first whole lines that are not blank."""
        lines = self.text.split("\n")
        whole = lines if len(self.data) < HEAD_BYTES else lines[:-1]
        return [line for line in whole if line and not line.isspace()][:_MOST_LINES]

    @cached_property
    def rows(self) -> list[list[str]]:
        """The fields of those lines."""
        return [line.replace("\xa0", "_").split() or [line] for line in self.lines]

    @property
    def is_whole(self) -> bool:
        """Whether `lines` are all that the file has."""
        return len(self.data) < HEAD_BYTES and len(self.lines) < _MOST_LINES

    @property
    def may_be_numerals(self) -> bool:
        """Sentences of numerals, or of the keys of a telephone, can look like any table of numbers."""
        if "\t" in self.text or self.options.symbols is not None:
            return False
        is_named = self.is_named_as_archive or re.search(r"\.(?:fst|fsa|att|lat)", self.name)
        return not is_named and not re.search(r"[^\d\s#*]", "".join(self.lines))
