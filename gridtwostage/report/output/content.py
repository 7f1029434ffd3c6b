"""What a report holds, whichever kind of file it is made from. All text here is plain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from matplotlib.figure import Figure

Tone = Literal["good", "mixed", "bad"]


@dataclass(frozen=True)
class Chart:
    name: str  # the file's stem, which `folder.FIGURE_NAME` must match
    title: str
    caption: str
    paper: str  # the figures of the paper that it corresponds to; empty if none does
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Section:
    title: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)


@dataclass(frozen=True)
class Page:
    subject: str
    verdict: str
    tone: Tone
    reasons: list[str]
    warnings: list[str]
    sections: list[Section]
    interrupted: bool = False

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]
