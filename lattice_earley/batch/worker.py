"""The life of a worker process, and the limits that it keeps."""

import builtins
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from lattice_earley.batch.attempts import Job, Reply, attempt_in_worker, overtime
from lattice_earley.core.stopwatch import Deadline, set_up, timed

_CHUNK_SECONDS = 0.02  # brief tasks go several to a message, which would else cost as much as they do


class Terms(NamedTuple):
    """What each worker may use: seconds for an utterance, and bytes beyond those that it inherits."""

    seconds: float | None = None
    memory: int | None = None


class _Ceiling:
    """Has Linux refuse this process any allocation that would take it past its share of the memory."""

    def __init__(self, share: int) -> None:
        import resource

        import psutil

        self._process = psutil.Process()
        self._before = resource.getrlimit(resource.RLIMIT_DATA)
        memory = self._process.memory_info()
        self._most = memory.rss - memory.shared + share

    def apply(self) -> None:
        import resource

        # The system counts what is mapped, and libraries map much that they never touch.
        memory = self._process.memory_info()
        allowed = memory.data + max(self._most - (memory.rss - memory.shared), 0)
        soft, hard = self._before
        resource.setrlimit(resource.RLIMIT_DATA, (allowed if soft < 0 else min(allowed, soft), hard))

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """For LLVM and for libraries as they load, which abort where others raise MemoryError."""
        import resource

        applied = resource.getrlimit(resource.RLIMIT_DATA) != self._before
        resource.setrlimit(resource.RLIMIT_DATA, self._before)
        try:
            yield
        finally:
            if applied:
                self.apply()


@contextmanager
def _in_turn(lock_file: int) -> Iterator[None]:
    """Held while looking for a kernel, so that one worker compiles it and the rest find it cached."""
    import fcntl

    with suppress(OSError):
        fcntl.lockf(lock_file, fcntl.LOCK_EX)
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.lockf(lock_file, fcntl.LOCK_UN)


def _around_compiling(contexts: list[Callable[[], AbstractContextManager[None]]]) -> None:
    """Enter these whenever Numba loads or compiles a kernel."""
    from numba.core import event

    class Listener(event.Listener):
        depth, entered = 0, ExitStack()

        def on_start(self, _: Any) -> None:
            self.depth += 1
            for context in contexts if self.depth == 1 else ():
                self.entered.enter_context(context())

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                self.entered.close()

    event.register("numba:compiler_lock", Listener())


def _around_importing(contexts: list[Callable[[], AbstractContextManager[None]]]) -> None:
    """Enter these whenever a module is first imported."""
    original = builtins.__import__

    def import_within(name: str, *arguments: Any, **more: Any) -> Any:
        with ExitStack() as entered:
            for context in () if name in sys.modules else contexts:
                entered.enter_context(context())
            return original(name, *arguments, **more)

    builtins.__import__ = import_within


def serve(job: Job, pipe: Any, terms: Terms, deadline: Deadline, lock: int | None, unused: list[Any]) -> None:
    """Answer chunks of items until the pipe closes. The parent ends a worker that passes its `deadline`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which stops its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for other in unused:  # or this worker would never see that the parent has gone
        other.close()
    ceiling = _Ceiling(terms.memory) if terms.memory is not None else None
    exempt: list[Callable[[], AbstractContextManager[None]]] = [set_up] * (terms.seconds is not None)
    exempt += [ceiling.lifted] if ceiling else []
    if exempt:
        _around_importing(exempt)
    if "numba" in sys.modules:
        _around_compiling(exempt if lock is None else [*exempt, lambda: _in_turn(lock)])

    def answer(item: Any) -> Reply:
        if ceiling:
            ceiling.apply()
        if terms.seconds is None:
            return attempt_in_worker(job, item)
        with timed(deadline, terms.seconds):
            reply = attempt_in_worker(job, item)
            return reply if time.monotonic() < deadline.value else Reply(overtime(terms.seconds))

    with suppress(EOFError, OSError):
        while True:
            items, replies, due = pipe.recv(), [], time.monotonic() + _CHUNK_SECONDS
            for item in items:
                replies.append(answer(item))
                if not (in_time := time.monotonic() < due):
                    break  # the rest go back, for whichever worker is free
            pipe.send((replies, in_time))
