"""An `operation.price_format` block for a surveyed price file."""

import re

import numpy as np

from gridtwostage.io.tables.mapping.limits import limit_name
from gridtwostage.io.tables.mapping.prices import MARKET, has_no_name, standard_name
from gridtwostage.io.tables.mapping.vocabulary import guess_role
from gridtwostage.io.tables.suggest.survey import Suggestion, Survey
from gridtwostage.io.tables.table.header import column_key
from gridtwostage.io.tables.table.units import is_unit, price_factor, spaced, unit_in
from gridtwostage.messages import list_names, show
from gridtwostage.problem.market import Prices

_PRICE_NAME = re.compile(r"price|preis|prijs|prix|tarif|lmp|_vat$|unit.rate|^(rrp|prc|spp|mcp|hoep)$", re.I)
_PART_OF_PRICE = re.compile(r"congestion|loss|component|system_?energy", re.I)
# Where no name says `price`, these are the columns that are something else.
_NO_PRICE = re.compile(r"demand|volume|load|quantity|(^|_)(id|hr|hour|interval|period|pos|group|version)$")
_CURRENCY = re.compile(r"\b(eur|usd|gbp|nok|sek|dkk|chf)\b|[$€£]", re.I)
# Market prices are mostly below the first in a currency per kWh, and below the second in cents per kWh.
_PER_KWH, _CENTS_PER_KWH = 2.0, 20.0
_SPREAD, _USUAL_QUANTILE = 10, 0.75


def _said(survey: Survey, column: int) -> str:
    return f"{survey.header.names[column]} {survey.header.unit(column)}".strip()


def _is_price(said: str) -> bool:
    has_currency = re.search(r"(/|per.?)([km]wh|(kilo|mega)watt)", said, re.I) or (
        _CURRENCY.search(said) and "cost" not in said.lower()
    )
    return bool(standard_name(said) or _PRICE_NAME.search(said) or has_currency)


def holds_prices(survey: Survey) -> bool:
    """Whether the table has a price, and no load or solar power."""
    names = survey.header.names
    if any(map(limit_name, names)):
        return True
    # CAISO's price is called MW, AEMO's has the demand beside it, and Tibber's is a total with its tax.
    if {"LMP_TYPE", "RRP"} & set(names) or {"total", "tax"} <= set(names):
        return True
    if (only := survey.header.lone_column(survey.times.used)) is not None and has_no_name(names[only]):
        return True
    others = [names[c] for c in survey.numeric if not (_is_price(names[c]) or _is_price(_said(survey, c)))]
    has_readings = any(unit_in(name) or guess_role(name) in ("load", "solar") for name in others)
    return len(others) < len(survey.numeric) and not has_readings


def suggest_prices(survey: Survey, own: Prices) -> Suggestion:
    suggestion = survey.suggestion
    numeric = [column for column in survey.numeric if not limit_name(survey.header.names[column])]
    found = [column for column in numeric if _is_price(_said(survey, column))]
    found = found or [c for c in numeric if not _NO_PRICE.search(column_key(spaced(_said(survey, c))))]
    # A column that never changes is the least likely.
    found.sort(key=lambda c: (len(set(survey.texts(c))) == 1, bool(_PART_OF_PRICE.search(_said(survey, c)))))
    named = {
        name: column for column in reversed(found) if (name := standard_name(survey.header.names[column]))
    }
    if not named and found:
        named = {MARKET: found[0]}
        if len(found) > 1:
            others = list_names([show(survey.name(column)) for column in found[1:]])
            suggestion.remarks.append(f"the price could as well be {others}")
    for name, column in sorted(named.items(), key=lambda pair: pair[1]):
        source = suggestion.block["columns"][name] = {"from": survey.name(column)}
        if not price_factor(said := _said(survey, column)):
            size = float(np.quantile(np.nan_to_num(np.abs(survey.numbers(column))), _USUAL_QUANTILE))
            stated = [
                text
                for c in survey.textual
                for text in survey.texts(c)[:1]
                if is_unit(text) and price_factor(text)
            ]
            source["unit"] = "AUD/MWh" if survey.times.is_aemo else stated[0] if stated else _unit(said, size)
            if not (stated or survey.times.is_aemo):
                suggestion.remarks.append(f"the unit of {show(survey.name(column))} is a guess from its size")
    if MARKET in named:
        sides = (_SPREAD, _SPREAD) if own.block is None else (own.buy - own.block, own.block - own.sell)
        suggestion.block["spreads"] = {"buy": max(sides[0], 0), "sell": max(sides[1], 0)}
        suggestion.remarks.append("set the spreads, per MWh, to those of your contract")
    return suggestion


def _unit(said: str, size: float) -> str:
    named = _CURRENCY.search(spaced(said).replace("_", " "))
    currency = named[0].upper() if named else "EUR"
    if size < _PER_KWH:
        return f"{currency}/kWh"
    return "ct/kWh" if said.endswith("_vat") or (size < _CENTS_PER_KWH and not named) else f"{currency}/MWh"
