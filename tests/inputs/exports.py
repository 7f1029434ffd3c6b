"""A day and a half of a village, with generated figures, in the shapes of loggers' exports."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

BERLIN, STEP = ZoneInfo("Europe/Berlin"), timedelta(minutes=15)
COUNT = 144
# Each row's interval ends at its time, and the powers are in kW.
ENDS = [datetime(2025, 6, 13, tzinfo=BERLIN) + STEP * (n + 1) for n in range(COUNT)]
_HOURS, _rng = (np.arange(COUNT) + 0.5) / 4 % 24, np.random.default_rng(1)
SOLAR = 4 * np.round(450 * np.clip(np.sin(np.pi * (_HOURS - 6) / 14), 0, None) * _rng.uniform(0.6, 1, COUNT))
LOAD = 4 * np.round(_rng.uniform(170, 290, COUNT))
BOUGHT, SOLD = np.maximum(LOAD - SOLAR, 0), np.maximum(SOLAR - LOAD, 0)


def lines(header, row, *columns):
    return header + "\n" + "".join(row(*cells) + "\n" for cells in zip(ENDS, *columns, strict=True))


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def counter(power, start=0.0):
    return start + np.cumsum(power) / 4


def daily(power):
    """A counter that starts again with each day's first interval."""
    return np.concatenate([counter(power[:96]), counter(power[96:])])


def utc(moment):
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def changes(entity, values):
    """Home Assistant has a row only where the state changed, and all of an entity's rows together."""
    changed = np.diff(values, prepend=-1) != 0
    return "".join(
        f"{entity},{v:g},{utc(t)}\n" for t, v, new in zip(ENDS, values, changed, strict=True) if new
    )


EXPORTS = {
    "home assistant": "entity_id,state,last_changed\n"
    + changes("sensor.house_consumption", 1000 * LOAD)
    + changes("sensor.outdoor_temperature", _HOURS)
    + changes("sensor.pv_power", 1000 * SOLAR),
    "sma": lines(
        "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma|Precision 3\n\n"
        ";SN: 2100000001;SN: 2100000001;SN: 2100000002;SN: 2100000002\n"
        ";STP 60;STP 60;STP 60;STP 60\n;2100000001;2100000001;2100000002;2100000002\n"
        ";Total yield;Power;Total yield;Power\n;Counter;Analog;Counter;Analog\n"
        "dd.MM.yyyy HH:mm:ss;kWh;kW;kWh;kW",
        lambda t, e, p: f"{t:%d.%m.%Y %H:%M:%S}" + f";{comma(e)};{comma(p)}" * 2,
        counter(SOLAR / 2, 51234),
        SOLAR / 2,
    ),
    "solaredge": lines(
        "Time,Consumption (W),Self Consumption (W),System Production (W)",
        lambda t, p, s: (
            f'{t:%m/%d/%Y %H:%M},"{1000 * p:.0f}","{1000 * min(p, s):.0f}","{f"{1000 * s:.0f}" if s else ""}"'
        ),
        LOAD,
        SOLAR,
    ),
    "fronius": lines(
        "Date and time,Energy | Symo 20.0-3-M (1),Consumption,Energy to grid,PV production\n"
        "[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh]",
        lambda t, s, p, x: f"{t:%d.%m.%Y %H:%M},{250 * s:.1f},{250 * p:.1f},{250 * x:.1f},{250 * s:.1f}",
        SOLAR,
        LOAD,
        SOLD,
    ),
    "enphase": lines(
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)",
        lambda t, *powers: f"{t:%Y-%m-%d %H:%M:%S %z}," + ",".join(f'"{250 * p:,.0f}"' for p in powers),
        SOLAR,
        LOAD,
        SOLD,
        BOUGHT,
    )
    + "Total,1,2,3,4\n",
    "shelly": lines(
        "Date/time UTC,Active energy Wh,Returned energy Wh,Min V,Max V,PV energy Wh",
        lambda t, i, x, s: (
            f"{t.astimezone(UTC):%Y-%m-%d %H:%M},{250 * i:.2f},{250 * x:.2f},228.1,233.4,{250 * s:.2f}"
        ),
        BOUGHT,
        SOLD,
        SOLAR,
    ),
    "shelly, three phases": lines(
        "timestamp,"
        + "".join(f"{phase}_total_act_energy,{phase}_total_act_ret_energy," for phase in "abc")
        + "pv_energy",
        lambda t, i, x, s: (
            f"{t.timestamp():.0f}," + f"{250 * i / 3:.3f},{250 * x / 3:.3f}," * 3 + f"{250 * s}"
        ),
        BOUGHT,
        SOLD,
        SOLAR,
    ),
    "green button": lines(
        'Name,VILLAGE\nAddress,"1 MILL LANE, X"\nAccount Number,1234567890\nService,Service 1\n\n'
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),GENERATION (kWh),COST,NOTES",
        lambda t, i, x, s: (
            f"Electric usage,{t - STEP:%Y-%m-%d,%H:%M},{t - STEP / 15:%H:%M},{i / 4},{x / 4},{s / 4},$1.20"
        ),
        BOUGHT,
        SOLD,
        SOLAR,
    ),
    "obis": lines(
        "Zeitpunkt;1.8.0;2.8.0;Tagesertrag [kWh];Status",
        lambda t, *totals: f"{t:%d.%m.%Y %H:%M};" + ";".join(map(comma, totals)) + ";W",
        counter(BOUGHT, 812345),
        counter(SOLD, 90210),
        daily(SOLAR),
    ),
    "octopus, newest first": " Consumption (kWh), Generation (kWh), Start, End\n"
    + "".join(
        f"{p / 4:.2f}, {s / 4:.2f}, {(t - STEP).isoformat()}, {t.isoformat()}\n"
        for t, p, s in reversed(list(zip(ENDS, LOAD, SOLAR, strict=True)))
    ),
    "historian": lines(
        "ts,point,reading,unit",
        lambda t, s, p: (
            f"{t.timestamp():.0f},INV1.P,{-s:g},kW\n{t.timestamp():.0f},SITE.DEMAND,{p / 1000:g},MW"
        ),
        SOLAR,
        LOAD,
    ),
    "data frame": lines(",pv,load", lambda t, s, p: f"{t.isoformat()},{s},{p}", SOLAR, LOAD),
    "ranges": lines(
        "Zeitraum;Erzeugung (kWh);Verbrauch (kWh)",
        lambda t, s, p: f"{t - STEP:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H:%M};{comma(s / 4)};{comma(p / 4)}",
        SOLAR,
        LOAD,
    ),
}
