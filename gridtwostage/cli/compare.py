"""`gts compare`."""

from pathlib import Path
from typing import Any

import click

from gridtwostage.cli import options, output
from gridtwostage.cli.run import fast_model_option, load_all, open_runner, runner_options
from gridtwostage.errors import GtsError


@click.command()
@click.argument("files", metavar="[SCENARIO]...", nargs=-1, type=options.PATH)
@click.option(
    "--scheme",
    "schemes",
    type=options.ANY_SCHEME,
    multiple=True,
    help="Only this one; repeatable. [default: all but local]",
)
@click.option(
    "--out", type=options.PATH, default="results/compare.h5", show_default=True, help="The result file."
)
@options.scenario_settings
@fast_model_option
@runner_options
@options.as_json
@options.quiet
def compare(
    files: tuple[Path, ...],
    schemes: tuple[Any, ...],
    out: Path,
    fast_model: Any,
    jobs: int | None,
    scheduler: str | None,
    resume: bool,
    as_json: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Run all five schemes on the same samples.

    With no SCENARIO, on the paper's scenarios 1 to 5. On request, the scheme local puts inverters,
    regulators and capacitors on their own controls.
    """
    from gridtwostage.report.comparison.table import LEGEND, comparison_tables
    from gridtwostage.studies import compare as study

    scenarios, shown = load_all(files or study.paper_scenarios(), settings)
    with open_runner(jobs, scheduler, resume, quiet) as runner:
        comparison = study.compare(study.comparison_jobs(scenarios, schemes, fast_model), out, runner)
    for cell in comparison.cells:
        label = f"{cell.scheme} on {cell.scenario_name}"
        if cell.result:
            output.warn(f"{label}: {text}" for text in cell.result.warnings if text not in shown)
        else:
            output.complain(f"error: {label} failed: {cell.error}")
    if as_json:
        output.print_json(comparison.as_dict())
    if not any(cell.result for cell in comparison.cells):
        raise GtsError(f"Every cell failed, so {out} was not written.")
    if as_json or quiet:
        return
    for table in comparison_tables(comparison):
        output.print_table(table.header, table.rows, table.title)
        for line in (*table.notes, ""):
            output.say(line)
    for line in (*LEGEND, f"Saved {out}"):
        output.say(line)
