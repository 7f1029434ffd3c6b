"""The promise in closed loop, with OpenDSS as the plant. `benchmarks/street.py` has all the cases."""

import json

import numpy as np
import pytest

from tests.street.best import Best
from tests.street.loop import Loop, StreetPlant
from tests.street.streets import SOURCE_PU, generated_households, sky

HISTORY, SLOTS = 20, 240
INVERTERS = {"loads": "total", "inverter_voltages": True}


def quick_loop(street, metering, sky_name="generated_clear", slots=SLOTS, **changes):
    houses, keys = (
        len(street.houses),
        {"algorithm": {"iterations": 32, "eval_samples": 32}} | changes.pop("keys", {}),
    )
    rows = (
        generated_households(houses, 200 + slots, 1)[200 - HISTORY :],
        sky(sky_name, houses, HISTORY + slots),
    )
    return Loop(street, *rows, metering, HISTORY, slots // 2, keys=keys, **changes)


def best_share(loop):
    return Best(StreetPlant(loop.street)).share(loop.load_mw[HISTORY::8], loop.sun[HISTORY::8])


def test_the_inverters_voltages_keep_the_promise_with_deaf_units_a_wandering_source_and_a_kill(
    short_lane, tmp_path
):
    source_pu = SOURCE_PU + 0.007 * np.sin(np.arange(HISTORY + SLOTS) / 15)
    loop = quick_loop(
        short_lane, INVERTERS, "generated_cloud", source_pu=source_pu, deaf=(5, 12), restarts=(150,)
    )
    found, last = loop.run(tmp_path), loop.summaries[-1]
    assert found.outside().mean() <= 0.05 and not found.outside_loose.any()
    assert 0.8 * best_share(loop) < found.share < 0.98
    assert loop.reported_rate == pytest.approx(found.outside_at_meters.mean(), abs=0.02)
    assert (last["feedback"]["realised_by"], last["feedback"]["promise"]) == ("meters", "measured")
    assert last["feedback"]["ignoring_set_points"] == ["PV unit roof5", "PV unit roof12"]
    assert "roof12 ignore" in loop.warnings and "source strays" in loop.all_warnings
    assert "left out" not in loop.warnings and last["metering"]["inverter_voltages"] == len(short_lane.houses)


@pytest.mark.thorough
def test_fair_curtailment_evens_out_the_losses_and_keeps_its_account_through_a_kill(short_lane, tmp_path):
    loop = quick_loop(short_lane, INVERTERS, keys={"curtailment": "fair"}, restarts=(200,))
    found, account = loop.run(tmp_path), loop.summaries[-1]["account"]
    best = Best(StreetPlant(short_lane))
    rows = loop.load_mw[HISTORY:], loop.sun[HISTORY:]
    cheapest = best.output(rows[0][::24], rows[1][::24])[:, : len(short_lane.houses)].sum(axis=0) / rows[1][
        ::24
    ].sum(axis=0)
    assert found.outside().mean() <= 0.05 and not found.outside_loose.any()
    assert found.shares.min() > max(0.85 * best.worst_house(*rows, every=24), cheapest.min() + 0.2)
    assert found.share > 0.76 * best_share(loop)
    # The sun behind a cap is a guess, so the account knows the energy delivered best.
    delivered = [each["available_mwh"] - each["lost_mwh"] for each in account["units"].values()]
    assert delivered == pytest.approx(found.output_mw.sum(axis=0) / 360, rel=0.04)
    assert account["worst_unit_share"] == pytest.approx(found.shares.min(), abs=0.1)
    assert loop.summaries[-1]["fairness"]["cost_above_cheapest_per_hour"] > 0


def test_with_no_voltage_meter_the_promise_holds_unverified_and_the_phases_save_sun(short_lane, tmp_path):
    shares = {}
    for loads in ("total", "phases"):
        loop = quick_loop(short_lane, {"loads": loads}, slots=120)
        found, last = loop.run(tmp_path / loads), loop.summaries[-1]
        assert found.outside().mean() <= 0.05 and not found.outside_loose.any()
        assert (last["metering"]["loads"], last["feedback"]["promise"]) == (loads, "unverified")
        assert last["feedback"]["realised_tight_violation_rate"] is None and "unverified" in loop.all_warnings
        assert "realised_violation_rate" not in (tmp_path / loads / "state" / "cycle.log").read_text()
        shares[loads] = found.share
    assert 0.5 * best_share(loop) < shares["total"] < shares["phases"] - 0.02


def test_a_source_that_no_unit_can_offset_leaves_no_margin_behind(short_lane, tmp_path):
    source_pu = np.full(HISTORY + 120, SOURCE_PU)
    source_pu[HISTORY + 20 : HISTORY + 90] = 1.068
    loop = quick_loop(short_lane, INVERTERS, slots=120, source_pu=source_pu)
    found = loop.run(tmp_path)
    assert found.outside()[22:88].all() and loop.reported_rate > 0.5
    assert np.max(json.loads((tmp_path / "state" / "dispatch.json").read_text())["margins_pu"]) < 0.005
    assert found.output_mw[100:].sum() > 0.85 * found.output_mw[:19].sum()
    assert "left out" not in loop.warnings and "put the source above" in loop.warnings
