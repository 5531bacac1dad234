"""The batch runner, with jobs that misbehave in each way that a parse can."""

import itertools
import logging
import multiprocessing
import os
import sys

import psutil
import pytest
from commands import DRINKS, ORDER, run, write
from misbehaving_jobs import CountedObey, Obey

from lattice_earley.batch import pool
from lattice_earley.batch.attempts import Failure
from lattice_earley.batch.jobs import Jobs
from lattice_earley.batch.runner import run_batch
from lattice_earley.core.errors import GrammarError, InputWarning

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def results(items, jobs, job=None):
    pairs = list(run_batch(job or Obey(), items, jobs))
    assert [item for item, _ in pairs] == list(items)
    return [result for _, result in pairs]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_results_keep_input_order(count):
    items = ["slow", *range(300), "x" * 3_000_000, "y" * 3_000_000, *range(20)]
    assert results(items, Jobs(count)) == [item * 2 for item in items]
    assert not multiprocessing.active_children()


def test_workers_that_are_spawned(monkeypatch):
    monkeypatch.setattr(pool, "_FORKS", False)
    assert results([1, 2, 3], Jobs(2)) == [2, 4, 6]


def test_one_job_without_limits_starts_no_worker():
    assert results(["pid"] * 2, Jobs(1)) == [os.getpid()] * 2
    assert os.getpid() not in results(["pid"] * 2, Jobs(2))


@pytest.mark.parametrize("count", [1, 2])
def test_errors_cost_only_their_utterance(count):
    first, bad, bug, last = results([1, "bad", "bug", 2], Jobs(count))
    assert (first, last) == (2, 4)
    assert bad == Failure("f.slf:3: broken")
    assert "ZeroDivisionError" in bug.message


@pytest.mark.parametrize("count", [1, 2])
def test_an_unusable_grammar_ends_the_batch(count):
    with pytest.raises(GrammarError):
        results([1, "grammar", 2], Jobs(count))
    assert not multiprocessing.active_children()


def test_warnings_of_workers_are_issued_here():
    with pytest.warns(InputWarning, match="guessed"):
        results([1, "warn"], Jobs(2))


def test_a_worker_killed_once_loses_nothing(tmp_path):
    items = [*range(30), "die once", *range(30)]
    assert results(items, Jobs(2), Obey(tmp_path)) == [item * 2 for item in items]
    assert (tmp_path / "died").exists()


def test_an_utterance_that_kills_workers_costs_only_itself():
    found = results([*range(30), "die", *range(30)], Jobs(2))
    assert "workers died" in found.pop(30).message
    assert found == [*range(0, 60, 2)] * 2


@pytest.mark.parametrize("stuck", ["hang", "native"])
def test_time_limit(stuck):
    first, late, last = results([1, stuck, 2], Jobs(1, time_limit=0.3))
    assert (first, last) == (2, 4)
    assert "time limit of 0.3 s" in late.message


def test_importing_and_setting_up_are_not_charged(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(1.2)\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert results(["import", "set up"], Jobs(2, time_limit=1)) == ["import" * 2, "set up" * 2]


@pytest.mark.skipif(
    not pool._FORKS or os.environ.get("NUMBA_DISABLE_JIT") == "1", reason="needs fork and JIT"
)
def test_one_worker_compiles_and_the_others_load_its_kernel(tmp_path, monkeypatch):
    (tmp_path / "fresh_kernel.py").write_text(
        "import numba\n\ndouble = numba.njit(cache=True)(lambda x: 2 * x)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    double = __import__("fresh_kernel").double
    found = results([1, 2, 3], Jobs(3), lambda x: (double(x), os.getpid(), len(double.stats.cache_misses)))
    values, workers, compilations = zip(*found)
    assert (values, len(set(workers)), sum(compilations)) == ((2, 4, 6), 3, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_memory_limit_holds_against_any_allocation():
    limit = psutil.Process().memory_info().rss + 400 * 2**20
    sizes = [100 * 2**20, 300 * 2**20, 2**20]
    assert results(sizes, Jobs(1, memory_limit=limit), lambda size: len(b"x" * size)) == sizes
    first, refused, last = results(sizes, Jobs(2, memory_limit=limit), lambda size: len(b"x" * size))
    assert [first, last] == sizes[::2] and "memory limit" in refused.message


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_below_the_program_itself_is_not_enforced_in_silence():
    with pytest.warns(UserWarning, match="bounds only the charts"):
        assert results([1], Jobs(1, memory_limit=2**20)) == [2]


def test_an_endless_batch_is_read_a_bounded_way_ahead():
    numbers = itertools.count()
    outcomes = run_batch(Obey(), itertools.chain(["slow"], numbers), Jobs(2))
    assert next(outcomes) == ("slow", "slowslow")
    outcomes.close()
    assert next(numbers) <= 2 * pool._AHEAD
    assert not multiprocessing.active_children()


def test_results_do_not_wait_for_a_stalled_input():
    answered = []

    def conversation():
        for number in range(5):
            assert len(answered) == number
            yield number

    for _, result in run_batch(Obey(), conversation(), Jobs(2), stalled=lambda: True):
        answered.append(result)
    assert answered == [0, 2, 4, 6, 8]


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
    items = [*range(40), "die once", *range(40), ("a", "tuple"), "warn", "bad", 5]
    with pytest.warns(InputWarning, match="guessed"):
        *found, bad, last = results(items, Jobs(None, scheduler), CountedObey(tmp_path))
    assert [*found, last] == [item * 2 for item in [*items[:-2], 5]]
    assert bad.message == "f.slf:3: broken"
    loads = (tmp_path / "loads").read_text().split()
    assert (tmp_path / "died").read_text() in loads
    assert len(loads) == len(set(loads)) >= 2


def test_a_time_limit_ends_native_code_on_a_cluster(scheduler):
    first, late, last = results([1, "native", 2], Jobs(None, scheduler, 0.5))
    assert (first, last) == (2, 4) and "time limit" in late.message


def test_a_cluster_parses_as_this_machine_does_without_seeing_its_files(scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(g_pcfg=DRINKS, order_slf=ORDER, words_txt="<eps> 0\na 1\nlatte 2\n")
    write(in_ark="".join(f"u{k}\n0 1 1 0,{k},\n1 2 {1 + k % 2} 0,0,\n2\n\n" for k in range(20)))
    arguments = ("parse", "g.pcfg", "in.ark", "order.slf", "--symbols", "words.txt", "--json")
    assert run(*arguments, "--scheduler", scheduler).stdout == run(*arguments, "--jobs", 1).stdout


def test_jobs_share_the_memory_limit():
    assert Jobs(4).memory_each(1000) == 250
    assert Jobs(None, "tcp://127.0.0.1:8786").memory_each(1000) == 1000
