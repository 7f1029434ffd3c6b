"""`gts cycle` and `gts replay`."""

import math
from pathlib import Path
from typing import Any

import click

from gridtwostage.cli import options, output
from gridtwostage.cli.signals import raise_if_interrupted


class Duration(click.ParamType):
    name = "duration"
    _SECONDS = (("s", 1), ("min", 60), ("m", 60), ("h", 3600), ("d", 86400), ("", 1))

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().lower()
        unit, factor = next(pair for pair in self._SECONDS if text.endswith(pair[0]))
        try:
            seconds = factor * float(text.removesuffix(unit))
        except ValueError:
            seconds = math.nan
        if not 0 < seconds < math.inf:
            self.fail(f"{value!r} is not a length of time. Write it like 90, 90s, 15m or 2h.", param, ctx)
        return seconds


prices = click.option("--prices", type=options.PATH, help="A file of prices: CSV, .xlsx or JSON.")
forecast = click.option(
    "--forecast", type=options.PATH, help="A file of the load and sun to come, for the look ahead."
)


@click.command()
@click.argument("scenario", type=options.PATH)
@click.option("--state", required=True, type=options.PATH, help="The folder of the plans; made if missing.")
@click.option(
    "--measurements",
    required=True,
    multiple=True,
    type=options.PATH,
    help="The growing log. For a log that is rotated, repeat it or give a pattern in quotes.",
)
@click.option("--scheme", type=options.SCHEME, default="pda", show_default=True)
@click.option("--deadline", type=Duration(), help="End within this many seconds, with the best plan so far.")
@click.option(
    "--max-age", type=Duration(), help="Refuse a log whose newest row is older: seconds, 15m or 2h."
)
@prices
@forecast
@options.timezone
@options.scenario_settings
@click.option("--json", "as_json", is_flag=True, help="Print what latest.json holds.")
@click.option("--quiet", "-q", is_flag=True, expose_value=False, help="Has no effect: success is silent.")
def cycle(
    scenario: Path,
    state: Path,
    measurements: tuple[Path, ...],
    scheme: Any,
    deadline: float | None,
    max_age: float | None,
    prices: Path | None,
    forecast: Path | None,
    timezone: str | None,
    substation: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Plan one slow period from a growing log, for cron.

    Starts from the last plan in the state folder, and publishes latest.json and latest.h5 there. It prints
    nothing unless something needs attention.
    """
    from gridtwostage.operation.cycle.command import run_cycle
    from gridtwostage.operation.cycle.request import CycleRequest

    request = CycleRequest(
        scenario,
        state,
        measurements,
        scheme,
        deadline,
        max_age,
        prices,
        timezone,
        substation,
        settings,
        forecast,
    )
    published = run_cycle(request, output.complain, raise_if_interrupted)
    output.warn(published.alerts)
    if as_json:
        output.print_json(published.summary)
    if published.exit_code:
        output.complain(f"{state}: the published plan misses its promise: {published.why_missed}")
        raise click.exceptions.Exit(published.exit_code)


@click.command()
@click.argument("file", metavar="SCENARIO", type=options.PATH)
@click.argument("recording", metavar="CSV", type=options.PATH)
@click.option(
    "--scheme", "schemes", type=options.ANY_SCHEME, multiple=True, help="Repeatable. [default: all but local]"
)
@click.option("--out", type=options.PATH, help="The result file. [default: results/SCENARIO-replay.h5]")
@click.option(
    "--loads",
    type=options.PATH,
    help="Each load's true profile: a log, or an OpenDSS model with load shapes.",
)
@prices
@forecast
@options.timezone
@options.scenario_settings
@options.jobs
@options.as_json
@options.quiet
def replay(
    file: Path,
    recording: Path,
    schemes: Any,
    out: Path | None,
    loads: Path | None,
    prices: Path | None,
    forecast: Path | None,
    timezone: str | None,
    jobs: int | None,
    as_json: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Run both stages in closed loop over recorded measurements.

    Each period is planned from the rows before it, and every slot is judged by the AC power flow.
    """
    from gridtwostage.io.site_settings import with_settings
    from gridtwostage.operation.replay.session import replay_file
    from gridtwostage.report.replay import table

    scenario = with_settings(options.load_with(file, **settings), prices, timezone, forecast)
    out = out or Path("results") / f"{scenario.name}-replay.h5"
    with output.progress_bar(quiet) as on_progress:
        found = replay_file(
            scenario, recording, out, schemes, profiles=loads, jobs=jobs, on_progress=on_progress
        )
    output.warn(found.warnings)
    if as_json:
        output.print_json(found.as_dict())
    elif not quiet:
        output.print_table(table.replay_header(found), table.replay_rows(found), table.replay_headline(found))
        for line in (table.replay_verdict(found), *table.replay_footnotes(found), f"Saved {out}"):
            output.say(line)
