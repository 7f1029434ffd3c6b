"""The scenario's `grid_connection` block."""

from typing import Annotated

from pydantic import AfterValidator, Field

from gridtwostage.io.scenario.schema import Invalid, NonNegative, Positive, Section
from gridtwostage.problem.connection import DemandCharge


def _divides_a_day(minutes: float) -> float:
    if abs(1440 / minutes - round(1440 / minutes)) > 1e-9:
        raise Invalid(
            f"intervals of {minutes:g} minutes do not fill a day", "Give the meter's own, such as 15 or 30"
        )
    return minutes


class DemandChargeSection(Section):
    per_mw: Positive
    minutes: Annotated[float, Field(ge=1, le=1440), AfterValidator(_divides_a_day)] = DemandCharge.minutes
    peak_so_far_mw: NonNegative = DemandCharge.peak_so_far_mw
    reserve_minutes: NonNegative = DemandCharge.reserve_minutes


class ConnectionSection(Section):
    export_limit_mw: NonNegative | None = None
    import_limit_mw: NonNegative | None = None
    demand_charge: DemandChargeSection | None = None
