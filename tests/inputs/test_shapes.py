"""Whatever the shape of a file, each reader gives the true series, or refuses the file with its cause."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.readers.forecast import read_forecast
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.opening import file_rows
from gridtwostage.io.tables.readers.prices import PriceFile
from gridtwostage.io.tables.readers.tail import read_tail
from gridtwostage.problem.site import LogFormat, PriceFormat
from tests.inputs.helpers import SITE, refused, save
from tests.inputs.shapes import DAYS, FILES, HOURLY_STAMPS, NUMBERS, STAMPS, intervals
from tests.support import thorough

BASE = load_scenario(SITE / "batt.yaml")


@st.composite
def shapes(draw):
    zone, minutes = draw(st.sampled_from(list(DAYS))), draw(st.sampled_from([60, 60, 30]))
    file, stamps = draw(st.sampled_from(list(FILES))), STAMPS | (HOURLY_STAMPS if minutes == 60 else {})
    stamp = draw(st.sampled_from(["start with offset", "local start"] if file == "map" else list(stamps)))
    return SimpleNamespace(
        zone=zone,
        intervals=intervals(zone, draw(st.sampled_from(DAYS[zone])), minutes),
        file=file,
        stamp=stamps[stamp],
        number=draw(st.sampled_from(list(NUMBERS))),
        order=draw(st.sampled_from([1, 1, -1])),
        other_rows=file != "map" and draw(st.sampled_from([None, None, None, "chosen", "not chosen"])),
        seed=draw(st.integers(0, 99)),
    )


def written(shape, path, columns):
    """The file, and a scenario with what its shape cannot say. `columns` have a unit and values."""
    names, cells = shape.stamp
    figures = [[NUMBERS[shape.number](x, unit) for x in values.tolist()] for unit, values in columns.values()]
    rows = [[*cells(each), *row] for each, *row in zip(shape.intervals, *figures, strict=True)][
        :: shape.order
    ]
    header, block = [*names, *columns], {"stamp": "start"} if shape.file == "map" else {}
    if shape.other_rows:
        others = [[*row[: len(names)], *[7] * len(columns), "Gas"] for row in rows]
        header, rows = [*header, "Fuel"], [*others, *([*row, "Electricity"] for row in rows)]
        block |= {"where": {"Fuel": "Electricity"}} if shape.other_rows == "chosen" else {}
    save(path, FILES[shape.file](header, rows))
    forms = {"price_format": PriceFormat(**block), "forecast_format": LogFormat(**block)}
    operation = replace(BASE.operation, timezone=shape.zone, forecast=str(path), **forms)
    return replace(BASE, measurements=LogFormat(**block), operation=operation)


def truth(shape, low, high, salt=0):
    return np.random.default_rng([shape.seed, salt]).uniform(low, high, len(shape.intervals)).round(2)


def middles(shape):
    return np.array([(each.start + each.length / 2).timestamp() for each in shape.intervals])


def check_log(shape, path):
    sun, net, battery, soc = (
        truth(shape, *ends, n) for n, ends in enumerate([(0, 300), (900, 1500), (-500, 0), (5, 95)])
    )
    columns = {"solarTotalKw": ("kW", sun), "import_kw": ("kW", net), "Battery b (kW)": ("kW", battery)}
    site = LogContext.of(written(shape, path, columns | {"battery_b_soc_percent": ("%", soc)}))
    if shape.other_rows == "not chosen":
        for read in (read_log, file_rows):
            with refused("where: {'Fuel': 'Electricity'}"):
                read(path, site)
        return
    ends, values = (
        [each.end.timestamp() for each in shape.intervals],
        np.transpose([sun, sun + net + battery]) / 1000,
    )
    for log in (read_log(path, site), read_tail([path], site, seconds=1e6)):
        assert log.rows.seconds.tolist() == ends and log.rows.values == pytest.approx(values)
        assert log.rows.readings[:, -1] == pytest.approx(soc / 100) and not log.alerts
    rows = list(file_rows(path, site))
    assert np.array([row.values for row in rows]) == pytest.approx(values[:: shape.order])
    assert shape.order < 0 or [row.seconds for row in rows] == ends


def check_prices(shape, path):
    market = truth(shape, -40, 200)
    scenario = written(shape, path, {"SpotPrice [EUR/MWh]": ("€", market)})
    prices = PriceFile(path, scenario)
    if shape.other_rows == "not chosen":
        with refused("where: {'Fuel': 'Electricity'}"):
            prices.at(middles(shape)[-1])
        return
    assert [prices.at(seconds).block for seconds in middles(shape)] == pytest.approx(market)
    assert not any(map(prices.doubts, middles(shape)[::7]))


def check_forecast(shape, path):
    columns = {
        "solar_total_kw": ("kW", truth(shape, 0, 2000)),
        "LoadTotalKW": ("kW", truth(shape, 300, 1500, 1)),
    }
    given = dict(list(columns.items())[slice(*[(0, 2), (0, 1), (1, 2)][shape.seed % 3])])
    forecast = read_forecast(written(shape, path, given))
    found = forecast.at(middles(shape))
    if shape.other_rows == "not chosen":
        assert np.isnan(found).all() and "under `forecast_format`, as in `where:" in forecast.alerts[0]
        return
    expected = [values / 1000 if name in given else values * np.nan for name, (_, values) in columns.items()]
    assert found == pytest.approx(np.transpose(expected[::-1]), nan_ok=True) and not forecast.alerts


@pytest.mark.parametrize("examples", [30, thorough(600)])
@pytest.mark.parametrize("check", [check_log, check_prices, check_forecast])
def test_one_series_in_any_shape(tmp_path, check, examples):
    @settings(max_examples=examples)
    @given(shapes())
    def run(shape):
        check(shape, tmp_path / "export")

    run()
