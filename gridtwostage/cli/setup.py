"""`gts init` and `gts check`."""

import shlex
from pathlib import Path

import click

from gridtwostage.cli import options, output


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option(
    "--feeder",
    type=options.PATH,
    help="Write a starter scenario for this .m, .mat, .json, .dss or .yaml file.",
)
@options.substation
@options.as_json
@options.quiet
def init(folder: Path, feeder: Path | None, substation: str | None, as_json: bool, quiet: bool) -> None:
    """Write the shipped scenarios and feeders into DIR."""
    from gridtwostage.studies.init import init

    done = init(folder, feeder, substation)
    output.warn(done.warnings)
    if as_json:
        written = [str(path) for path in done.written]
        output.print_json({"written": written, "scenario": str(done.scenario), "warnings": done.warnings})
    elif not quiet:
        for path in done.written:
            output.say(f"wrote {path}")
        output.say(f"Next: gts run pda {shlex.quote(str(done.scenario))}{'' if feeder else ' --model ac'}")


@click.command()
@click.argument("file", type=options.PATH)
@options.substation
@options.as_json
@options.quiet
def check(file: Path, substation: str | None, as_json: bool, quiet: bool) -> None:
    """Validate a scenario or feeder, and show its AC power flow."""
    from gridtwostage.studies.check import check

    found = check(file, substation)
    output.warn(found.warnings)
    if as_json:
        output.print_json(found.as_dict())
    elif not quiet:
        output.print_rows(found.rows())
