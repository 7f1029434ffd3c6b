"""`gts report`."""

from pathlib import Path

import click

from gridtwostage.cli import options, output


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--out", metavar="DIR", type=options.PATH, help="[default: NAME-report, beside FILE]")
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    multiple=True,
    default=["png"],
    help="Of the figure files; repeatable. [default: png]",
)
@click.option(
    "--bus",
    "buses",
    metavar="NAME",
    multiple=True,
    help="Draw this bus's histograms, or one phase's, as in 671.1; repeatable. "
    "[default: the bus that binds on each side]",
)
@click.option(
    "--scenario", metavar="NAME", help="Of a comparison, the one to draw in detail. [default: the first]"
)
@options.as_json
@options.quiet
def report(
    file: Path,
    out: Path | None,
    formats: tuple[str, ...],
    buses: tuple[str, ...],
    scenario: str | None,
    as_json: bool,
    quiet: bool,
) -> None:
    """Draw a result as figures and one self-contained HTML page.

    FILE is the HDF5 file of a run, a cycle, a comparison or a replay, finished or interrupted.
    """
    from gridtwostage.report.build import make_report

    with output.progress_bar(quiet) as on_progress:
        made = make_report(
            file, out, formats=formats, buses=buses, scenario=scenario, on_progress=on_progress
        )
    if made.interrupted:
        output.warn([f"{file} was interrupted, so the report shows only what was done by then."])
    if as_json:
        output.print_json(made.as_dict())
    elif not quiet:
        rows = [
            ("Page", str(made.page)),
            ("Figures", ", ".join(path.name for path in made.figures) or "none"),
        ]
        if made.removed:
            rows.append(
                ("Removed", f"{', '.join(path.name for path in made.removed)} (of an earlier report)")
            )
        output.print_rows(rows, made.verdict)
