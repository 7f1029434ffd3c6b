"""How every figure looks, and how it becomes a file. No pyplot, so no display and no shared figures."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from gridtwostage.errors import InputError
from gridtwostage.io.atomic import write_atomically
from gridtwostage.problem.scenario import VoltageRules

FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's palette, without its yellow, which is too pale for a line.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1a1a1a", "#8a8a8a", "#b5b5b5"
WIDTH_INCHES = 7.6
_DPI, _MOST_PIXELS = 170, 30_000
_WIDER_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")


class LineStyle(NamedTuple):
    colour: str
    marker: str
    dashes: Any


LOOKS = (
    LineStyle(BLUE, "o", "-"),
    LineStyle(RED, "s", (0, (5, 1.5))),
    LineStyle(GREEN, "^", (0, (5, 1.5, 1, 1.5))),
    LineStyle(PURPLE, "D", (0, (1, 1))),
    LineStyle(ORANGE, "v", (0, (3, 1, 1, 1, 1, 1))),
    LineStyle(SKY, "P", (0, (2.5, 2.5))),
)

_SETTINGS = {
    # A dollar sign is a currency or part of a name, never the start of a formula.
    "text.parse_math": False,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1.4,
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "figure.labelsize": 10,
    "agg.path.chunksize": 2000,
    "svg.hashsalt": "gts",
}


@cache
def _fonts() -> tuple[list[str], frozenset[int]]:
    """The installed families to draw with, and the characters that they hold."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    families = ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]
    files = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families)
    return families, frozenset(code for file in files for code in font_manager.get_font(file).get_charmap())


@contextmanager
def styled() -> Iterator[None]:
    """Sets a user's own settings aside. Needed while saving too, since ticks are made late."""
    with matplotlib.style.context(["default", _SETTINGS, {"font.family": _fonts()[0]}]):
        yield


def label(text: str, most: int = 16) -> str:
    """A user's name for a figure: short, with what no font can draw spelled out."""
    known = _fonts()[1]
    text = "".join(c if c.isprintable() and ord(c) in known else ascii(c)[1:-1] for c in text)
    # Long names tend to differ at their ends.
    return text if len(text) <= most else f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"


def percent(share: float) -> str:
    """Never rounds a rare event to zero."""
    if not math.isfinite(share):
        return "n/a"
    return f"{100 * share:.1g}%" if share < 0.001 else f"{share:.1%}"


def percent_ticks() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{100 * abs(share):.4g}%")


def panels(
    title: str, rows: int, height: float, columns: int = 1, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure whose panels are each `height` inches tall, listed row by row."""
    figure = Figure(figsize=(WIDTH_INCHES, rows * height + 1.0), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def legend_below(figure: Figure, axes: Sequence[Axes], columns: int = 4) -> None:
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def draw_bands(ax: Axes, rules: VoltageRules, *, upright: bool = False) -> None:
    line = ax.axvline if upright else ax.axhline
    for band, name, dashes in ((rules.tight, "tight band", "--"), (rules.loose, "loose band", ":")):
        for edge in (band.low_pu, band.high_pu):
            line(edge, color=INK, linestyle=dashes, linewidth=1.0, label=name)


def say_in(ax: Axes, text: str) -> None:
    """Why a panel is empty."""
    box = {"facecolor": "white", "edgecolor": "none"}
    ax.text(0.5, 0.7, text, transform=ax.transAxes, ha="center", va="center", color="#555555", bbox=box)


@styled()
def mark_interrupted(figure: Figure) -> None:
    """In the figure itself, which may be copied away from its page."""
    title = f"INTERRUPTED: this shows only what was done by then\n{figure.get_suptitle()}"
    figure.suptitle(title, x=0.01, ha="left", color=RED)
    figure.set_figheight(figure.get_figheight() + 0.2)


@styled()
def render(figure: Figure, file_format: str, creator: str = "gts") -> bytes:
    """With no date in it, so that the same result gives the same bytes."""
    metadata: dict[str, dict[str, Any]] = {
        "png": {"Software": creator},
        "pdf": {"Creator": creator, "CreationDate": None},
        "svg": {"Creator": creator, "Date": None},
    }
    buffer, dpi = io.BytesIO(), min(_DPI, _MOST_PIXELS / figure.get_figheight())
    figure.savefig(buffer, format=file_format, dpi=dpi, metadata=metadata[file_format])
    return buffer.getvalue()


def save(figure: Figure, path: str | PathLike[str]) -> None:
    """In the format that the name ends with."""
    path = Path(path)
    if (file_format := path.suffix[1:].lower()) not in FORMATS:
        raise InputError("this is not a figure's name", "End it in .png, .pdf or .svg", file=path)
    write_atomically(path, render(figure, file_format))
