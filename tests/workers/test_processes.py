import multiprocessing
import os
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from gridtwostage.io.store.comparison import open_comparison
from gridtwostage.studies.compare import compare
from gridtwostage.studies.workers.batch import JobRunner
from tests.workers.support import ENDLESS, gts, start_gts, wait_until, write_scenario

OUT = Path("results/compare.h5")


def test_results_are_the_same_on_processes_even_if_one_dies(jobs, alone):
    killed, notices = [], []

    def kill_one(*_):
        if not killed:
            killed.append(multiprocessing.active_children()[0])
            killed[0].kill()

    comparison = compare(jobs, OUT, JobRunner(2, on_progress=kill_one, on_notice=notices.append))
    assert len(notices) == 1 and "trying again" in notices[0]
    assert comparison.as_dict() == open_comparison(OUT).as_dict() == alone.as_dict()
    assert not multiprocessing.active_children()


def test_a_job_that_always_loses_its_worker_fails(jobs):
    def kill_all(*_):
        for worker in multiprocessing.active_children():
            worker.kill()

    comparison = compare(jobs[:2], OUT, JobRunner(2, on_progress=kill_all))
    assert ["second time" in cell.error for cell in comparison.cells] == [True, True]
    assert not OUT.exists()


@contextmanager
def half_done():
    """`gts compare` with one cell finished and one that never will be, and its workers."""
    files = write_scenario("a.yaml"), write_scenario("b.yaml", **ENDLESS)
    with start_gts("compare", *files, "--scheme", "ada", "--jobs", 2) as client:
        try:
            wait_until(lambda: client.poll() is not None or any(Path("results").glob("*.cells/*.h5")))
            workers = psutil.Process(client.pid).children()
            assert len(workers) >= 2
            yield client, workers
        finally:
            with suppress(ProcessLookupError):
                os.killpg(client.pid, signal.SIGKILL)


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c_keeps_the_finished_cells():
    with half_done() as (client, workers):
        os.killpg(client.pid, signal.SIGINT)
        message = client.communicate()[1]
        wait_until(lambda: all(map(ended, workers)))
    assert client.returncode == 130
    assert message.startswith("Interrupted. 1 of 2 cells") and message.count("\n") == 1
    assert [cell.result is not None for cell in open_comparison(OUT).cells] == [True, False]


def test_a_killed_client_leaves_its_finished_cells_and_no_worker():
    with half_done() as (client, workers):
        client.kill()
        wait_until(lambda: all(map(ended, workers)))
    done = gts("compare", "a.yaml", write_scenario("b.yaml"), "--scheme", "ada", "--resume")
    assert done.exit_code == 0 and "Skipped 1 of 2" in done.stderr
    assert list(OUT.parent.iterdir()) == [OUT]
