"""Which files a command reads and which it writes, so that none is both.

The opener keeps it up to date. Files are known by device and inode, so no link or other spelling of a name
gets past. Outside `guarding`, as in a program that loads a grammar and saves it again, nothing is refused.
"""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class _Ledger:
    refusal: Callable[[str], Exception]
    read: set[int] = field(default_factory=set)
    claimed: dict[int, str] = field(default_factory=dict)
    own: set[str] = field(default_factory=set)
    """The real paths of outputs, which a folder of inputs may hold."""


_ledger = ContextVar[_Ledger | None]("ledger", default=None)


@contextmanager
def guarding(refusal: Callable[[str], Exception] | None) -> Iterator[None]:
    """Raise `refusal(message)` on writing what was read, or reading what is to be written. None suspends."""
    token = _ledger.set(None if refusal is None else _Ledger(refusal))
    try:
        yield
    finally:
        _ledger.reset(token)


def note_read(path: str | os.PathLike[str]) -> None:
    """For a file that is, or will be, read other than through the opener."""
    if (ledger := _ledger.get()) and (identity := identity_of(path, sys.stdin)) is not None:
        if identity in ledger.claimed:
            name = "on standard input" if path == "-" else os.fspath(path)
            raise ledger.refusal(f"the output {ledger.claimed[identity]} would overwrite the input {name}")
        ledger.read.add(identity)


def note_written(path: str, replacing: bool = False) -> None:
    """Call before the file is touched. `replacing` it frees its inode for any other file."""
    if (ledger := _ledger.get()) and (identity := identity_of(path, sys.stdout)) is not None:
        if identity in ledger.read:
            raise ledger.refusal(f"the output {path} would overwrite a file that the command reads")
        ledger.claimed[identity] = path
        if replacing:
            del ledger.claimed[identity]


def has_claims() -> bool:
    """Whether a file that exists is to be written."""
    return bool((ledger := _ledger.get()) and ledger.claimed)


def note_own(path: str) -> None:
    """Have the folder that this output lies in be read without it."""
    if ledger := _ledger.get():
        ledger.own.add(os.path.realpath(path))


def own_files(folder: str) -> set[str]:
    """The names of this command's outputs in a folder, standard output included."""
    if not (ledger := _ledger.get()):
        return set()
    real, printed = os.path.realpath(folder), identity_of("-", sys.stdout)
    names = {os.path.basename(path) for path in ledger.own if os.path.dirname(path) == real}
    if printed is not None:
        with os.scandir(folder) as entries:
            names.update(entry.name for entry in entries if identity_of(entry.path) == printed)
    return names


def identity_of(path: str | os.PathLike[str], standard: object = None) -> int | None:
    """None unless it is a file or a folder. `-` stands for the `standard` stream."""
    try:
        status = os.fstat(standard.fileno()) if path == "-" else os.stat(path)  # type: ignore[attr-defined]
    except (OSError, ValueError, AttributeError):
        return None
    is_stored = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    return status.st_dev << 128 | status.st_ino if is_stored else None
