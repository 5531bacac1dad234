"""Apply a job to each utterance of a batch, here or on a cluster, and give the results in order."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import Generic, TypeVar

from lattice_earley.batch.attempts import Failure, attempt
from lattice_earley.batch.deadline import Overtime, call_within, has_alarms
from lattice_earley.batch.jobs import Jobs

Item = TypeVar("Item")
Result = TypeVar("Result")

QUICK = 0.05
"""Seconds of work done in this process before workers are started: about what starting them costs."""
_FIRST_ALLOWANCE = 8  # times as much for the first utterance, which finds every cache cold


class Feed(Generic[Item]):
    """The items not yet begun. `stalled()` says that the next may be long in coming, as from a pipe."""

    def __init__(self, items: Iterable[Item], stalled: Callable[[], bool]) -> None:
        self._items, self._stalled = iter(items), stalled
        self._ahead: deque[Item] = deque()

    def has_more(self, *, wait: bool = True) -> bool:
        if not self._ahead and (wait or not self._stalled()):
            for item in self._items:
                self._ahead.append(item)
                break
        return bool(self._ahead)

    def take(self) -> Item:
        return self._ahead.popleft()

    def put_back(self, item: Item) -> None:
        self._ahead.appendleft(item)


def run_batch(
    job: Callable[[Item], Result],
    items: Iterable[Item],
    jobs: Jobs,
    *,
    stalled: Callable[[], bool] = lambda: False,
) -> Generator[tuple[Item, Result | Failure], None, None]:
    """Yield each item with `job(item)`, or with a Failure if that raised, overran or killed its worker.

    The job, the items and the results must be picklable; the job goes once to each worker. Items
    are read only a bounded way ahead. Closing the generator stops the workers.
    """
    feed = Feed(items, stalled)
    if jobs.scheduler is not None:
        from lattice_earley.batch.cluster import run_on_cluster

        yield from run_on_cluster(job, feed, jobs.scheduler, jobs.time_limit)
        return
    if jobs.time_limit is None:  # only a separate process can be stopped for certain
        yield from _run_here(job, feed, alone=jobs.workers == 1)
    if feed.has_more():
        from lattice_earley.batch.pool import Pool

        with closing(Pool(job, jobs.workers, jobs.time_limit)) as pool:
            yield from pool.run(feed)


def _run_here(
    job: Callable[[Item], Result], feed: Feed[Item], *, alone: bool
) -> Generator[tuple[Item, Result | Failure], None, None]:
    """Work until the batch proves long. Workers then inherit the kernels that this has loaded."""
    spent, first = 0.0, True
    while (alone or spent < QUICK) and feed.has_more():
        item = feed.take()
        began = time.monotonic()
        if alone or not has_alarms() or not feed.has_more(wait=False):
            result = attempt(job, item)
        else:
            try:
                result = call_within(
                    QUICK * _FIRST_ALLOWANCE if first else QUICK - spent, partial(attempt, job, item)
                )
            except Overtime:
                feed.put_back(item)
                return
        spent += 0 if first else time.monotonic() - began
        first = False
        yield item, result
