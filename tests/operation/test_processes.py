"""Cycles and replays as real processes. Most are forked, which spares each the imports."""

import itertools
import json
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time

import pytest

from gridtwostage.cli.main import main
from gridtwostage.studies.workers.process import Worker
from tests.operation.days import HEADER
from tests.operation.support import GTS

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def start(site, *extra, prepare=lambda: None):
    def run():
        prepare()
        main(site.arguments(*extra))

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    return process


def finish(process):
    process.join(120)
    process.kill()
    return process.exitcode


def assert_the_next_cycle_runs(site):
    done = site.cycle()
    assert (done.exit_code, done.output) == (0, "")
    assert site.summary["start"] == "warm"
    assert len(set(site.plan_ids())) == 1
    assert not list(site.state.rglob("*.part"))


def test_kill_9_before_each_file_operation_leaves_whole_plans(site):
    def die_at(number):
        seen = itertools.count()

        def hook(event, arguments):
            touches = event in ("open", "os.rename", "os.remove") and str(site.state) in str(arguments[0])
            if touches and next(seen) == number:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)

    between_the_renames = False
    for number in itertools.count():
        code = finish(start(site, "--iterations", 64, prepare=lambda n=number: die_at(n)))
        between_the_renames |= len(set(site.plan_ids())) == 2
        if code != -signal.SIGKILL:
            break
    assert code in (0, 3) and between_the_renames
    assert_the_next_cycle_runs(site)


def test_kill_9_at_any_time_leaves_whole_plans(site):
    codes = []
    for delay in range(0, 400, 40):
        process = start(site)
        time.sleep(delay / 1000)
        process.kill()
        codes.append(finish(process))
        assert all(site.plan_ids())
    assert -signal.SIGKILL in codes
    assert_the_next_cycle_runs(site)


@pytest.mark.parametrize("most_bytes", [0, 3000, 100_000])
def test_a_full_disk_leaves_the_last_plan(site, most_bytes):
    def fill():
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    before = site.published
    assert finish(start(site, prepare=fill)) == 1
    assert site.published == before
    assert_the_next_cycle_runs(site)


def test_a_second_cycle_exits_75_before_any_heavy_import(site):
    reader, writer = os.pipe()

    def wait_with_the_lock():
        def hook(event, arguments):
            if event == "open" and str(arguments[0]) == str(site.log):
                os.write(writer, b"!")
                signal.pause()

        sys.addaudithook(hook)

    before, first = site.published, start(site, prepare=wait_with_the_lock)
    os.close(writer)
    try:
        assert os.read(reader, 1)
        command = [sys.executable, "-X", "importtime", *GTS[1:], *site.arguments()]
        second = subprocess.run(command, capture_output=True, text=True, timeout=60)
    finally:
        first.kill()
        finish(first)
        os.close(reader)
    assert second.returncode == 75 and "another cycle is running" in second.stderr
    assert "numpy" not in second.stderr
    assert site.published == before
    assert_the_next_cycle_runs(site)


def test_cycles_that_race_each_publish_or_step_back(site):
    codes = [finish(process) for process in [start(site) for _ in range(4)]]
    assert set(codes) <= {0, 75} and 0 in codes
    assert len(site.log_lines) == 1 + codes.count(0)
    assert len(set(site.plan_ids())) == 1


def test_crons_bare_environment(site):
    done = subprocess.run([*GTS, *site.arguments()], env={}, cwd="/", capture_output=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert site.summary["start"] == "warm"


def test_a_deadline_publishes_the_best_plan_so_far(site):
    assert finish(start(site, "--deadline", 4, "--iterations", 10**9)) == 0
    assert site.summary["stop_reason"] == "deadline"
    assert 0 < site.summary["iterations"] < 10**9
    assert "deadline" in site.summary["warnings"][0]


def test_a_deadline_ends_a_cycle_that_is_stuck(site):
    before = site.published
    site.log.unlink()
    os.mkfifo(site.log)  # opening it blocks for ever
    assert finish(start(site, "--deadline", 0.3)) == 1
    assert site.published == before
    assert "the deadline of 0.3 s passed" in site.log_lines[-1]


def test_the_live_stream_answers_each_row_and_follows_the_state_folder(site):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*GTS, "dispatch", site.state, "-"], text=True, **pipes) as live:

        def ask(line):
            live.stdin.write(line)
            live.stdin.flush()
            return live.stdout.readline().rstrip().split(",")

        row = site.lines[360]  # 10:36, a minute after the first plan ran out
        assert ask(HEADER)[-1] == "status"
        old = ask(row)
        assert old[-1].endswith("plan_expired")
        assert ask("2024-06-01T10:36:06,oops,1,1\n")[-1] == "error_bad_row"
        site.cycle()
        new = ask(row)
        assert "expired" not in new[-1] and new[-4] != old[-4]
        (site.state / "latest.h5").write_bytes(b"damaged")
        assert float(ask(row)[-4]) == pytest.approx(float(new[-4]), abs=1e-3)
        site.configure(pv=[{"bus": 44, "rating_mw": 10, "inverter_mva": 12}])
        site.cycle()
        assert float(ask(row)[-4]) == pytest.approx(float(new[-4]), abs=1e-3)
        errors = live.communicate(timeout=60)[1]
    assert live.returncode == 0
    assert errors.count("going on with the plan before") == 2 and "other units" in errors


@pytest.mark.parametrize("deaths", [1, 2])
def test_a_replay_tries_a_dead_workers_periods_once_more(site, deaths, monkeypatch):
    schemes, working, left = ["--scheme", "ada", "--scheme", "deterministic"], Worker.give, [deaths]

    def give(worker, key, task):
        if key == 0 and left[0]:
            left[0] -= 1
            worker.process.kill()
        working(worker, key, task)

    site.grow(110)
    monkeypatch.setattr(Worker, "give", give)
    done = site.replay(*schemes, "--json", "--jobs", 2)
    assert not multiprocessing.active_children()
    if deaths == 2:
        assert done.exit_code == 1 and "signal 9, for the second time" in done.stderr
        return
    assert "signal 9 during deterministic" in done.stderr
    alone = json.loads(site.replay(*schemes, "--json", "--jobs", 1).stdout)
    assert json.loads(done.stdout)["results"] == alone["results"]
