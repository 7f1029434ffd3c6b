"""A `measurements` block for a surveyed log."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gridtwostage.io.tables.checks.anomalies import MOST_SOLAR
from gridtwostage.io.tables.mapping.names import TOTAL, LogContext, UnknownName
from gridtwostage.io.tables.mapping.vocabulary import guess_role
from gridtwostage.io.tables.suggest.series import USUAL_INTERVAL, Series
from gridtwostage.io.tables.suggest.survey import Suggestion, Survey
from gridtwostage.io.tables.table.header import column_key
from gridtwostage.io.tables.table.units import SHARE, UNIT_COLUMNS, UNITS, parse_unit, unit_in
from gridtwostage.io.tables.times.columns import AEMO_ZONE
from gridtwostage.io.tables.values.long import bare_tag, long_columns
from gridtwostage.messages import list_names, show

# A column within this share of the sum of the others is their total.
_SAME = 0.05
_MOST_TAGS = 2000


def suggest_log(survey: Survey, site: LogContext) -> Suggestion:
    suggestion, roles = survey.suggestion, dict[str | None, list[Series]]()
    columns, everything = suggestion.block["columns"], _series(survey, site)
    for series in everything:
        if not _map_standard(series, site, suggestion):
            roles.setdefault(guess_role(series.said), []).append(series)
    has = {key.partition("_")[0] for key in columns}
    _place_unnamed(roles, has, site, suggestion)
    if site.pv and not has & {"solar", "pv"} and (roles.get("solar") or not site.is_forecast):
        _map_solar(_distinct(roles.get("solar", [])), site, suggestion)
    if not has & {"load", "import"}:
        imports, exports = (_distinct(roles.get(role, [])) for role in ("import", "export"))
        if loads := _distinct(roles.get("load", [])):
            _map(site.meaning("load", "mw", TOTAL).label, loads, site, suggestion)
        elif imports:
            _map("import_mw", imports, site, suggestion, exports)
    if "import_mw" in columns and site.diesel and (diesel := _distinct(roles.get("diesel", []))):
        _map("diesel_total_mw", diesel, site, suggestion)
    if site.charge_columns and not site.is_forecast:
        _map_batteries(roles, site, suggestion)
    units = [parse_unit(source.get("unit", "")) for source in columns.values() if not source.get("counter")]
    has_lengths = any(series.interval > 0 for series in everything) or survey.times.end_column is not None
    if any(unit and unit.is_energy for unit in units) and not has_lengths:
        suggestion.block["interval_minutes"] = round(USUAL_INTERVAL / 60)
        suggestion.remarks.append("nothing shows the interval that each energy is for; 15 minutes is a guess")
    return suggestion


def _series(survey: Survey, site: LogContext) -> list[Series]:
    header, usual = survey.header, site.meaning("import", "mw", TOTAL).usual
    unit_column = next((c for c in survey.textual if column_key(header.names[c]) in UNIT_COLUMNS), None)
    units = [""] * len(survey.rows) if unit_column is None else survey.texts(unit_column)
    if long := _long(survey):
        survey.suggestion.block["long"] = {"name": survey.name(long[0]), "value": survey.name(long[1])}
        tags, numbers, found = np.array(survey.texts(long[0])), survey.numbers(long[1]), []
        for tag in list(dict.fromkeys(tags.tolist()))[:_MOST_TAGS]:
            rows = np.flatnonzero(tags == tag)
            said, stated = bare_tag(tag), units[rows[0]]
            measure = "soc" if guess_role(said) == "charge" else ""
            unit = parse_unit(stated, measure) or unit_in(tag, measure) or unit_in(header.names[long[1]])
            if tag and (unit or not stated) and not np.isnan(numbers[rows]).all():
                found.append(Series(tag, said, unit, survey.seconds[rows], numbers[rows], usual))
        return found
    found = []
    for column in survey.numeric:
        said, stated = header.names[column], header.unit(column)
        measure = "soc" if guess_role(said) == "charge" else ""
        unit = (
            parse_unit(stated, measure)
            or unit_in(said, measure)
            or (parse_unit(units[0]) if guess_role(said) not in ("other", "charge") else None)
        )
        if "evt_code" in header.names and re.fullmatch(r"[EB]\d", said):  # NEM12, as nemreader converts it
            said, unit = "import" if said[0] == "E" else "export", UNITS["kwh"]
            survey.suggestion.block["columns"].get("time", {})["zone"] = AEMO_ZONE
        if said and (unit or not stated):
            found.append(
                Series(survey.name(column), said, unit, survey.seconds, survey.numbers(column), usual)
            )
    return found


def _long(survey: Survey) -> tuple[int, int] | None:
    """The columns of a sensor's name and value: by their own names, or by what they hold."""
    if named := long_columns(survey.header.names):
        return named
    for column in survey.textual if 0 < len(survey.numeric) <= 2 else ():
        tags = set(survey.texts(column))
        if 1 < len(tags) <= _MOST_TAGS and any(
            guess_role(tag) not in (None, "other", "charge") for tag in tags
        ):
            return column, max(survey.numeric, key=lambda each: len(set(survey.texts(each))))
    return None


def _map_standard(series: Series, site: LogContext, suggestion: Suggestion) -> bool:
    with suppress(UnknownName):
        if found := site.parse(series.said) or site.parse(f"{series.said}_mw"):
            if found[0].label == "import_mw":  # it may have an export beside it
                return False
            if found[1] == SHARE and series.known.max(initial=0) > 1:
                suggestion.block["columns"][found[0].label] = {"from": series.name, "unit": "percent"}
            if found[0].measure != "mw" or found[0].kind in site.kinds:  # read by its name, as it is
                return True
            if found[0].label not in suggestion.block["columns"]:
                _map(found[0].label, [series], site, suggestion)
            return True
    return False


def _place_unnamed(
    roles: dict[str | None, list[Series]], has: set[str], site: LogContext, suggestion: Suggestion
) -> None:
    """Columns whose names say nothing fill the roles that are still open, by their shape."""
    unnamed = [series for series in roles.get(None, []) if len(series.known)]
    unnamed = [s for s in unnamed if s.stated_unit and s.stated_unit.measure == "mw"] or [
        s for s in unnamed if not s.stated_unit and not (np.diff(s.known) == 1).all()
    ]
    for series in sorted(unnamed, key=lambda series: not series.rests):
        if series not in unnamed:
            continue
        needs_solar = site.pv and not has & {"solar", "pv"} and "solar" not in roles
        needs_load = not has & {"load", "import"} and not roles.keys() & {"load", "import"}
        needs_load &= not site.is_forecast or not site.pv
        if needs_load and ("export" in roles or not needs_solar):
            is_net = "export" in roles or series.known.min() < 0 < series.known.max()
            role = "import" if is_net else "load"
        elif needs_solar:
            role = "solar"
        else:
            continue
        roles[role] = (
            [other for other in unnamed if _family(other) == _family(series)] if role != "solar" else [series]
        )
        unnamed = [other for other in unnamed if other not in roles[role]]
        names = list_names([show(each.name) for each in roles[role]])
        suggestion.remarks.append(f"taking {names} for the {role} is a guess")


def _family(series: Series) -> str:
    """The name without what tells phases or like inverters apart. Columns known only by place have none."""
    key = column_key(series.said)
    return key if key.startswith("column_") else re.sub(r"\d|(?<![^_])[abc](?![^_])", "", key)


def _distinct(found: list[Series]) -> list[Series]:
    """The columns to add up: of one sort, power if there is any, and a total in place of its parts."""

    def sort(series: Series) -> tuple[bool, bool, bool]:
        return series.stated_unit is None, series.unit.is_energy, series.is_counter

    found = [series for series in found if series.unit.measure == "mw"]
    found = [series for series in found if sort(series) == min(map(sort, found))]
    whole = sum(series.mean_mw for series in found)
    # Each of two like inverters equals the other, but their names differ only in a number.
    is_numbered = len(set(map(_family, found))) == 1
    for series in () if is_numbered else found:
        is_total = len(found) > 2 or re.search("total|gesamt|sum", series.said.casefold())
        if math.isclose(2 * series.mean_mw, whole, rel_tol=_SAME if is_total else _SAME / 50):
            return [series]
    return found


def _map_solar(found: list[Series], site: LogContext, suggestion: Suggestion) -> None:
    if not found:
        suggestion.remarks.append("no column looks like solar power, which a scenario with `pv` needs")
    elif len(found) == len(site.pv) > 1:
        for number, series in _by_unit(found, [unit.name for unit in site.pv], "PV unit", suggestion).items():
            _map(site.meaning("solar", "mw", number).label, [series], site, suggestion)
    else:
        _map(site.meaning("solar", "mw", TOTAL).label, found, site, suggestion)


def _map_batteries(roles: dict[str | None, list[Series]], site: LogContext, suggestion: Suggestion) -> None:
    columns, names = suggestion.block["columns"], [unit.name for unit in site.of_kind("battery")]
    for number, series in _by_unit(roles.get("charge", []), names, "battery", suggestion).items():
        is_share = series.stated_unit == SHARE or (
            not series.stated_unit and series.known.max(initial=0) <= 1
        )
        source = {"from": series.name, "unit": "share" if is_share else "percent"}
        columns.setdefault(site.charge_columns[number], source)
    if "import_mw" in columns and (power := _distinct(roles.get("battery", []))):
        _map(label := site.meaning("battery", "mw", TOTAL).label, power, site, suggestion)
        columns[label].pop("sign", None)
        suggestion.remarks.append(f"if {show(power[0].name)} is positive while it charges, add `sign: -1`")


def _by_unit(found: list[Series], names: list[str], noun: str, suggestion: Suggestion) -> dict[int, Series]:
    """Each unit's column: the one that holds its name, or else the one in its place."""
    keys = {series: f"_{column_key(series.said)}_" for series in found}
    named = {n: s for s in found for n, name in enumerate(names) if f"_{column_key(name)}_" in keys[s]}
    if len(set(named.values())) == min(len(found), len(names)):
        return named
    if len(found) > 1 or len(names) > 1:
        suggestion.remarks.append(f"which column is which {noun}'s is a guess")
    return dict(enumerate(found[: len(names)]))


def _map(
    label: str, found: list[Series], site: LogContext, suggestion: Suggestion, minus: Sequence[Series] = ()
) -> None:
    meaning = (site.parse(label) or (None,))[0]
    usual = meaning.usual if meaning and meaning.usual else found[0].usual_mw
    first = replace(max(found, key=lambda series: abs(series.mean_mw)), usual_mw=usual)
    first = replace(first, headroom=MOST_SOLAR) if label.startswith(("solar", "pv")) else first
    source: dict[str, Any] = {"from": _listed(found)} | ({"minus": _listed(minus)} if minus else {})
    if len({series.stated_unit for series in (*found, *minus)}) == 1:
        source["unit"] = first.unit.name
    if not first.stated_unit:
        names = list_names([show(series.name) for series in found])
        suggestion.remarks.append(f"the unit of {names} is a guess from its size")
    if first.is_counter:
        source["counter"] = True
    if first.is_negative and label != "import_mw":
        source["sign"] = -1
        if label.startswith("load"):
            suggestion.remarks.append(
                f"if {show(first.name)} is the net flow, make it import_mw, with no sign"
            )
    if label.startswith(("solar", "pv")) and first.is_empty_when_idle:
        source["empty"] = 0
    suggestion.block["columns"][label] = source


def _listed(found: Sequence[Series]) -> str | list[str]:
    return found[0].name if len(found) == 1 else [series.name for series in found]
