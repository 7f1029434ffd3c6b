"""The generators that a starter scenario takes over, and examples of the units that it has none of."""

from contextlib import suppress
from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.grid.base import BaseFeeder, ConnectionPoint, Generator
from gridtwostage.studies.starter.example import DIESEL_SHARE, INVERTER_SHARE, example_unit
from gridtwostage.studies.starter.spelling import number, quote

Taken = dict[Generator, ConnectionPoint]


def take_over(feeder: BaseFeeder) -> tuple[Taken, Taken]:
    """The solar generators and the batteries. One that no unit can be connected like stays as it is."""
    stores = _facts(feeder, "storage")
    solar, batteries = Taken(), Taken()
    for unit in feeder.generators:
        if unit.name in stores or (unit.solar_rating_mw or 0) > 0:
            with suppress(InputError):
                (batteries if unit.name in stores else solar)[unit] = _connection_point(feeder, unit)
    return solar, batteries


def _facts(feeder: BaseFeeder, key: str) -> dict[str, Any]:
    return dict((feeder.import_facts or {}).get(key, {}))


def _connection_point(feeder: BaseFeeder, unit: Generator) -> ConnectionPoint:
    if not (feeder.nodal and feeder.has_phases):
        return ConnectionPoint(unit.bus)
    feeder.check_connection(connection_point := feeder.nodal.connection_point_of(unit))
    return connection_point


def unit_lines(feeder: BaseFeeder, solar: Taken, batteries: Taken) -> list[str]:
    bus, size = example_unit(feeder, sum(unit.solar_rating_mw or 0 for unit in solar))
    far = quote(bus)
    inverters, stores = _facts(feeder, "inverter_mva"), _facts(feeder, "storage")
    if solar:
        lines = [
            "# The feeder's solar generators. `replaces` keeps each from being counted twice.",
            "# Add inverter_mva (default: the rating) and min_power_factor (default 0.9) if you know them.",
            "pv:",
            *(
                _entry(
                    unit,
                    connection_point,
                    rating_mw=unit.solar_rating_mw,
                    inverter_mva=inverters.get(unit.name),
                )
                for unit, connection_point in solar.items()
            ),
        ]
    else:
        lines = [
            "# Inverters to dispatch. With none, the plan only sets the substation voltage and the block.",
            "# pv:",
            f"#   - {{bus: {far}, rating_mw: {number(size)}, inverter_mva: {number(INVERTER_SHARE * size)}, "
            "min_power_factor: 0.9}",
        ]
    if batteries:
        lines += ["", "# The feeder's storage. Add wear_per_mwh (default 0) if you know it.", "batteries:"]
        lines += [
            _entry(unit, connection_point, **stores[unit.name])
            for unit, connection_point in batteries.items()
        ]
    return [
        *lines,
        "",
        "# Cost per hour = cost_per_mwh * p + cost_per_mw2h * p^2, with p in MW.",
        "# diesel:",
        f"#   - {{bus: {far}, max_mw: {number(DIESEL_SHARE * size)}, cost_per_mwh: 30, "
        f"cost_per_mw2h: {15 / size:.3g}}}",
    ]


def _entry(unit: Generator, connection_point: ConnectionPoint, **figures: Any) -> str:
    given = {
        "phases": list(connection_point.phases) or None,
        "connection": connection_point.connection,
        **figures,
    }
    keys = "".join(f"{key}: {_value(value)}, " for key, value in given.items() if value is not None)
    return f"  - {{name: {quote(unit.name)}, bus: {quote(unit.bus)}, {keys}replaces: {quote(unit.name)}}}"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(number, value))}]"
    return value if isinstance(value, str) else number(value)
