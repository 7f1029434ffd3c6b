"""What a cycle is asked for, and what it answers."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridtwostage.problem.schemes import PDA, SchemeName

PROMISE_MISSED = 3


@dataclass(frozen=True)
class CycleRequest:
    scenario: Path
    state: Path
    measurements: tuple[Path, ...]  # a log's files, or patterns for them
    scheme: SchemeName = PDA.name
    deadline_seconds: float | None = None
    max_age_seconds: float | None = None
    prices: Path | None = None
    timezone: str | None = None
    substation: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # the keywords of `override`
    forecast: Path | None = None


@dataclass(frozen=True)
class Published:
    summary: dict[str, Any]  # what latest.json holds
    alerts: list[str]  # what needs a person's attention; all else is only in the summary
    why_missed: str = ""

    @property
    def exit_code(self) -> int:
        return 0 if self.summary["promise_kept"] else PROMISE_MISSED
