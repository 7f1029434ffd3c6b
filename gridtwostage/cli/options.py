"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gridtwostage.problem.schemes import LOCAL, MODELS, PLANNING_SCHEMES, SCHEMES


class _PlanningScheme(click.Choice[str]):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if SCHEMES.get(value) is LOCAL:
            fix = "Use it with `gts compare --scheme local` or `gts replay --scheme local`"
            self.fail(f"local is a yardstick, and makes no plan to dispatch. {fix}.", param, ctx)
        return super().convert(value, param, ctx)


SCHEME = _PlanningScheme(PLANNING_SCHEMES)
ANY_SCHEME = click.Choice(list(SCHEMES))
MODEL = click.Choice(list(MODELS))
PATH = click.Path(path_type=Path, readable=False)
COUNT = click.IntRange(1, 10**9)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of the summary.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Print no progress and no summary.")
jobs = click.option("--jobs", type=click.IntRange(1, 4096), help="Cores to use. [default: all]")
substation = click.option(
    "--substation", metavar="BUS", help="Which source's tree to take, if there are several."
)
timezone = click.option(
    "--timezone", metavar="ZONE", help="Of times that carry no zone, such as Europe/Berlin. [default: UTC]"
)
solver = click.option(
    "--solver",
    type=click.Choice(["auto", "ecos", "osqp", "clarabel"]),
    help="For the fast stage; ecos and clarabel are the CVXPY reference. [default: auto]",
)


def scenario_settings(command: Callable[..., Any]) -> Callable[..., Any]:
    """Flags that override the scenario file. They reach the command as the keywords of `load_with`."""
    options = (
        click.option(
            "--model",
            type=MODEL,
            help="LinDistFlow, the cone relaxation, the exact power flow, or that of every phase.",
        ),
        solver,
        click.option(
            "--seed", type=click.IntRange(0, 2**63 - 1), help="The same seed gives the same result."
        ),
        click.option("--iterations", type=COUNT, help="Run exactly this many, with no stopping rule."),
        click.option("--eval-samples", type=COUNT, help="Fresh samples to evaluate on. [default: 6000]"),
        substation,
    )
    for option in reversed(options):
        command = option(command)
    return command


def load_with(path: Path, substation: str | None = None, **settings: Any) -> Any:
    from gridtwostage.io.scenario.load import load_scenario
    from gridtwostage.studies.run import override

    return override(load_scenario(path, substation=substation, model=settings.get("model")), **settings)
