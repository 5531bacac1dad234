"""Apply a job to each utterance of a batch, here or on a cluster, and give the results in order."""

import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TypeVar

from lattice_earley.batch.attempts import Failure, attempt
from lattice_earley.batch.feed import Feed, Item
from lattice_earley.batch.jobs import Jobs

Result = TypeVar("Result")

_QUICK = 0.05  # seconds: about what starting workers costs


def run_batch(
    job: Callable[[Item], Result],
    items: Iterable[Item],
    jobs: Jobs,
    *,
    stalled: Callable[[], bool] = lambda: False,
    begin_here: bool = False,
) -> Generator[tuple[Item, Result | Failure], None, None]:
    """Yield each item with `job(item)`, or with a Failure if that raised, overran or killed its worker.

    The job, the items and the results must be picklable; the job goes once to each worker. Items
    are read only a bounded way ahead. Closing the generator stops the workers. With `begin_here`, as
    suits a batch that is run again and again, this process does the first items, so that it keeps
    the kernels that they load, and later workers inherit them.
    """
    feed = Feed(items, stalled)
    if jobs.scheduler is not None:
        from lattice_earley.batch.cluster import run_on_cluster

        yield from run_on_cluster(job, feed, jobs.scheduler, jobs.time_limit)
        return
    if jobs.time_limit is None and jobs.memory_limit is None:  # only a separate process can be held to these
        due, alone = time.monotonic() + _QUICK, jobs.workers == 1
        while (alone or (begin_here and time.monotonic() < due)) and feed.has_more():
            item = feed.take()
            yield item, attempt(job, item)
    if feed.has_more():
        from lattice_earley.batch.pool import Pool
        from lattice_earley.batch.worker import Terms

        with closing(Pool(job, jobs.workers, Terms(jobs.time_limit, jobs.room_each()))) as pool:
            yield from ((item, reply.open()) for item, reply in pool.run(feed))
