"""A street's meters: their columns, what they read, and the evidence on which one is left out."""

import json
import shutil

import numpy as np
import pytest

import gridtwostage as library
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.problem.injection import flow_under
from gridtwostage.uncertainty.metering.load_meters import net_of_losses
from gridtwostage.uncertainty.metering.meters import meters_of
from gridtwostage.uncertainty.metering.sensors import measured_output
from tests.operation.support import ROOT, gts, quick_cycle
from tests.street.loop import Loop, StreetPlant
from tests.street.streets import generated_households, sky

ROWS, QUICK = 90, {"algorithm": {"iterations": 32, "eval_samples": 32}}
INVERTERS = {"loads": "phases", "inverter_voltages": True}


class Recording:
    """Rows of a street with no control, under a broken sky. A shower runs at the far end in the middle."""

    def __init__(self, street, folder, metering):
        houses, plant, rng = len(street.houses), StreetPlant(street), np.random.default_rng(0)
        self.load_mw, self.folder = generated_households(houses, 200 + ROWS, 2)[200:], folder
        self.load_mw[30:60, 9] += 0.0105
        loop, self.rows = Loop(street, None, None, metering), []
        for row, (loads, sun) in enumerate(
            zip(self.load_mw, sky("generated_cloud", houses, ROWS), strict=True)
        ):
            plant.set_loads(loads)
            output = 0.6 * street.rating_mw * sun, -0.1 * street.rating_mw * sun
            self.rows.append(loop.reading(row, plant, output, *plant.solve(*output), rng)[0])
        self.site = folder / "site.yaml"
        self.site.write_text(json.dumps(street.site(metering, **QUICK)))
        assert quick_cycle(self.site, folder / "state", self.log(rows=10)).exit_code in (0, 3)

    def log(self, spoil=lambda row, cells: {}, rows=ROWS):
        spoilt = [cells | spoil(row, cells) for row, cells in enumerate(self.rows[:rows])]
        (path := self.folder / "log.csv").write_text(
            "".join(
                ",".join(map(str, each)) + "\n" for each in (spoilt[0], *(cells.values() for cells in spoilt))
            )
        )
        return path

    def left_out(self, spoil=lambda row, cells: {}):
        """The warnings of `gts dispatch` about meters, by their columns."""
        done = gts("dispatch", self.folder / "state", self.log(spoil))
        assert done.exit_code == 0, done.stderr
        lines = [line.split(": ")[2] for line in done.stderr.splitlines() if "left out" in line]
        return {line.split()[0]: line for line in lines}


@pytest.fixture(scope="module")
def inverters(short_lane, tmp_path_factory):
    return Recording(short_lane, tmp_path_factory.mktemp("inverters"), INVERTERS)


@pytest.fixture(scope="module")
def ends(short_lane, tmp_path_factory):
    """With a stated spread that is ten times too narrow."""
    metering = {"loads": "total", "voltages": short_lane.ends, "load_std": 0.2}
    return Recording(short_lane, tmp_path_factory.mktemp("ends"), metering)


def test_no_sound_meter_is_left_out_under_a_shower_or_a_wrong_spread(inverters, ends):
    assert inverters.left_out() == ends.left_out() == {}


@pytest.mark.parametrize(
    ("which", "name"), [("inverters", "pv_roof9_voltage_pu"), ("ends", "voltage_p0_3_1_pu")]
)
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda value: 1.031, "frozen"),
        (lambda value: value + 0.05, "to be believed"),
        (lambda value: 0.5 * value, "to be believed"),
        (lambda value: 0, "no reading"),
    ],
)
def test_a_faulty_meter_is_left_out_alone(request, which, name, fault, words):
    found = request.getfixturevalue(which).left_out(lambda row, cells: {name: fault(float(cells[name]))})
    assert list(found) == [name]
    assert words in found[name] or (words == "frozen" and "believed" in found[name])


def test_two_swapped_meters_are_left_out(inverters, short_lane):
    first = len(short_lane.houses) - 1
    second = next(n for n in range(9, 0, -1) if short_lane.houses[n][1] != short_lane.houses[first][1])
    names = [f"pv_roof{n}_voltage_pu" for n in (first, second)]
    found = inverters.left_out(lambda row, cells: dict(zip(names, map(cells.get, names[::-1]), strict=True)))
    assert set(found) == set(names) and all("swapped" in text for text in found.values())


def test_the_meters_teach_a_spread_that_was_stated_too_narrow(ends):
    summary = json.loads(quick_cycle(ends.site, ends.folder / "state", ends.log()).stdout)
    assert summary["metering"]["load_spread_factor"] > 2.5
    assert len(summary["metering"]["voltages"]) == 9


def test_the_model_reads_the_head_and_the_inverters_as_opendss_does(inverters, short_lane):
    scenario, plant = library.load_scenario(inverters.site), StreetPlant(short_lane, 1.0)
    rng, order = np.random.default_rng(0), [plant.loads.index(name) for name in scenario.feeder.loads.names]
    loads, (p, q) = rng.uniform(0, 0.004, len(order)), rng.uniform([[0], [-0.001]], 0.004, (2, len(order)))
    plant.set_loads(loads)
    voltages = plant.solve(p, q)[0]
    samples = library.Samples(
        p[None], loads[None, order], (loads * plant.load_mvar / plant.load_mw)[None, order]
    )
    meters = meters_of(scenario)
    (read,) = meters.read(
        flow_under(scenario, scenario.slow.clip(scenario.slow.idle), samples, p[None], q[None])
    )
    assert np.sqrt(read[list(meters.voltages)]) == pytest.approx(voltages[plant.at_units], abs=1e-5)
    assert read[[*meters.phase_mw, *meters.phase_mvar]] == pytest.approx(
        plant.head_flows().T.ravel(), abs=2e-6
    )


def test_the_phases_alone_give_the_total_load_and_volts_are_read(inverters):
    def in_own_units(row, cells):
        return {"pv_roof0_voltage_pu": float(cells["pv_roof0_voltage_pu"]) * 400 / 3**0.5}

    scenario, path = library.load_scenario(inverters.site), inverters.log(in_own_units)
    path.write_text(
        path.read_text()
        .replace("pv_roof0_voltage_pu", "PV roof0 voltage (V)")
        .replace("import_2_", "Import L2 ")
    )
    rows = read_log(path, LogContext.of(scenario)).rows
    rows = net_of_losses(
        scenario, scenario.slow.clip(scenario.slow.idle), rows, *measured_output(scenario, rows)
    )
    assert np.median(rows.totals()[:, 0] - inverters.load_mw.sum(axis=1)) == pytest.approx(0, abs=4e-4)
    read = rows.readings[:, rows.sensors.index("pv_roof0_voltage_pu")]
    assert read == pytest.approx([float(cells["pv_roof0_voltage_pu"]) for cells in inverters.rows])


@pytest.mark.parametrize("damage", ['{"format_version": 6}', "[", '{"format_version": 99}'])
def test_a_damaged_record_stops_a_stream_with_one_error(inverters, tmp_path, damage):
    state = shutil.copytree(inverters.folder / "state", tmp_path / "state")
    (state / "dispatch.json").write_text(damage)
    done = gts("dispatch", state, "-", stdin=inverters.log(rows=2).read_text())
    assert (done.exit_code, done.stderr.count("dispatch.json"), done.stdout) == (2, 1, "")
    assert (state / "dispatch.json").read_text() == damage


def test_a_phase_that_never_exports_is_no_fault_and_a_missing_one_is(tmp_path):
    folder = ROOT / "tests" / "data" / "format6"
    site = LogContext.of(library.load_scenario(folder / "scenario.yaml"))
    assert read_log(folder / "log.csv", site).alerts == ()
    (tmp_path / "log.csv").write_text((folder / "log.csv").read_text().replace("import_3_mw", "spare"))
    with pytest.raises(library.InputError, match="only some of the phases"):
        read_log(tmp_path / "log.csv", site)
