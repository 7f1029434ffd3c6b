"""A site's prices and time zone, as `gts cycle`, `gts replay` and `gts check` all need them."""

from dataclasses import replace
from pathlib import Path

from gridtwostage.clock import is_zone
from gridtwostage.errors import InputError
from gridtwostage.io.tables.readers.prices import PriceFile, PriceSchedule
from gridtwostage.messages import show
from gridtwostage.problem.scenario import Scenario


def with_settings(
    scenario: Scenario, prices: Path | None, timezone: str | None, forecast: Path | None = None
) -> Scenario:
    """The scenario with the command line's settings in place of its own."""
    operation = scenario.operation
    if timezone is not None and not is_zone(timezone):
        raise InputError(f"--timezone {show(timezone)} is not known", "Give a name such as Europe/Berlin")
    operation = operation if forecast is None else replace(operation, forecast=str(forecast))
    path = operation.prices if prices is None else str(prices)
    operation = replace(operation, prices=path, timezone=timezone or operation.timezone)
    devices = tuple(device.in_zone(operation.timezone) for device in scenario.devices)
    return replace(scenario, operation=operation, devices=devices)


def price_schedule(scenario: Scenario) -> PriceSchedule:
    path = scenario.operation.prices
    return PriceSchedule(scenario) if path is None else PriceFile(path, scenario)
