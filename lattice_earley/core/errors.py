"""Errors and warnings. Their text is written for the user: where, what, and what to do."""


class LatticeEarleyError(Exception):
    """Base of every error that bad input can cause. Prints as `file:line: cause`."""

    def __init__(self, cause: str, source: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, source, line)
        self.cause, self.source, self.line = cause, source, line

    def __str__(self) -> str:
        if self.source is None:
            return self.cause if self.line is None else f"line {self.line}: {self.cause}"
        where = self.source if self.line is None else f"{self.source}:{self.line}"
        return f"{where}: {self.cause}"


class GrammarError(LatticeEarleyError):
    """A grammar cannot be read or used."""


class InputError(LatticeEarleyError):
    """An input cannot be read or used. `utterance` is its id, where that is known."""

    utterance: str | None = None


class OutputError(InputError):
    """A file cannot be written."""


class DivergenceError(LatticeEarleyError):
    """The result asked for is a sum or a maximum that is infinite."""


class LimitError(LatticeEarleyError):
    """The work would pass a limit on memory or time."""


class GrammarWarning(UserWarning):
    """A grammar works, but probably not as its author meant."""


class InputWarning(UserWarning):
    """An input was read or written with a loss or a guess."""
