"""The batch runner, with jobs that misbehave in each way that a parse can."""

import itertools
import logging
import multiprocessing
import os
import signal
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
from commands import DRINKS, ORDER, run, write

from lattice_earley.batch import deadline, pool
from lattice_earley.batch import runner as batch
from lattice_earley.batch.attempts import Failure
from lattice_earley.batch.deadline import Overtime, call_within
from lattice_earley.batch.jobs import Jobs
from lattice_earley.batch.runner import run_batch
from lattice_earley.core.errors import GrammarError, InputError, InputWarning

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@dataclass
class Obey:
    """Does what its item says, and returns any other item doubled."""

    folder: Path | None = None

    def __call__(self, item):
        if item == "bad":
            raise InputError("broken", "f.slf", 3)
        if item == "bug":
            return 1 // 0
        if item == "grammar":
            raise GrammarError("unusable")
        if item == "warn":
            warnings.warn("guessed", InputWarning, stacklevel=1)
        if item == "pid":
            return os.getpid()
        while item == "hang":
            time.sleep(0.01)
        if item == "native":
            sum(itertools.repeat(0))
        if item == "slow":
            time.sleep(0.3)
        if item == "die once" and not (self.folder / "died").exists():
            (self.folder / "died").write_text(str(os.getpid()))
            item = "die"
        if item == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        return item * 2


def results(items, jobs, job=None):
    pairs = list(run_batch(job or Obey(), items, jobs))
    assert [item for item, _ in pairs] == list(items)
    return [result for _, result in pairs]


@pytest.fixture
def in_workers(monkeypatch):
    monkeypatch.setattr(batch, "QUICK", 0)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_results_keep_input_order(in_workers, count):
    items = ["slow", *range(300), "x" * 3_000_000, "y" * 3_000_000, *range(20)]
    assert results(items, Jobs(count)) == [item * 2 for item in items]
    assert not multiprocessing.active_children()


def test_workers_that_are_spawned(in_workers, monkeypatch):
    monkeypatch.setattr(pool, "_FORKS", False)
    assert results([1, 2, 3], Jobs(2)) == [2, 4, 6]


def test_a_quick_batch_starts_no_workers(monkeypatch):
    monkeypatch.setattr(batch, "QUICK", 60)
    assert results(["pid"] * 5, Jobs(2)) == [os.getpid()] * 5


def test_a_long_first_utterance_moves_to_a_worker(monkeypatch):
    monkeypatch.setattr(batch, "QUICK", 0.02)
    slow, pid = results(["slow", "pid"], Jobs(2))
    assert slow == "slowslow" and pid != os.getpid()


@pytest.mark.parametrize("count", [1, 2])
def test_errors_cost_only_their_utterance(in_workers, count):
    first, bad, bug, last = results([1, "bad", "bug", 2], Jobs(count))
    assert (first, last) == (2, 4)
    assert bad == Failure("f.slf:3: broken")
    assert "ZeroDivisionError" in bug.message


@pytest.mark.parametrize("count", [1, 2])
def test_an_unusable_grammar_ends_the_batch(in_workers, count):
    with pytest.raises(GrammarError):
        results([1, "grammar", 2], Jobs(count))
    assert not multiprocessing.active_children()


def test_warnings_of_workers_are_issued_here(in_workers):
    with pytest.warns(InputWarning, match="guessed"):
        results([1, "warn"], Jobs(2))


def test_a_worker_killed_once_loses_nothing(in_workers, tmp_path):
    items = [*range(30), "die once", *range(30)]
    assert results(items, Jobs(2), Obey(tmp_path)) == [item * 2 for item in items]
    assert (tmp_path / "died").exists()


def test_an_utterance_that_kills_workers_costs_only_itself(in_workers):
    found = results([*range(30), "die", *range(30)], Jobs(2))
    assert "workers died" in found.pop(30).message
    assert found == [*range(0, 60, 2)] * 2


@pytest.mark.parametrize("stuck", ["hang", "native"])
def test_time_limit(monkeypatch, stuck):
    monkeypatch.setattr(deadline, "_GRACE", 0.1)
    first, late, last = results([1, stuck, 2], Jobs(1, time_limit=0.3))
    assert (first, last) == (2, 4)
    assert "time limit of 0.3 s" in late.message


def test_importing_is_not_charged(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(1)\nVALUE = 7\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert call_within(0.5, lambda: __import__("slow_to_import").VALUE) == 7


@pytest.mark.skipif(
    not pool._FORKS or os.environ.get("NUMBA_DISABLE_JIT") == "1", reason="needs fork and JIT"
)
def test_one_worker_compiles_and_the_others_load_its_kernel(in_workers, tmp_path, monkeypatch):
    (tmp_path / "fresh_kernel.py").write_text(
        "import numba\n\ndouble = numba.njit(cache=True)(lambda x: 2 * x)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    double = __import__("fresh_kernel").double
    found = results([1, 2, 3], Jobs(3), lambda x: (double(x), os.getpid(), len(double.stats.cache_misses)))
    values, workers, compilations = zip(*found)
    assert (values, len(set(workers)), sum(compilations)) == ((2, 4, 6), 3, 1)


def test_time_limit_without_signals(monkeypatch):
    monkeypatch.setattr(deadline, "has_alarms", lambda: False)
    assert call_within(60, lambda: 1) == 1
    with pytest.raises(Overtime):
        call_within(0.05, lambda: Obey()("hang"))


def test_an_endless_batch_is_read_a_bounded_way_ahead(in_workers):
    numbers = itertools.count()
    outcomes = run_batch(Obey(), itertools.chain(["slow"], numbers), Jobs(2))
    assert next(outcomes) == ("slow", "slowslow")
    outcomes.close()
    assert next(numbers) <= 2 * pool._AHEAD
    assert not multiprocessing.active_children()


def test_results_do_not_wait_for_a_stalled_input(in_workers):
    answered = []

    def conversation():
        for number in range(5):
            assert len(answered) == number
            yield number

    for _, result in run_batch(Obey(), conversation(), Jobs(2), stalled=lambda: True):
        answered.append(result)
    assert answered == [0, 2, 4, 6, 8]


class CountedObey(Obey):
    """Leaves a line for each time that a process unpickles it."""

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / "loads", "a") as file:
            print(os.getpid(), file=file)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a cluster of two worker processes, on loopback only."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=0,
        local_directory=str(tmp_path_factory.mktemp("dask")),
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster.scheduler_address


def test_a_dask_cluster_loses_nothing_to_a_killed_worker(scheduler, tmp_path):
    items = [*range(40), "die once", *range(40), ("a", "tuple"), "warn", "bad", "hang", 5]
    with pytest.warns(InputWarning, match="guessed"):
        *found, bad, late, last = results(items, Jobs(None, scheduler, 1), CountedObey(tmp_path))
    assert [*found, last] == [item * 2 for item in [*items[:-3], 5]]
    assert bad.message == "f.slf:3: broken" and "time limit" in late.message
    loads = (tmp_path / "loads").read_text().split()
    assert (tmp_path / "died").read_text() in loads
    assert len(loads) == len(set(loads)) >= 2


def test_a_cluster_parses_as_this_machine_does_without_seeing_its_files(scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, order_slf=ORDER, words_txt="<eps> 0\na 1\nlatte 2\n")
    write(in_ark="".join(f"u{k}\n0 1 1 0,{k},\n1 2 {1 + k % 2} 0,0,\n2\n\n" for k in range(20)))
    arguments = ("parse", "g.pcfg", "in.ark", "order.slf", "--symbols", "words.txt", "--json")
    assert run(*arguments, "--scheduler", scheduler).stdout == run(*arguments, "--jobs", 1).stdout


def test_jobs_share_the_memory_limit():
    assert Jobs(4).memory_each(1000) == 250
    assert Jobs(4).memory_each(None) is None
    assert Jobs(None, "tcp://127.0.0.1:8786").memory_each(1000) == 1000
