"""`gts report`: from a result file to a folder of figures and one page."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from gridtwostage.errors import InputError
from gridtwostage.io.store.container import open_store, store_kind
from gridtwostage.progress import Progress
from gridtwostage.report.comparison.page import comparison_page
from gridtwostage.report.output import style
from gridtwostage.report.output.content import Page
from gridtwostage.report.output.folder import MARK, PAGE_NAME, check_folder, publish
from gridtwostage.report.output.html import render_page
from gridtwostage.report.replay.page import replay_page
from gridtwostage.report.run.page import run_page


@dataclass(frozen=True)
class Report:
    kind: str
    verdict: str
    interrupted: bool
    page: Path
    figures: list[Path]
    removed: list[Path]  # an earlier report's figures that this one does not have
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        paths = {name: [str(path) for path in getattr(self, name)] for name in ("figures", "removed")}
        return vars(self) | paths | {"page": str(self.page)}


def make_report(
    file: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    formats: Sequence[str] = ("png",),
    buses: Sequence[str] = (),
    scenario: str | None = None,
    on_progress: Progress | None = None,
) -> Report:
    """`buses` get histograms. `scenario` is the one of a comparison that is drawn in detail."""
    path, formats = Path(file), list(dict.fromkeys(formats))
    if unknown := [name for name in formats if name not in style.FORMATS]:
        raise InputError(f"{unknown[0]!r} is not a figure format", "Use png, pdf or svg", place="--format")
    kind = store_kind(path)
    with open_store(path) as root:
        origin = {"file": path.name, **{name: root.attrs[name] for name in ("created", "software_version")}}
    page = _read_page(path, kind, list(dict.fromkeys(map(str, buses))), scenario)
    folder = path.with_name(f"{path.stem}-report") if out is None else Path(out)
    names = [f"{chart.name}.{ending}" for chart in page.charts for ending in formats]
    check_folder(folder, [*names, PAGE_NAME])
    drawn: dict[str, bytes] = {}
    for done, chart in enumerate(page.charts):
        if on_progress:
            on_progress("drawing", done, len(page.charts))
        figure = chart.draw()
        if page.interrupted:
            style.mark_interrupted(figure)
        for ending in dict.fromkeys(["png", *formats]):
            drawn[f"{chart.name}.{ending}"] = style.render(figure, ending, MARK)
    html = render_page(page, {chart.name: drawn[f"{chart.name}.png"] for chart in page.charts}, origin)
    removed = publish(folder, {name: drawn[name] for name in names} | {PAGE_NAME: html})
    figures = [folder / name for name in names]
    return Report(kind, page.verdict, page.interrupted, folder / PAGE_NAME, figures, removed, page.warnings)


def _read_page(path: Path, kind: str, buses: list[str], scenario: str | None) -> Page:
    if kind == "comparison":
        return comparison_page(path, buses, scenario)
    if kind not in ("run", "replay"):
        raise InputError(f"this gts cannot draw a result of kind {kind!r}", "Upgrade gridtwostage", file=path)
    if scenario is not None:
        raise InputError(
            f"this is a {kind}, with one scenario", "Leave it out", file=path, place="--scenario"
        )
    if kind == "run":
        return run_page(path, buses)
    if buses:
        raise InputError(
            "a replay keeps no voltages of single buses", "Leave it out", file=path, place="--bus"
        )
    return replay_page(path)
