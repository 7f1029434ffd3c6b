"""`gts run`, and what `gts compare` shares with it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridtwostage.cli import options, output

if TYPE_CHECKING:
    from gridtwostage.evaluation.result import Result
    from gridtwostage.problem.scenario import Scenario
    from gridtwostage.studies.workers.batch import JobRunner

JOB_FAILED, PROMISE_MISSED = 1, 3

fast_model_option = click.option(
    "--fast-model", type=options.MODEL, help="Run the fast stage on this model, with new multipliers."
)


def runner_options(command: Callable[..., Any]) -> Callable[..., Any]:
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    resume = click.option("--resume", is_flag=True, help="Skip the jobs whose results are already in --out.")
    return options.jobs(scheduler(resume(command)))


def load_all(files: Sequence[Path], settings: dict[str, Any]) -> tuple[list["Scenario"], Collection[str]]:
    """The scenarios, each with a name of its own, and their warnings, which this shows."""
    from gridtwostage.studies.workers.jobs import name_apart, shared_warnings

    scenarios = name_apart([options.load_with(file, **settings) for file in files], files)
    warnings = shared_warnings(scenarios)
    output.warn(warnings.values())
    return scenarios, warnings.keys()


@contextmanager
def open_runner(jobs: int | None, scheduler: str | None, resume: bool, quiet: bool) -> Iterator["JobRunner"]:
    from gridtwostage.studies.workers.batch import JobRunner

    with ExitStack() as stack:
        # The bar has a thread, and workers start faster from a process that has none yet.
        bar = cache(lambda: stack.enter_context(output.progress_bar(quiet)))
        yield JobRunner(jobs, scheduler, resume, lambda *state: bar()(*state), output.complain)


@click.command()
@click.argument("scheme", metavar="SCHEME", type=options.SCHEME)
@click.argument("files", metavar="SCENARIO...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--out",
    type=click.Path(readable=False),
    help="The result file, or the folder for several. [default: results/SCENARIO-SCHEME.h5]",
)
@options.scenario_settings
@fast_model_option
@click.option(
    "--as-published",
    is_flag=True,
    help="The paper's algorithm as printed: its steps, a flat start, no repair.",
)
@click.option("--certify", is_flag=True, help="Also bound the distance from the best possible cost.")
@runner_options
@options.as_json
@options.quiet
def run(
    scheme: Any,
    files: tuple[Path, ...],
    out: str | None,
    fast_model: Any,
    as_published: bool,
    certify: bool,
    jobs: int | None,
    scheduler: str | None,
    resume: bool,
    as_json: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Make a plan, evaluate it on fresh samples, and write HDF5.

    SCHEME is ada (tight band on average), pda (in all but a share alpha of the slots), or a baseline:
    approx-average, approx-probabilistic, deterministic. Several scenarios run in parallel.
    """
    from gridtwostage.studies.run import Job
    from gridtwostage.studies.workers.batch import result_paths, run_all

    scenarios, shown = load_all(files, settings)
    work = [Job(scenario, scheme, fast_model, as_published, certify) for scenario in scenarios]
    paths, codes = result_paths(work, out), set()
    with open_runner(jobs, scheduler, resume, quiet) as runner:
        outcomes = run_all(work, paths, runner)
    for file, path, scenario, outcome in zip(files, paths, scenarios, outcomes, strict=True):
        if result := outcome.result:
            label = f"{scenario.name}: " if len(files) > 1 else ""
            output.warn(label + text for text in result.warnings if text not in shown)
            _show(result, file, path, as_json, quiet)
            codes.add(0 if result.verdict.kept else PROMISE_MISSED)
            continue
        output.complain(f"error: {file}: {outcome.error}")
        if as_json:
            output.print_json({"scenario": scenario.name, "scheme": scheme, "error": outcome.error})
        codes.add(JOB_FAILED)
    raise click.exceptions.Exit(JOB_FAILED if JOB_FAILED in codes else max(codes))


def _show(result: "Result", file: Path, path: Path, as_json: bool, quiet: bool) -> None:
    from gridtwostage.report.run.summary import headline, summary_rows

    if as_json:
        output.print_json(result.as_dict())
    elif not quiet:
        output.print_rows([*summary_rows(result), ("Saved", str(path))], headline(result))
    if not result.verdict.kept and (as_json or quiet):
        output.complain(f"{file}: the promise is missed: {result.why_missed}")
