"""`gts cycle`: the lock, the deadline and the log line around one period. Heavy imports come later."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gridtwostage.errors import GtsError
from gridtwostage.operation.cycle.deadline import Deadline
from gridtwostage.operation.cycle.request import CycleRequest, Published
from gridtwostage.operation.state import StateFolder


def run_cycle(
    request: CycleRequest, complain: Callable[[str], None], on_step: Callable[[], None] = lambda: None
) -> Published:
    """With a deadline this may end the process, after telling `complain` why."""
    deadline, folder = Deadline(request.deadline_seconds), StateFolder(request.state)

    alerts: list[str] = []

    def log_failure(code: int, text: str) -> None:
        # A log that looks wrong is often why there is no plan.
        for alert in alerts:
            complain(f"warning: {alert}")
        with suppress(OSError):
            folder.log(status="failed", exit=code, seconds=f"{deadline.elapsed:.1f}", error=text)

    def out_of_time() -> None:
        text = (
            f"the deadline of {deadline.seconds:g} s passed before there was a plan, so {folder.path} is as "
            "it was. Allow more time. After an install, run one cycle with no deadline to compile the solver."
        )
        log_failure(1, text)
        complain(f"error: {text}")

    with folder.locked():
        try:
            with deadline.enforced(out_of_time):
                from gridtwostage.operation.cycle.publish import plan_and_publish

                published = plan_and_publish(request, folder, deadline, on_step, alerts)
        except KeyboardInterrupt:
            log_failure(130, "interrupted")
            raise
        except Exception as error:
            log_failure(error.exit_code if isinstance(error, GtsError) else 1, str(error) or repr(error))
            raise
        try:
            folder.log(**_log_fields(published, deadline))
        except OSError as error:
            published.alerts.append(f"the plan is published, but not logged: {error}")
    return published


def _log_fields(published: Published, deadline: Deadline) -> dict[str, Any]:
    summary = published.summary
    realised = summary["feedback"]["realised_tight_violation_rate"]
    return {
        "status": "missed" if published.exit_code else "ok",
        "exit": published.exit_code,
        "seconds": f"{deadline.elapsed:.1f}",
        **{key: summary[key] for key in ("plan_id", "scheme", "start", "stop_reason", "iterations")},
        "data_until": summary["data"]["last_time"],
        "stale_data": str(summary["data"]["stale"]).lower(),
        "valid_until": summary["valid_until"],
        "realised_violation_rate": None if realised is None else f"{realised:.4f}",
        "realised_by": summary["feedback"]["realised_by"],
        "warnings": " | ".join(summary["warnings"]) or None,
    }
