"""Worker processes on this machine.

The standard library's pools cannot tell which task a dead worker held: one breaks as a whole, and
the other waits for ever. Here each worker has its own pipe and one chunk of tasks at a time.
"""

from __future__ import annotations

import math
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
from typing import Any

from lattice_earley.batch.attempts import Failure, Job, Reply, overtime
from lattice_earley.batch.feed import Feed
from lattice_earley.batch.worker import Terms, serve
from lattice_earley.core.stopwatch import Deadline

_FORKS = sys.platform == "linux"
_AHEAD = 128  # tasks, for each worker, that may be begun before the oldest is finished
_LARGEST_CHUNK = 32
_WATCH_SECONDS = 0.02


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
    deadline: Deadline
    tasks: list[_Task] = field(default_factory=list)
    chunk_size: int = 1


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


class Pool:
    """Up to `size` workers, started as they are needed and replaced when they die."""

    def __init__(self, job: Job, size: int, terms: Terms, may_fork: bool = True) -> None:
        self._job, self._size, self._terms = job, size, terms
        self._forks = _FORKS and may_fork
        self._context: Any = multiprocessing.get_context("fork" if self._forks else "spawn")
        self._workers: list[_Worker] = []
        self._unsent: deque[_Task] = deque()
        self._files = ExitStack()
        self._lock_file: int | None = None
        if self._forks:
            with suppress(OSError):
                self._lock_file = self._files.enter_context(tempfile.TemporaryFile()).fileno()  # noqa: SIM115

    def run(self, feed: Feed[Any]) -> Iterator[tuple[Any, Reply]]:
        """Each item with its reply, in order."""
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
                yield begun.popleft().item, reply

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        while self._workers:
            self._end(self._workers[-1])
        self._files.close()

    def _start(self) -> _Worker:
        ours, theirs = self._context.Pipe()
        inherited = [ours, *(worker.pipe for worker in self._workers)] if self._forks else []
        deadline = self._context.RawValue("d", math.inf)
        arguments = (self._job, theirs, self._terms, deadline, self._lock_file, inherited)
        process = self._context.Process(target=serve, args=arguments, daemon=True)
        # Ctrl-C must wait until the child has been told to ignore it, and is known here.
        with _interrupts_held():
            process.start()
            self._workers.append(_Worker(process, ours, deadline))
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
        """Wait until some worker answers or dies, or until it is time to look for one that overruns."""
        seconds = self._terms.seconds
        ready = wait([worker.pipe for worker in self._workers], seconds and _WATCH_SECONDS)
        for worker in self._workers[:]:
            if seconds is not None and time.monotonic() > worker.deadline.value:
                self._end(worker)
                worker.tasks[0].reply = Reply(overtime(seconds))
        for worker in [worker for worker in self._workers if worker.pipe in ready]:
            try:
                replies, in_time = worker.pipe.recv()
            except (EOFError, OSError):
                self._bury(worker)
            else:
                for task, reply in zip(worker.tasks, replies):
                    task.reply = reply
                if seconds is None:  # else a task goes alone, so that it is known which one overran
                    worker.chunk_size = min(2 * len(replies), _LARGEST_CHUNK) if in_time else len(replies)
            self._unsent.extendleft(task for task in reversed(worker.tasks) if task.reply is None)
            worker.tasks = []

    def _end(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        worker.process.kill()
        worker.process.join()
        worker.pipe.close()

    def _bury(self, worker: _Worker) -> None:
        """A task that a dead worker held alone is tried once more, since the cause may lie elsewhere."""
        worker.process.join()
        self._end(worker)
        status = worker.process.exitcode
        for task in worker.tasks:
            task.suspect = True
        if len(worker.tasks) == 1:
            (task,) = worker.tasks
            task.deaths += 1
            if task.deaths > 1:
                how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                advice = "if memory ran out, set --memory-limit or use fewer --jobs"
                task.reply = Reply(Failure(f"two workers died on this utterance ({how}); {advice}"))
