"""A device that the package has never heard of goes through every command, with no change to the source."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.kinds import KINDS
from gridtwostage.devices.roles import FastUnit, PowerRange
from gridtwostage.devices.scheduling import Offer, Planned
from gridtwostage.io.scenario.devices import SECTIONS
from gridtwostage.io.scenario.unit_section import UnitSection
from gridtwostage.io.store.replay import open_replay
from gridtwostage.io.store.run import open_result
from tests.operation.support import gts, quick_cycle, table
from tests.together.features import FEATURES
from tests.together.hamlet import write_site

FULL_MWH, MOST_MW = 0.02, 0.2


@dataclass(frozen=True)
class Pond(ScheduledDevice):
    """A small hydro unit with no inflow: it sells its water in the dearest hours, and only once."""

    KEY, PREFIX, NOUN, FORMAT_VERSION, PLANNED = "ponds", "pond", "pond", 4, "pond_planned_mw"
    COLUMNS = ("mw",)

    max_mw: float

    def fast_unit(self, schedule, hours):
        own = PowerRange(
            0.0, self.max_mw, 0.0, self.max_mw, schedule.power_mw if schedule else self.max_mw / 2
        )
        return FastUnit(self.connection_point, self.max_mw, self.max_mw, range=own)

    def first_state(self):
        return {"mwh": FULL_MWH}

    def advance(self, state, seconds, hours, power_mw):
        state["mwh"] -= hours * power_mw

    def level(self, state, seconds):
        return state["mwh"] / FULL_MWH

    def offer(self, state, slot):
        self.advance(state, slot.seconds, slot.hours, slot.last_mw)
        target = slot.schedule.power_mw if slot.schedule else 0.0
        return Offer(0.0, min(self.max_mw, max(state["mwh"], 0) / slot.next_hours), target, 0.0)

    def add_to(self, program, day, state, grid):
        power = program.unknowns(0 * day.hours, 0, self.max_mw)
        program.add(day.balance, (power, 1))
        water = program.at_most(np.array([max(state["mwh"], 0)]))
        program.add(water, (power, day.hours))
        return lambda found: Planned(found.x[power], -float(found.marginals[water[0]]))

    @classmethod
    def settle(cls, units, account):
        return {"delivered_mwh": float(account.hours @ account.power_mw.sum(axis=1))}, 0.0


class PondSection(UnitSection):
    max_mw: float

    def build(self, place, **given):
        return Pond(max_mw=self.max_mw, **given)


@pytest.fixture(params=["ac", "ac3"])
def site(tmp_path, monkeypatch, request):
    monkeypatch.setitem(KINDS, Pond.KEY, Pond)
    monkeypatch.setitem(SECTIONS, Pond.KEY, PondSection)
    mix = dict.fromkeys(FEATURES, "no") | {"model": request.param, "scheme": "ada", "prices": "market"}
    keys = {"ponds": [{"name": "mill", "bus": "school", "max_mw": MOST_MW}], "pv": []}
    write_site(tmp_path, mix, keys | {"algorithm": {"iterations": 512, "eval_samples": 500}})
    (tmp_path / "market.csv").write_text(
        "time,block,buy,sell\n00:00,30,31,29\n11:10,200,201,199\n11:20,30,31,29\n"
    )
    return tmp_path


def minutes(folder, first, stop):
    rows = "".join(f"2025-06-20 11:{n:02}:00,1.1\n" for n in range(first, stop))
    (path := folder / f"{first}-{stop}.csv").write_text(f"time,load_total_mw\n{rows}")
    return path


def test_it_runs_and_is_stored(site):
    done = gts("run", "ada", site / "site.yaml", "--out", site / "plan.h5", "--json", "--jobs", 1)
    result = open_result(site / "plan.h5")
    assert json.loads(done.stdout)["slow"]["ponds"] == result.as_dict()["slow"]["ponds"]
    assert result.plan.scenario.devices == (Pond("mill", "school", MOST_MW),)
    # Its price has settled where it delivers its target.
    assert result.evaluation.on_model.delivered_mw == pytest.approx([MOST_MW / 2], rel=0.1)


def test_cycle_and_dispatch_spend_its_water_in_the_dear_period_and_keep_its_state(site):
    state, delivered = site / "state", []
    for start in (5, 10, 20):
        assert quick_cycle(site / "site.yaml", state, minutes(site, 0, start)).exit_code in (0, 3)
        rows = table(gts("dispatch", state, minutes(site, start, 10 + start // 10 * 10)).stdout)
        delivered.append(sum(float(row["pond_mill_mw"]) for row in rows) / 60)
    assert delivered == pytest.approx([0, FULL_MWH, 0], abs=2e-4)
    assert json.loads((state / "ponds.json").read_text())["ponds"]["mill"]["mwh"] == pytest.approx(
        0, abs=2e-4
    )


def test_it_is_replayed_and_reported(site):
    out = site / "day.h5"
    done = gts(
        "replay",
        site / "site.yaml",
        minutes(site, 0, 30),
        "--scheme",
        "ada",
        "--jobs",
        1,
        "--out",
        out,
        "--json",
    )
    assert json.loads(done.stdout)["results"][0]["ponds"] == {
        "delivered_mwh": pytest.approx(FULL_MWH, abs=2e-4)
    }
    power = open_replay(out).schemes[0].series["pond_mw"][:, 0]
    assert power[10:20].sum() == pytest.approx(power.sum(), abs=1e-3)
    assert gts("report", out, "--out", site / "report", "--format", "svg").exit_code == 0
    assert (site / "report" / "day-ponds.svg").exists()
