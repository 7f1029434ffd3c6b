"""The plan that `gts dispatch` works with: from a result file, or the latest of a state folder."""

import time
from dataclasses import dataclass
from pathlib import Path

from gridtwostage.clock import FIRST_DATED
from gridtwostage.errors import InputError
from gridtwostage.evaluation.result import Result
from gridtwostage.io.store.cycle import CycleRecord, open_plan
from gridtwostage.io.tables.readers.stream import StreamRow
from gridtwostage.operation.state import plan_path

_RETRY_SECONDS = 0.05
_UNSETTLED = {
    "max_iterations": "did not converge",
    "deadline": "was cut short by its deadline",
    "infeasible": "could not meet its limits in training",
}


@dataclass(frozen=True, eq=False)
class LoadedPlan:
    path: Path
    result: Result
    record: CycleRecord | None

    def doubts(self) -> list[str]:
        """What to know before acting on the set-points."""
        result, doubts = self.result, []
        if not result.verdict.kept:
            doubts.append(f"misses its promise: {'; '.join(miss.text for miss in result.verdict.misses)}")
        elif not result.ac_verdict.kept:
            doubts.append(
                f"keeps its promise on the {result.plan.model} model, but not under the AC power flow; "
                "make it with --model ac"
            )
        if (phases := result.evaluation.phases) and not phases.verdict.kept:
            doubts.append(f"misses its promise on single phases ({phases.misses}); make it with --model ac3")
        if text := _UNSETTLED.get(result.training.stop_reason):
            doubts.append(text)
        return [f"{self.path}: the plan {doubt}" for doubt in doubts]

    def expired_for(self, row: StreamRow) -> bool:
        """By the row's own time, or by the clock where it has none that the plan's can be set beside."""
        if self.record is None:
            return False
        until = self.record.valid_until_seconds
        if row.seconds is None or row.seconds < FIRST_DATED <= until:
            return time.time() > until
        return row.seconds > until


class PlanSource:
    def __init__(self, path: Path) -> None:
        self.path, self.follows = plan_path(path), path.is_dir()
        if self.follows and not self.path.exists():
            cause = f"this folder holds no {self.path.name}"
            raise InputError(cause, "Run `gts cycle` on it first, or name a result file", file=path)
        self._seen: tuple[int, ...] = ()

    def load(self) -> LoadedPlan:
        # Noted first: a plan that lands in between is then read twice, and never missed.
        self._seen = self._stamp()
        try:
            return LoadedPlan(self.path, *open_plan(self.path))
        except InputError:
            # On Windows a file cannot be opened for a moment while it is being replaced.
            time.sleep(_RETRY_SECONDS)
            return LoadedPlan(self.path, *open_plan(self.path))

    def has_changed(self) -> bool:
        return self.follows and self._stamp() != self._seen

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_mtime_ns, status.st_size
