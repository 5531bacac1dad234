"""Where a batch runs, and within what limits."""

import os
import sys
import warnings
from dataclasses import dataclass

_MEGABYTE = 2**20
_WORTH_A_WORKER = 400 * _MEGABYTE
_LEAST_ROOM = 48 * _MEGABYTE  # for a worker to load its kernels and parse something small
_SHARED_LIBRARIES = 24 * _MEGABYTE  # that workers load, and the parent has not yet


@dataclass(frozen=True)
class Jobs:
    """On `count` cores here (None: all), or on the Dask cluster at `scheduler`.

    `time_limit` is in seconds, for each utterance, and `memory_limit` in bytes, for all processes together.
    """

    count: int | None = None
    scheduler: str | None = None
    time_limit: float | None = None
    memory_limit: int | None = None

    @property
    def workers(self) -> int:
        """The most processes that work at once on this machine."""
        if self.count is not None:
            return self.count
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return (
            cores if self.memory_limit is None else max(min(cores, self.memory_limit // _WORTH_A_WORKER), 1)
        )

    def memory_each(self, limit: int) -> int:
        """One worker's share of a memory limit in bytes. On a cluster, the limit is each worker's own."""
        return limit if self.scheduler is not None else limit // self.workers

    def room_each(self) -> int | None:
        """The bytes that each worker may add to what this process holds; None where that is not enforced."""
        if self.memory_limit is None or sys.platform != "linux":
            return None
        import psutil

        held = int(psutil.Process().memory_info().rss) + _SHARED_LIBRARIES
        if (room := self.memory_each(self.memory_limit - held)) >= _LEAST_ROOM:
            return room
        needed = -(-(held + self.workers * _LEAST_ROOM) // (50 * _MEGABYTE)) * 50
        message = (
            f"the program and its grammar need about {needed}M, so --memory-limit bounds only the charts"
        )
        warnings.warn(message, stacklevel=2)
        return None
