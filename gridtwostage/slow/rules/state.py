"""The state that the rules work on, and what they share."""

from typing import NamedTuple

from gridtwostage.arrays import Floats, Ints, Records, record_type
from gridtwostage.compiled.bundles import bundle
from gridtwostage.compiled.jit import inner
from gridtwostage.fast.slot import SolverConstants
from gridtwostage.slow import tuning

# An iterate is z, the multipliers, and these figures of its slot, which are averaged along with it.
SIGNALS = ("cost_per_hour", "tight_violation", "limit_violation")

# `dual_step` is μ₀ where it is set, else NaN. `repair` is 0 for the algorithm as printed.
CONTROL = record_type(
    "dual_step dual_floor dual_cap dual_total priced_excess priced_square "
    "spread target limit_share limit_weight mean_slack",
    "policy repair iteration head_start limit_slots infeasible_slots failed_slots",
)


@bundle
class TrainingState(NamedTuple):
    constants: SolverConstants
    control: Records
    entries: Records
    monitored: Ints
    iterate: Floats
    z: Floats  # views of the iterate
    multipliers: Floats
    voltage_price: Floats
    bus_weights: Floats  # see `Plan`
    gradient: Floats
    total: Floats  # Σ iterate / √i, for equation (26)
    history: Floats  # row r: the iterate, and `total` with it, for the sample whose mark is r
    marks: Ints


@inner
def growth(rate: float) -> float:
    """exp(rate) − 1, clipped. A plain share would settle with the constraint a little broken."""
    rate = min(max(rate, -tuning.LARGEST_GROWTH), tuning.LARGEST_GROWTH)
    return rate + 0.5 * rate * rate


@inner
def newest_weight(memory: int, iteration: int) -> float:
    """The weight of the newest value in a running mean. It is 1 at the first iteration."""
    return memory / (iteration + memory - 1)
