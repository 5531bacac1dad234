"""Worker processes on this machine.

The standard library's pools cannot tell which task a dead worker held: one breaks as a whole, and
the other waits for ever. Here each worker has its own pipe and answers in the order it was asked.
"""

from __future__ import annotations

import multiprocessing
import pickle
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

from lattice_earley.rescoring.attempts import Failure, Job, Reply, attempt_in_worker, overtime

if TYPE_CHECKING:
    from lattice_earley.rescoring.batch import Feed

_FORKS = sys.platform == "linux"
_AHEAD = 64  # tasks, for each worker, that may be begun before the oldest is finished
_QUEUED = 8  # brief tasks that may wait in a worker's pipe
_BRIEF = 0.01  # seconds
_SMALL = 900  # bytes: so many queued tasks fit any pipe, and sending them never blocks


@dataclass
class _Task:
    item: Any
    message: bytes
    reply: Reply | None = None
    deaths: int = 0


@dataclass
class _Worker:
    process: Any
    pipe: Any
    tasks: deque[_Task] = field(default_factory=deque)
    busy_since: float = 0.0
    brief: bool = False
    """Whether its last task took so little time that waiting for the next would show."""

    def accepts(self, task: _Task) -> bool:
        return self.brief and len(self.tasks) < _QUEUED and len(task.message) <= _SMALL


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
            pipe.send(attempt_in_worker(job, pipe.recv(), time_limit, or_die=True))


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
            while self._send() and len(begun) < _AHEAD * self._size and feed.has_more(wait=not begun):
                item = feed.take()
                begun.append(_Task(item, pickle.dumps(item, pickle.HIGHEST_PROTOCOL)))
                self._unsent.append(begun[-1])
            if not begun:
                return
            if begun[0].reply is None:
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
        """Hand out the unsent tasks; returns whether all found a worker."""
        while self._unsent:
            task = self._unsent[0]
            worker = min(self._workers, key=lambda worker: len(worker.tasks), default=None)
            if worker is None or (worker.tasks and len(self._workers) < self._size):
                worker = self._start()
            if not worker.tasks:
                worker.busy_since = time.monotonic()
            elif not worker.accepts(task):
                return False
            worker.tasks.append(self._unsent.popleft())
            with suppress(OSError):  # a dead worker is noticed when its answer is awaited
                worker.pipe.send_bytes(task.message)
        return True

    def _receive(self) -> None:
        """Wait until some worker answers or dies."""
        ready = wait([worker.pipe for worker in self._workers])
        for worker in [worker for worker in self._workers if worker.pipe in ready]:
            try:
                reply = worker.pipe.recv()
            except (EOFError, OSError):
                self._bury(worker)
                continue
            worker.tasks.popleft().reply = reply
            began, worker.busy_since = worker.busy_since, time.monotonic()
            worker.brief = worker.busy_since - began < _BRIEF

    def _bury(self, worker: _Worker) -> None:
        """The task that a dead worker held is tried once more, since the cause may lie elsewhere."""
        self._workers.remove(worker)
        worker.pipe.close()
        worker.process.join()
        status = worker.process.exitcode
        if worker.tasks:
            task = worker.tasks[0]
            task.deaths += 1
            if self._time_limit is not None and -status == getattr(signal, "SIGVTALRM", None):
                task.reply = Reply(overtime(self._time_limit))
            elif task.deaths > 1:
                how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                advice = "if memory ran out, set --memory-limit or use fewer --jobs"
                task.reply = Reply(Failure(f"two workers died on this utterance ({how}); {advice}"))
        self._unsent.extendleft(task for task in reversed(worker.tasks) if task.reply is None)
