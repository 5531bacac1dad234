"""Worker processes on this machine.

The standard library's pools cannot tell which task a dead worker held: one breaks as a whole, and
the other waits for ever. Here each worker has its own pipe and one chunk of tasks at a time.
"""

from __future__ import annotations

import multiprocessing
import signal
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from typing import TYPE_CHECKING, Any

from lattice_earley.batch.attempts import Failure, Job, Reply, attempt_in_worker, overtime

if TYPE_CHECKING:
    from lattice_earley.batch.runner import Feed

_FORKS = sys.platform == "linux"
_AHEAD = 128  # tasks, for each worker, that may be begun before the oldest is finished
_LARGEST_CHUNK = 32
_CHUNK_SECONDS = 0.02  # brief tasks go several to a message, which would else cost as much as they do


@dataclass
class _Task:
    item: Any
    reply: Reply | None = None
    deaths: int = 0
    suspect: bool = False
    """It was in the chunk of a worker that died, so it now goes alone."""


@dataclass
class _Worker:
    process: Any
    pipe: Any
    tasks: list[_Task] = field(default_factory=list)
    chunk_size: int = 1


def _compile_in_turn(lock_file: int) -> None:
    """Take a lock before looking for a kernel, so that one worker compiles it and the rest find it cached."""
    import fcntl

    from numba.core import event

    class Listener(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                with suppress(OSError):
                    fcntl.lockf(lock_file, fcntl.LOCK_EX)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                with suppress(OSError):
                    fcntl.lockf(lock_file, fcntl.LOCK_UN)

    event.register("numba:compiler_lock", Listener())


@contextmanager
def _interrupts_held() -> Iterator[None]:
    if not _FORKS:
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(job: Job, pipe: Any, time_limit: float | None, lock_file: int | None, unused: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which stops its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for other in unused:  # or this worker would never see that the parent has gone
        other.close()
    if lock_file is not None and "numba" in sys.modules:
        _compile_in_turn(lock_file)
    with suppress(EOFError, OSError):
        while True:
            items, replies, due = pipe.recv(), [], time.monotonic() + _CHUNK_SECONDS
            for item in items:
                replies.append(attempt_in_worker(job, item, time_limit, or_die=True))
                if not (in_time := time.monotonic() < due):
                    break  # the rest go back, for whichever worker is free
            pipe.send((replies, in_time))


class Pool:
    """Up to `size` workers, started as they are needed and replaced when they die."""

    def __init__(self, job: Job, size: int, time_limit: float | None) -> None:
        self._job, self._size, self._time_limit = job, size, time_limit
        self._context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
        self._workers: list[_Worker] = []
        self._unsent: deque[_Task] = deque()
        self._files = ExitStack()
        self._lock_file: int | None = None
        if _FORKS:
            with suppress(OSError):
                self._lock_file = self._files.enter_context(tempfile.TemporaryFile()).fileno()  # noqa: SIM115

    def run(self, feed: Feed[Any]) -> Iterator[tuple[Any, Any]]:
        """Each item with its result, in order."""
        begun: deque[_Task] = deque()
        while True:
            self._send()
            # While the workers are busy, read what they will need next.
            wanted = max(self._size, sum(worker.chunk_size for worker in self._workers))
            room = min(wanted - len(self._unsent), _AHEAD * self._size - len(begun))
            before = len(begun)
            while len(begun) < before + room and feed.has_more(wait=not begun):
                begun.append(_Task(feed.take()))
                self._unsent.append(begun[-1])
            if not begun:
                return
            if self._send() and len(begun) > before:
                continue
            self._receive()
            self._send()
            while begun and (reply := begun[0].reply) is not None:
                yield begun.popleft().item, reply.open()

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.join()
            worker.pipe.close()
        self._files.close()

    def _start(self) -> _Worker:
        ours, theirs = self._context.Pipe()
        inherited = [ours, *(worker.pipe for worker in self._workers)] if _FORKS else []
        arguments = (self._job, theirs, self._time_limit, self._lock_file, inherited)
        process = self._context.Process(target=_serve, args=arguments, daemon=True)
        # Ctrl-C must wait until the child has been told to ignore it, and is known here.
        with _interrupts_held():
            process.start()
            self._workers.append(_Worker(process, ours))
        theirs.close()
        return self._workers[-1]

    def _send(self) -> bool:
        """Give unsent tasks to idle workers, and return whether there were any of both."""
        unsent, before = self._unsent, len(self._unsent)
        while unsent:
            worker = next((worker for worker in self._workers if not worker.tasks), None)
            if worker is None and len(self._workers) == self._size:
                break
            worker = worker or self._start()
            chunk = worker.tasks = [unsent.popleft()]
            while unsent and len(chunk) < worker.chunk_size and not (chunk[0].suspect or unsent[0].suspect):
                chunk.append(unsent.popleft())
            with suppress(OSError):  # a dead worker is noticed when its answer is awaited
                worker.pipe.send([task.item for task in chunk])
        return len(unsent) < before

    def _receive(self) -> None:
        """Wait until some worker answers or dies."""
        ready = wait([worker.pipe for worker in self._workers])
        for worker in [worker for worker in self._workers if worker.pipe in ready]:
            try:
                replies, in_time = worker.pipe.recv()
            except (EOFError, OSError):
                self._bury(worker)
            else:
                for task, reply in zip(worker.tasks, replies):
                    task.reply = reply
                worker.chunk_size = min(2 * len(replies), _LARGEST_CHUNK) if in_time else len(replies)
            self._unsent.extendleft(task for task in reversed(worker.tasks) if task.reply is None)
            worker.tasks = []

    def _bury(self, worker: _Worker) -> None:
        """A task that a dead worker held alone is tried once more, since the cause may lie elsewhere."""
        self._workers.remove(worker)
        worker.pipe.close()
        worker.process.join()
        status = worker.process.exitcode
        for task in worker.tasks:
            task.suspect = True
        if len(worker.tasks) == 1:
            (task,) = worker.tasks
            task.deaths += 1
            if self._time_limit is not None and -status == getattr(signal, "SIGVTALRM", None):
                task.reply = Reply(overtime(self._time_limit))
            elif task.deaths > 1:
                how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                advice = "if memory ran out, set --memory-limit or use fewer --jobs"
                task.reply = Reply(Failure(f"two workers died on this utterance ({how}); {advice}"))
