import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from gridtwostage.errors import InputError
from gridtwostage.io.store.comparison import open_comparison, read_cell
from gridtwostage.problem.schemes import PLANNING_SCHEMES
from gridtwostage.report.comparison.table import comparison_tables
from gridtwostage.studies.compare import compare
from gridtwostage.studies.workers.batch import JobRunner
from tests.workers.support import COLLAPSING, gts, make_sample_comparison, write_scenario

OUT = Path("results/compare.h5")
SAMPLE = Path(__file__).parent.parent / "data" / "format1" / "comparison.h5"


def interrupt_after(count):
    def on_progress(_, done, __):
        if done >= count:
            raise KeyboardInterrupt

    return on_progress


def test_the_table_shows_all_five_schemes():
    done = gts("compare", write_scenario("[red]a.yaml"), "--jobs", 1)
    lines = done.stdout.splitlines()
    assert done.exit_code == 0
    assert lines[0] == "[red]a (model ldf, 200 common samples)"
    assert [line.split()[0] for line in lines[3:8]] == list(PLANNING_SCHEMES)
    assert max(map(len, lines)) <= 105
    assert list(OUT.parent.iterdir()) == [OUT]


def test_by_default_the_papers_scenarios_run_and_infeasible_slots_are_counted():
    done = gts("compare", "--scheme", "deterministic", "--eval-samples", 50, "--jobs", 1, "--json")
    results = json.loads(done.stdout)["results"]
    assert [result["scenario"] for result in results] == [f"scenario{n}" for n in range(1, 6)]
    assert done.exit_code == 0 and not any(result["promise_kept"] for result in results)
    for result, table in zip(results, comparison_tables(open_comparison(OUT)), strict=True):
        shown = dict(zip(table.header, table.rows[0], strict=True))
        assert int(shown["Infeas."]) == result["evaluation"]["tight_infeasible_slots"] > 0
        assert shown["Winner"] == ""


def test_a_failed_cell_loses_no_other():
    files = write_scenario("heavy.yaml", **COLLAPSING), write_scenario("a.yaml")
    done = gts("compare", *files, "--scheme", "ada", "--jobs", 1, "--json")
    failed, finished = json.loads(done.stdout)["results"]
    assert done.exit_code == 0 and "ada on heavy failed" in done.stderr
    assert failed.keys() == {"scenario", "scheme", "error"} and finished["iterations"] == 64
    assert open_comparison(OUT).as_dict()["results"] == [failed, finished]

    before = OUT.read_bytes()
    assert gts("compare", files[0], "--scheme", "ada").exit_code == 1
    assert OUT.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.yaml"], "missing.yaml"),
        (["--solver", "osqp", "--fast-model", "socp"], "OSQP"),
        (["--out", "."], "folder"),
        (["--out", "a.yaml"], "not be overwritten"),
        (["--out", "a.yaml/x.h5"], "not a folder"),
        (["--scheduler", ""], "not a scheduler's address"),
        (["--scheduler", "127.0.0.1:port"], "not a scheduler's address"),
    ],
)
def test_bad_input_stops_before_any_work(arguments, words):
    done = gts("compare", write_scenario("a.yaml"), *arguments)
    assert done.exit_code == 2 and words in done.stderr
    assert not OUT.parent.exists()


def test_an_interrupted_comparison_is_readable_and_resumes_from_its_file(jobs, alone):
    with pytest.raises(KeyboardInterrupt):
        compare(jobs, OUT, JobRunner(1, on_progress=interrupt_after(3)))
    partial = open_comparison(OUT)
    assert partial.interrupted and sum(cell.result is not None for cell in partial.cells) == 3
    assert any("--resume" in note for note in comparison_tables(partial)[0].notes)

    shutil.rmtree("results/compare.h5.cells")
    notices, totals = [], set()
    compare(jobs, OUT, JobRunner(1, None, True, lambda *state: totals.add(state[2]), notices.append))
    assert totals == {3} and "Skipped 3 of 6" in notices[0]
    assert open_comparison(OUT).as_dict() == alone.as_dict()
    assert read_cell(OUT, 0).trace.iteration[-1] == 64


def test_an_interruption_spares_an_earlier_result(jobs):
    compare(jobs[:1], OUT, JobRunner(1))
    before = OUT.read_bytes()
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(jobs, OUT, JobRunner(1, on_progress=interrupt_after(1)))
    assert OUT.read_bytes() == before
    assert "compare.interrupted.h5" in caught.value.__notes__[-1]
    assert open_comparison("results/compare.interrupted.h5").interrupted


def test_resume_takes_no_cell_of_other_settings(jobs):
    compare(jobs[:2], OUT, JobRunner(1))
    changed, notices = replace(jobs[1], scenario=replace(jobs[1].scenario, seed=9)), []
    resumed = compare([jobs[0], changed], OUT, JobRunner(1, resume=True, on_notice=notices.append))
    assert "Skipped 1 of 2" in notices[0]
    assert resumed.cells[1].result.plan.scenario.seed == 9


@pytest.mark.parametrize("fresh", [False, True], ids=["format 1", "made now"])
def test_a_stored_comparison_opens_whole(fresh, tmp_path):
    path = tmp_path / "sample.h5" if fresh else SAMPLE
    if fresh:
        make_sample_comparison(tmp_path, path)
    comparison = open_comparison(path)
    assert not comparison.interrupted
    assert [table.scenario_name for table in comparison_tables(comparison)] == ["tiny", "heavy"]
    assert ["error" in result for result in comparison.as_dict()["results"]] == [False, False, True, True]
    for index, cell in enumerate(comparison.cells):
        run = read_cell(path, index)
        assert (run.scenario.feeder.buses, run.scheme) == (("0", "1", "2"), cell.scheme)
        assert run.result is None if cell.error else run.trace.iteration[-1] == 64


def test_a_run_is_not_a_comparison():
    gts("run", "ada", write_scenario("a.yaml"), "--out", "a.h5")
    with pytest.raises(InputError, match="not a comparison"):
        open_comparison("a.h5")
