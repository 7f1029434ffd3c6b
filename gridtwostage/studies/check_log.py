"""`gts check FILE --scenario SCENARIO`: how a site's file is read, or a block that reads it."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from gridtwostage.clock import DAY
from gridtwostage.errors import InputError
from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.scenario.site import format_from
from gridtwostage.io.site_settings import with_settings
from gridtwostage.io.tables.file.cells import NeedsKeys
from gridtwostage.io.tables.file.formats import OtherFormat
from gridtwostage.io.tables.mapping.channels import MAPPING_FIX
from gridtwostage.io.tables.mapping.names import LogContext
from gridtwostage.io.tables.mapping.prices import has_no_name
from gridtwostage.io.tables.readers.forecast import forecast_site, read_forecast_rows
from gridtwostage.io.tables.readers.log import read_log
from gridtwostage.io.tables.readers.price_table import PriceTable
from gridtwostage.io.tables.readers.tail import read_tail
from gridtwostage.io.tables.suggest.log import suggest_log
from gridtwostage.io.tables.suggest.prices import holds_prices, suggest_prices
from gridtwostage.io.tables.suggest.survey import Suggestion, Survey
from gridtwostage.io.text import MIB
from gridtwostage.problem.scenario import Scenario
from gridtwostage.problem.schemes import ModelName
from gridtwostage.problem.site import TableFormat
from gridtwostage.studies.log_summary import Summary, summarise_log, summarise_prices

# Of a larger log only the last day is read, so that the answer comes in seconds.
_WHOLE_BYTES = 32 * MIB
# Each trial of a block may show one more key that it lacks, such as the sheet, the rows or the decimal mark.
_MOST_TRIALS = 5
_BLOCKS = {"prices": "price_format", "forecast": "forecast_format"}
_FORECAST = re.compile(r"forecast|pv_?estimate|prognos|predict", re.I)


@dataclass(frozen=True)
class LogCheck:
    """Either `summary` or `error` is None."""

    file: str
    kind: str  # log, prices or forecast
    summary: Summary | None = None
    error: InputError | None = None
    suggested: dict[str, Any] = field(default_factory=dict)  # top-level keys for the scenario
    remarks: tuple[str, ...] = ()
    trial: Summary | None = None  # of the file as the suggested block reads it

    @property
    def warnings(self) -> list[str]:
        return self.summary.warnings if self.summary else []

    def as_dict(self) -> dict[str, Any]:
        """The object that `gts check --json` prints."""
        found = self.summary.facts if self.summary else {"error": str(self.error)}
        found = {"file": self.file, "kind": self.kind, "readable": not self.error, **found}
        if self.suggested:
            found |= {"suggested": self.suggested, "guesses": list(self.remarks)}
        if self.trial:
            found["with_suggested"] = self.trial.facts | {"warnings": self.trial.warnings}
        elif self.remarks:
            found["guesses"] = list(self.remarks)
        return found | {"warnings": self.warnings}

    def block_lines(self) -> list[str]:
        """The suggestion as YAML, to be pasted into the scenario."""
        if not self.trial:
            return [f"# {remark}." for remark in self.remarks]
        text = yaml.safe_dump(
            self.suggested, sort_keys=False, default_flow_style=None, allow_unicode=True, width=math.inf
        )
        comments = [
            "A block to start from. Put it in the scenario, once, and check again.",
            *map("Check: {}.".format, self.remarks),
            *map("Check: {}.".format, self.trial.warnings),
            "With it, the file reads as:",
            *(f"  {label:<5} {row}" for label, row in self.trial.ends),
        ]
        return [*(f"# {comment}" for comment in comments), *text.splitlines()]


def load_for_check(
    path: Path, file: Path, substation: str | None, timezone: str | None, model: ModelName | None = None
) -> Scenario:
    """The scenario, even if its `uncertainty.samples` is the very file that cannot be read yet."""
    return with_settings(load_scenario(path, substation=substation, unread=file, model=model), None, timezone)


def check_log(path: Path, scenario: Scenario, kind: str | None = None) -> LogCheck:
    found = _check_as(path, scenario, kind or _kind_of(path, scenario))
    is_table = path.is_file() and not isinstance(found.error, OtherFormat)
    is_in_doubt = found.error and (found.remarks or not found.trial)
    if not kind and found.kind == "log" and is_table and is_in_doubt:
        remark = "gts took this file for a log. If it holds prices or a forecast, say so with --kind"
        return replace(found, remarks=(*found.remarks, remark))
    return found


def _check_as(path: Path, scenario: Scenario, kind: str) -> LogCheck:
    form = _forms(scenario)[kind]
    try:
        found = LogCheck(str(path), kind, _read(path, scenario, kind, form))
        if not (found.summary and found.summary.may_improve):
            return found
    except InputError as error:
        found = LogCheck(str(path), kind, error=error)
    if not path.is_file() or isinstance(found.error, OtherFormat):
        return found
    try:
        suggestion, trial = _suggest(path, scenario, kind, form, found.error)
    except OtherFormat as error:
        return replace(found, summary=None, error=error) if found.error else found
    except InputError as error:
        remark = f"gts found no block that reads this file. With its best guess, {error.cause}"
        return (
            replace(found, remarks=(remark,)) if found.error and error.cause != found.error.cause else found
        )
    if found.summary and trial.may_improve:
        return found
    if found.error:
        found.error.fix = found.error.fix.removesuffix(f". {MAPPING_FIX}")
    block = suggestion.block
    keys = {"measurements": block} if kind == "log" else {"operation": {_BLOCKS[kind]: block}}
    return replace(found, suggested=keys, remarks=tuple(suggestion.remarks), trial=trial)


def _kind_of(path: Path, scenario: Scenario) -> str:
    """As the scenario names the file, or else as its columns and its name suggest."""
    operation = scenario.operation
    for kind, named in (("prices", operation.prices), ("forecast", operation.forecast)):
        if named is not None and "\0" not in str(path) and os.path.realpath(path) == os.path.realpath(named):
            return kind
    forms = _forms(scenario)
    for form in forms.values() if path.is_file() else ():
        keys = _table_keys(form)
        for _ in range(_MOST_TRIALS):
            try:
                survey = Survey(path, keys)
            except NeedsKeys as error:
                keys |= error.keys
            except InputError:
                break
            else:
                return _kind_by_columns(path, survey, forms)
    return "log"


def _kind_by_columns(path: Path, survey: Survey, forms: dict[str, TableFormat]) -> str:
    for kind, form in forms.items():
        if form.mapped_names and all(map(survey.header.find, form.mapped_names)):
            return kind
    # A log may have a forecast beside its readings.
    names = [survey.header.names[column] for column in survey.numeric]
    is_forecast = _FORECAST.search(path.name) or (names and all(map(_FORECAST.search, names)))
    if holds_prices(survey) and not (is_forecast and all(map(has_no_name, names))):
        return "prices"
    is_forecast = is_forecast or "watt_hours_period" in names  # as Forecast.Solar calls it
    return (
        "forecast" if is_forecast and not any(map(survey.header.find, forms["log"].mapped_names)) else "log"
    )


def _forms(scenario: Scenario) -> dict[str, TableFormat]:
    operation = scenario.operation
    return {
        "log": scenario.measurements,
        "prices": operation.price_format,
        "forecast": operation.forecast_format,
    }


def _table_keys(form: TableFormat) -> dict[str, Any]:
    """The keys of a block that say where the table is, and which of its rows count."""
    return {
        key: value
        for key, value in form.as_block().items()
        if key in ("records", "sheet", "where", "decimal")
    }


def _read(path: Path, scenario: Scenario, kind: str, form: Any) -> Summary:
    """As a cycle would, skipping bad rows."""
    if kind == "prices":
        operation = replace(scenario.operation, price_format=form)
        return summarise_prices(PriceTable(path, replace(scenario, operation=operation)))
    if kind == "forecast":
        return summarise_log(read_forecast_rows(path, replace(forecast_site(scenario), form=form)), True)
    site = replace(LogContext.of(scenario), form=form)
    if (not path.exists() or path.stat().st_size > _WHOLE_BYTES) and "\0" not in str(path):
        return summarise_log(read_tail([path], site, seconds=DAY), False)
    return summarise_log(read_log(path, site, strict=False), True)


def _suggest(
    path: Path, scenario: Scenario, kind: str, form: TableFormat, error: InputError | None
) -> tuple[Suggestion, Summary]:
    """A block, and the file as read with it. Raises `InputError` if no block that is tried reads it."""
    keys, guesses = _table_keys(form), list[str]()
    if isinstance(error, NeedsKeys) and "columns" not in error.keys:
        keys, guesses = keys | error.keys, [error.guess]
        with suppress(InputError):  # the scenario's own block may lack nothing else
            return _tried(path, scenario, kind, Suggestion(form.as_block() | keys, guesses))
    elif error is None and form.columns:  # it is read, and only the charge or the time is missing
        added = suggest_log(Survey(path, keys), LogContext.of(scenario))
        columns = {
            key: source for key, source in added.block["columns"].items() if key.endswith(("_soc", "time"))
        }
        block = form.as_block()
        return _tried(path, scenario, kind, Suggestion(block | {"columns": columns | block["columns"]}))
    while True:
        try:
            survey = Survey(path, keys)
            if kind == "prices":
                found = suggest_prices(survey, scenario.prices)
            else:
                found = suggest_log(
                    survey, forecast_site(scenario) if kind == "forecast" else LogContext.of(scenario)
                )
            return _tried(path, scenario, kind, Suggestion(found.block, [*guesses, *found.remarks]))
        except NeedsKeys as lack:
            if len(guesses) >= _MOST_TRIALS:
                raise
            merged = (
                {"where": keys.get("where", {}) | lack.keys["where"]} if "where" in lack.keys else lack.keys
            )
            keys, guesses = keys | merged, [*guesses, lack.guess]


def _tried(path: Path, scenario: Scenario, kind: str, suggestion: Suggestion) -> tuple[Suggestion, Summary]:
    return suggestion, _read(path, scenario, kind, format_from(suggestion.block, kind == "prices", scenario))
