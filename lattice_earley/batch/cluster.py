"""Batches on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from lattice_earley.batch.attempts import Failure, Job, Reply, attempt_in_worker
from lattice_earley.batch.feed import Feed
from lattice_earley.batch.pool import Pool
from lattice_earley.batch.worker import Terms

try:
    from distributed import Client, KilledWorker, WorkerPlugin, get_worker
except ImportError as missing:
    raise OSError("--scheduler needs Dask: pip install 'lattice-earley[cluster]'") from missing

_AHEAD = 16  # tasks, for each thread of the cluster, that may be begun before the oldest is finished
_CONNECT_SECONDS = 10


class _Installed(WorkerPlugin):
    """Carries the job to every worker once, those that join or restart later included."""

    def __init__(self, job: Job, time_limit: float | None) -> None:
        self.pickled_job, self.time_limit = pickle.dumps(job, pickle.HIGHEST_PROTOCOL), time_limit
        self.pool_of_thread: dict[int, Pool] = {}

    def setup(self, worker: Any) -> None:
        self.lock, self.job = threading.Lock(), None

    def run(self, item: Any) -> Reply:
        with self.lock:  # the worker's threads share one job, and so one copy of a large model
            job = self.job = self.job or pickle.loads(self.pickled_job)
        if self.time_limit is None:
            return attempt_in_worker(job, item)
        # A thread cannot be ended, so each hands its work to a process that can.
        multiprocessing.current_process().daemon = False  # or it could have no children
        thread = threading.get_ident()
        if thread not in self.pool_of_thread:
            self.pool_of_thread[thread] = Pool(job, 1, Terms(self.time_limit), may_fork=False)
        ((_, reply),) = self.pool_of_thread[thread].run(Feed([item]))
        return reply

    def teardown(self, worker: Any) -> None:
        for pool in self.pool_of_thread.values():
            pool.close()


def _run_task(plugin: str, pickled_item: bytes) -> Reply:
    installed: Any = get_worker().plugins[plugin]
    reply: Reply = installed.run(pickle.loads(pickled_item))
    return reply


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address}: {error}") from error


def _result(future: Any) -> Any:
    try:
        reply = future.result()
    except KilledWorker:
        return Failure("several workers died on this utterance; if memory ran out, set --memory-limit")
    except CancelledError as error:
        raise OSError(f"the connection to the Dask scheduler was lost: {error}") from error
    except Exception as error:
        return Failure(f"the Dask worker could not run the task: {type(error).__name__}: {error}")
    return reply.open()


def run_on_cluster(
    job: Job, feed: Feed[Any], address: str, time_limit: float | None
) -> Iterator[tuple[Any, Any]]:
    """Each item with its result, in order. Dask itself runs again what a dead worker held."""
    name = f"lattice-earley-{uuid.uuid4().hex}"
    with _connect(address) as client:
        try:
            client.register_plugin(_Installed(job, time_limit), name=name)
        except ImportError as error:
            raise OSError(f"lattice-earley must be installed on the whole cluster: {error}") from error
        try:
            if not client.nthreads():
                warnings.warn(f"the cluster at {address} has no workers yet; waiting for one", stacklevel=2)
            begun: deque[tuple[Any, Any]] = deque()
            window, finished = 1, 0  # the first runs alone, so that workers find its kernels cached
            while begun or feed.has_more():
                while len(begun) < window and feed.has_more(wait=not begun):
                    item = feed.take()
                    # Pickled, since Dask would look inside a tuple for tasks.
                    arguments = (name, pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
                    order = -(finished + len(begun))
                    begun.append((item, client.submit(_run_task, *arguments, pure=False, priority=order)))
                item, future = begun.popleft()
                yield item, _result(future)
                if finished % window == 0:  # clusters grow and shrink
                    window = _AHEAD * max(1, sum(client.nthreads().values()))
                finished += 1
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.unregister_worker_plugin(name)
