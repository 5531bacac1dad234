"""The stopwatch behind a user's time limit, which stands still during work done once for all utterances."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Deadline(Protocol):
    """A time on the monotonic clock, in memory that the supervising process can read."""

    value: float


_running: list[Deadline] = []


@contextmanager
def timed(deadline: Deadline, seconds: float) -> Iterator[None]:
    """Keep `deadline` at the time when this block will have run for `seconds`."""
    deadline.value = time.monotonic() + seconds
    _running.append(deadline)
    try:
        yield
    finally:
        _running.pop()
        deadline.value = math.inf


@contextmanager
def set_up() -> Iterator[None]:
    """Marks work that later utterances reuse, such as compiling a grammar; also a decorator.

    If it counted, it would begin again, and overrun again, with each utterance.
    """
    if not _running:
        yield
        return
    deadline = _running.pop()
    left, deadline.value = deadline.value - time.monotonic(), math.inf
    try:
        yield
    finally:
        deadline.value = time.monotonic() + left
        _running.append(deadline)
