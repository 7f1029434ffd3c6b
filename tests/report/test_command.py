"""`gts report` on a run: the page, the files and the folder."""

import base64
import errno
import json
import os
import subprocess
import sys
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import pytest
from click.testing import CliRunner

import gridtwostage
from gridtwostage.cli.main import main
from gridtwostage.errors import GtsError
from gridtwostage.report.build import make_report
from gridtwostage.report.output import folder
from gridtwostage.report.run.page import run_page
from gridtwostage.report.run.summary import summary_rows
from tests.report.support import ODD, ReadPage, texts, write_run, write_scenario


def gts(*words):
    return CliRunner().invoke(main, ["report", *map(str, words)], catch_exceptions=False)


def test_the_page_opens_with_the_verdict_and_needs_nothing_else(files, runs):
    done = gts(files["pda"], "--json")
    made, out, result = json.loads(done.stdout), files["pda"].with_name("pda-report"), runs["pda"].result
    assert (done.exit_code, made["page"]) == (0, str(out / "report.html"))
    page = ReadPage(out / "report.html")
    assert result.verdict.kept
    assert page.body[0] == made["verdict"]
    assert page.body[0].startswith("Promise kept")
    assert ("MISSED on the real grid" in page.body[0]) == (not result.ac_verdict.kept)
    assert all(text in page.body for _, text in summary_rows(result))
    assert f"{result.evaluation.ac_check.tight_violation_rate:.2%}" in page.body
    assert all(f"The paper's Fig. {number}" in page.text for number in (3, 4, 5))
    assert not {tag for tag, _ in page.tags} & {"script", "iframe", "object", "embed"}
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "url(" not in page.source
    images = [base64.b64decode(attrs["src"].partition(",")[2]) for tag, attrs in page.tags if tag == "img"]
    assert images == [(out / os.path.basename(name)).read_bytes() for name in made["figures"]]
    assert len(images) == 7


def test_a_miss_is_the_first_thing_on_the_page(files, runs):
    page = run_page(files["deterministic"], [])
    assert (page.verdict, page.tone) == ("Promise MISSED", "bad")
    assert runs["deterministic"].result.verdict.misses[0].text in page.reasons[1]
    assert page.sections[-1].notes == ["The deterministic scheme does not iterate."]


def test_users_text_stays_text(tmp_path):
    scenario = write_scenario(tmp_path, name=ODD, buses=("a", ODD))
    scenario = replace(scenario, feeder=replace(scenario.feeder, notes=("<script>alert(1)</script>",)))
    gridtwostage.run(scenario, "ada", out=tmp_path / "<b>.h5", jobs=1)
    with warnings.catch_warnings(action="error"), matplotlib.rc_context({"text.usetex": True}):
        made = make_report(tmp_path / "<b>.h5", tmp_path / "out", formats=["svg"], buses=[ODD])
    page = ReadPage(made.page)
    assert not {tag for tag, _ in page.tags} & {"script", "b"}
    assert ODD in page.body[1]
    assert page.body.index("<script>alert(1)</script>") < page.body.index("The plan")
    for path in made.figures:
        assert folder.FIGURE_NAME.fullmatch(path.name)
        assert ElementTree.parse(path).getroot().tag.endswith("svg")
    assert "bus _<b>$\\x$/" in (tmp_path / "out" / "dual.svg").read_text().replace("&lt;", "<").replace(
        "&gt;", ">"
    )


def test_an_interrupted_run_says_so_in_every_format_and_replaces_an_earlier_report(runs, files, tmp_path):
    run, out = runs["pda"], tmp_path / "out"
    make_report(files["deterministic"], out)
    (out / "notes.txt").write_text("mine")
    (out / "profile.svg").write_text("mine too")
    (out / "profile-kept.png").write_bytes((out / "profile.png").read_bytes())
    path = write_run(tmp_path / "cut.h5", run.scenario, "pda", run.trace)
    done = gts(path, "--out", out, "--quiet", *("--format", "png", "--format", "pdf", "--format", "svg"))
    assert (done.exit_code, done.stdout) == (0, "")
    assert "was interrupted" in done.stderr
    assert ReadPage(out / "report.html").body[0].startswith("INTERRUPTED after at least 3,000")
    drawn = {f"{name}.{ending}" for name in ("primal", "dual") for ending in ("png", "pdf", "svg")}
    assert {path.name for path in out.iterdir()} == drawn | {
        "report.html",
        "notes.txt",
        "profile.svg",
        "profile-kept.png",
    }
    for name in ("primal", "dual"):
        assert "INTERRUPTED" in (out / f"{name}.svg").read_text()
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    again = make_report(write_run(tmp_path / "early.h5", run.scenario, "pda"), out)
    assert again.verdict.startswith("INTERRUPTED with no iterates")
    assert ({path.name for path in again.removed}, again.figures) == (drawn, [])


def test_a_plan_without_a_trace_has_only_the_voltages(runs, tmp_path):
    run = runs["pda"]
    page = run_page(write_run(tmp_path / "latest.h5", run.scenario, "pda", result=run.result), [])
    assert [chart.name for chart in page.charts] == [
        "map",
        "distance",
        "profile",
        "bus-violations",
        "histograms",
    ]
    assert not page.interrupted


def test_two_buses_with_nothing_to_dispatch_and_one_iteration(tmp_path):
    bare = {"pv": [], "diesel": [], "model": "ac", "algorithm": {"iterations": 1, "eval_samples": 1}}
    bare["voltage"] = {"tight_pu": [0.98, 1.02], "loose_pu": [0.97, 1.03], "substation_pu": [1, 1]}
    gridtwostage.run(write_scenario(tmp_path, buses=("a",), **bare), "ada", out=tmp_path / "bare.h5", jobs=1)
    with warnings.catch_warnings(action="error"):
        words = [text for chart in run_page(tmp_path / "bare.h5", []).charts for text in texts(chart.draw())]
    assert "no bus leaves the tight band" in words
    assert not {"Diesel output", "PV", "AC check"} & set(words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--bus", "spurr"], "--bus: the feeder of small has no bus 'spurr'. The nearest is 'spur'."),
        (["--scenario", "small"], "--scenario: this is a run, with one scenario"),
        (["--out", "taken"], "taken: this is not a folder"),
        (["--out", "taken/below"], "taken: this is not a folder"),
        (["--out", "."], "report.html: this was not made by `gts report`"),
    ],
)
def test_bad_input_writes_nothing(files, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    for name in ("taken", "report.html"):
        (tmp_path / name).write_text("mine")
    done = gts(files["ada"], "--out", "new", *words)
    assert done.exit_code == 2
    assert message in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "taken": "mine",
        "report.html": "mine",
    }


def test_a_file_that_is_no_result_is_bad_input(files, tmp_path):
    (tmp_path / "half.h5").write_bytes(files["ada"].read_bytes()[:5000])
    done = gts(tmp_path / "half.h5")
    assert done.exit_code == 2
    assert "not a readable result" in done.stderr


def test_a_full_disk_leaves_the_earlier_report_whole(tmp_path, monkeypatch):
    earlier = dict.fromkeys(["primal.png", "dual.png", "report.html"], folder.MARK.encode())
    folder.publish(tmp_path, earlier)
    room = iter([True, False])

    def sync(_):
        if not next(room):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(GtsError, match="No space"):
        folder.publish(tmp_path, {"primal.png": b"new", "report.html": b"new"})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == earlier


def test_help_loads_no_matplotlib_and_drawing_no_pyplot():
    code = (
        "import sys, gridtwostage.cli.main; print('matplotlib' in sys.modules);"
        "from gridtwostage.report.output import style; style.render(style.panels('t', 1, 1)[0], 'png');"
        "print('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]
