"""How a site runs: its periods, and the form of its own files."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Operation:
    """How `gts cycle` and `gts replay` run. A length left out follows the period."""

    period_minutes: float = 10.0
    window_minutes: float | None = None
    history_minutes: float | None = None
    valid_minutes: float | None = None
    timezone: str | None = None  # of times that carry no zone; None is UTC
    prices: str | None = None  # the path of a time-stamped CSV
    keep_plans: int = 144

    @property
    def period_seconds(self) -> float:
        return 60 * self.period_minutes

    @property
    def window_seconds(self) -> float:
        """The rows that stand for the present."""
        return 60 * (self.window_minutes or self.period_minutes)

    @property
    def history_seconds(self) -> float:
        """The rows that show how fast things change."""
        return max(60 * (self.history_minutes or 6 * self.period_minutes), self.window_seconds)

    @property
    def valid_seconds(self) -> float:
        """Longer than a period, so that a plan lasts until the next one is out."""
        return 60 * (self.valid_minutes or 1.5 * self.period_minutes)


@dataclass(frozen=True)
class LogFormat:
    """The scenario's `measurements` block."""

    def as_block(self) -> dict[str, Any]:
        """As a result file stores it, in the scenario file's own keys. Empty for the defaults."""
        return {}

    @classmethod
    def from_block(cls, block: dict[str, Any]) -> "LogFormat":
        return cls()
