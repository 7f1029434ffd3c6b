"""Measurements and prices on one clock, as `gts cycle` and `gts replay` both need them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridtwostage.errors import InputError
from gridtwostage.io.messages import show
from gridtwostage.io.tables.prices import PriceSchedule, read_prices
from gridtwostage.io.tables.samples import stream_rows
from gridtwostage.io.tables.zones import has_zone, is_zone, to_utc
from gridtwostage.io.text import open_binary
from gridtwostage.problem.samples import Measurements
from gridtwostage.problem.scenario import Scenario
from gridtwostage.uncertainty.forecast import times_of


def with_settings(scenario: Scenario, prices: Path | None, timezone: str | None) -> Scenario:
    """The scenario with the command line's settings in place of its own."""
    operation = scenario.operation
    if timezone is not None and not is_zone(timezone):
        raise InputError(f"--timezone {show(timezone)} is not known", "Give a name such as Europe/Berlin")
    path = operation.prices if prices is None else str(prices)
    return replace(
        scenario, operation=replace(operation, prices=path, timezone=timezone or operation.timezone)
    )


def in_utc(rows: Measurements, scenario: Scenario) -> Measurements:
    """The rows with `operation.timezone` applied, unless their file's first time has a zone of its own."""
    zone = scenario.operation.timezone
    if zone is None:
        return rows
    with open_binary(rows.source) as file:
        stream = stream_rows(file, rows.source, scenario.feeder, scenario.pv)
        if has_zone(next((row.time_text or "" for row in stream if row.values is not None), "")):
            return rows
    seconds = np.array([to_utc(second, zone) for second in times_of(rows).tolist()])
    return replace(rows, seconds=seconds)[np.argsort(seconds, kind="stable")]


def price_schedule(scenario: Scenario) -> PriceSchedule:
    operation = scenario.operation
    if operation.prices is None:
        return PriceSchedule("", np.array([-np.inf]), (scenario.prices,))
    return read_prices(operation.prices, scenario.prices, operation.timezone)
