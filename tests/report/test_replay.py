from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from gridtwostage.errors import InputError
from gridtwostage.io.store.container import StoreWriter
from gridtwostage.io.store.replay import write_replay
from gridtwostage.report.build import make_report
from gridtwostage.report.output.folder import FIGURE_NAME
from gridtwostage.report.replay import figures
from gridtwostage.report.replay.table import replay_rows, replay_verdict
from tests.report.support import ReadPage, labelled, make_replay, outline


@pytest.fixture
def replay(runs):
    return make_replay(runs["pda"].scenario)


def save(path, replay):
    with suppress(KeyboardInterrupt), StoreWriter(path, "replay") as store:
        write_replay(store.root, replay)
        if replay.interrupted:
            raise KeyboardInterrupt
    return path


def test_the_lines_end_at_the_tables_figures(replay):
    (rates,), (costs,) = figures.rate_figure(replay).axes, figures.cost_figure(replay).axes
    for each in replay.schemes:
        extra = each.totals.cost - replay.schemes[1].totals.cost
        assert labelled(rates, each.scheme).get_ydata()[-1] == pytest.approx(each.totals.tight_violation_rate)
        assert labelled(costs, each.scheme).get_ydata()[-1] == pytest.approx(extra)
        assert ("MISSED" in labelled(costs, each.scheme).get_label()) == (not each.totals.promise_kept)


def test_thinning_keeps_a_one_slot_spike_and_draws_nothing_in_a_gap(replay):
    envelope = labelled(figures.envelope_figure(replay).axes[1], "lowest")
    assert outline(envelope)[:, 1].max() == 1.05
    assert len(outline(envelope)) < len(replay.recording.seconds)
    before, after = (path.vertices[:, 0] for path in envelope.get_paths())
    assert 24 * (after.min() - before.max()) == pytest.approx(1)


def test_each_period_has_its_own_set_point(replay):
    drawn = labelled(figures.substation_figure(replay).axes[0], "pda").get_ydata()
    assert set(drawn[np.isfinite(drawn)]) == set(replay.schemes[1].periods.substation_voltage_pu)


def test_the_page_has_the_verdict_the_table_and_the_day(replay, tmp_path):
    made = make_report(save(tmp_path / "day.h5", replay))
    page = ReadPage(made.page)
    assert page.body[0] == replay_verdict(replay)
    assert all(" ".join(row) in page.text for row in replay_rows(replay))
    assert sum(bool(FIGURE_NAME.fullmatch(file.name)) for file in made.figures) == 6
    with pytest.raises(InputError, match="--bus: a replay"):
        make_report(tmp_path / "day.h5", buses=["a"])


def test_a_replay_interrupted_before_any_slot(replay, tmp_path):
    made = make_report(save(tmp_path / "day.h5", replace(replay, schemes=(), interrupted=True)))
    assert (made.interrupted, made.figures) == (True, [])
    assert ReadPage(made.page).body[0] == "INTERRUPTED before the first slot"
