"""What the commands that work through a batch share: the progress bar, failures and the closing summary.

with Batch(inputs, reading, jobs) as batch:
    for utterance, result in batch.run(job):
        if not isinstance(result, Failure):
            batch.count("ok")
"""

from __future__ import annotations

import os
import select
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

from lattice_earley.batch.attempts import Failure
from lattice_earley.batch.jobs import Jobs
from lattice_earley.batch.runner import run_batch
from lattice_earley.cli.reporting import SOME_INPUTS_FAILED, say
from lattice_earley.formats.entries import ReadOptions

if TYPE_CHECKING:
    from lattice_earley.formats.inputs.utterances import Utterance

Result = TypeVar("Result")

_MOST_NOTES = 4
_REDRAW_SECONDS = 0.2


def _stdin_is_stalled() -> bool:
    try:
        return not select.select([sys.stdin], [], [], 0)[0]
    except (OSError, ValueError):
        return False


def _with_symbols(
    job: Callable[[Utterance], Result], table: Mapping[int, str], utterance: Utterance
) -> Result:
    """A cluster's workers may not see this machine's files, so the word table travels with the job."""
    return job(replace(utterance, options=replace(utterance.options, symbols=table)))


class _ProgressBar:
    """Appears on a terminal once the work proves slow. It fills by files, as utterances cannot be counted."""

    def __init__(self, inputs: Sequence[str], label: str) -> None:
        self._inputs, self._label = inputs, label
        self._due = time.monotonic() + 2 * _REDRAW_SECONDS if sys.stderr.isatty() else float("inf")
        self._bar: Any = None
        self._utterances = self._files = 0
        self._source: str | None = None

    def advance(self, source: str) -> None:
        self._utterances += 1
        self._files += source != self._source
        self._source = source
        if time.monotonic() >= self._due:
            self._bar = self._bar or self._open()
            description = f"{self._label} {self._utterances:,} utterances"
            self._bar.update(
                self._bar.task_ids[0], completed=self._files, description=description, refresh=True
            )
            self._due = time.monotonic() + _REDRAW_SECONDS

    def _open(self) -> Any:
        from rich.console import Console
        from rich.progress import Progress, TimeElapsedColumn

        folders = [path for path in self._inputs if os.path.isdir(path)]
        total = len(self._inputs) - len(folders)
        total += sum(len(names) for folder in folders for _, _, names in os.walk(folder))
        bar = Progress(
            *Progress.get_default_columns(),
            TimeElapsedColumn(),
            console=Console(file=sys.stderr, soft_wrap=True),
            auto_refresh=False,  # a drawing thread would make forking unsafe
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        bar.add_task("", total=total if total > 1 else None)
        bar.start()
        return bar

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class Batch:
    """A context manager. On leaving, it prints the summary and exits with status 1 if any input failed."""

    def __init__(self, inputs: Sequence[str], reading: ReadOptions, jobs: Jobs) -> None:
        self.inputs, self.reading, self.jobs = inputs, reading, jobs
        self.convert: Callable[[Iterable[Utterance]], Iterable[Utterance]] = iter
        """What happens to utterances in this process, before the job gets them."""
        self.counts: Counter[str] = Counter()
        self.inexact = self.respelled = 0
        self._notes: dict[str, None] = {}
        self._began = time.monotonic()
        self._cleanup = ExitStack()
        self._has_run = False
        self._opened: Iterator[Utterance] | None = None

    @property
    def reads_stdin(self) -> bool:
        return any(path == "-" or path.endswith(":-") for path in self.inputs)

    @property
    def rereadable(self) -> bool:
        """What comes through a pipe can be read only once."""
        special = (path for path in self.inputs if not (os.path.isfile(path) or os.path.isdir(path)))
        return not self.reads_stdin and not any(map(os.path.exists, special))

    def utterances(self) -> Iterator[Utterance]:
        from lattice_earley.formats.inputs.utterances import utterances

        opened, self._opened = self._opened, None
        return utterances(self.inputs, self.reading) if opened is None else opened

    def useful_jobs(self) -> Jobs:
        """No more workers than utterances, so that a single large one may have all the memory."""
        if self.jobs.scheduler is None and self.jobs.workers > 1 and self.rereadable:
            rest = self.utterances()
            first = list(islice(rest, self.jobs.workers))
            self._opened, self.jobs = chain(first, rest), replace(self.jobs, count=max(len(first), 1))
        return self.jobs

    def run(
        self,
        job: Callable[[Utterance], Result],
        utterances: Iterable[Utterance] | None = None,
        label: str = "",
    ) -> Iterator[tuple[Utterance, Result | Failure]]:
        """Each utterance with its result, in order. A Failure has been printed and counted."""
        items = self.convert(self.utterances() if utterances is None else utterances)
        if self.jobs.scheduler is not None and self.reading.symbols is not None:
            from lattice_earley.formats.symbols import symbol_table

            job = partial(_with_symbols, job, symbol_table(self.reading.symbols, self.reading.encoding))
        stalled = _stdin_is_stalled if self.reads_stdin else lambda: False
        outcomes = run_batch(job, items, self.jobs, stalled=stalled, begin_here=self._has_run)
        self._cleanup.enter_context(closing(outcomes))
        self._has_run = True
        bar = self._cleanup.enter_context(closing(_ProgressBar(self.inputs, label)))
        for utterance, result in outcomes:
            if isinstance(result, Failure):
                self.fail(utterance.id, result.message)
            yield utterance, result
            bar.advance(utterance.source)
        bar.close()

    def fail(self, id: str, message: str) -> None:
        self.counts["error"] += 1
        say(f"error: {id}: {message}")

    def count(self, status: str, exact: bool = True, note: str | None = None) -> None:
        """Count a result for the summary, which also prints each distinct note once."""
        self.counts[status] += 1
        self.inexact += not exact
        if note and len(self._notes) <= _MOST_NOTES:
            self._notes[note] = None

    def summary(self) -> str:
        total = self.counts.total()
        parts = ", ".join(f"{count:,} {status}" for status, count in self.counts.most_common())
        line = f"{total:,} utterance{'s' * (total != 1)} in {time.monotonic() - self._began:.1f} s"
        line += f": {parts}" if parts else ""
        line += f"; {self.inexact:,} not proven exact" if self.inexact else ""
        line += f"; {self.respelled:,} word{'s' * (self.respelled != 1)} respelled" if self.respelled else ""
        notes = list(self._notes)
        return "\n".join([line, *notes[:_MOST_NOTES], *["and other scales"] * (len(notes) > _MOST_NOTES)])

    def __enter__(self) -> Batch:
        if threading.current_thread() is threading.main_thread():
            # Unwinding stops the workers and closes the output.
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            self._cleanup.callback(signal.signal, signal.SIGTERM, previous)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        self._cleanup.close()
        if kind in (None, KeyboardInterrupt, SystemExit):
            say(self.summary())
        if kind is None and self.counts["error"]:
            sys.exit(SOME_INPUTS_FAILED)
