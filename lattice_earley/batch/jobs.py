"""Where a batch runs."""

import os
from dataclasses import dataclass


@dataclass(frozen=True)
class Jobs:
    """On `count` cores here (None: all), or on the Dask cluster at `scheduler`.

    `time_limit` is in seconds, for each utterance.
    """

    count: int | None = None
    scheduler: str | None = None
    time_limit: float | None = None

    @property
    def workers(self) -> int:
        """The most processes that work at once on this machine."""
        if self.count is not None:
            return self.count
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def memory_each(self, limit: int | None) -> int | None:
        """One worker's share of a memory limit in bytes. On a cluster, the limit is each worker's own."""
        return limit if limit is None or self.scheduler is not None else limit // self.workers
