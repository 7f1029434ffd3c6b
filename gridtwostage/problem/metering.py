"""What a site's meters give, and what a plan keeps in order to allow for the rest."""

import math
from dataclasses import dataclass

from gridtwostage.arrays import Floats
from gridtwostage.problem.load_spread import DISTRICT_STD

# How far the source's voltage is taken to stray from its set-point, until the meters show otherwise.
FIRST_SOURCE_STD_PU = 0.001


@dataclass(frozen=True)
class Metering:
    """The scenario's `metering` block. A scenario without one knows every load at once, on an exact model."""

    loads: tuple[str, ...] | None = None  # the buses with a meter of their own beside the total; None for all
    load_std: float = DISTRICT_STD  # of an unmetered load around its share
    reactive: bool = True  # whether Mvar is measured wherever MW is
    voltages: tuple[str, ...] = ()
    voltage_std_pu: float = 0.001
    impedance_error: float = 0.0
    delay_seconds: float = 0.0
    output_only: bool = False  # the rows give the inverters' output, and not the power available
    by_size_kv: float = 0.0  # small loads at up to this voltage spread as households do; see `LoadSpread`
    phases: bool = False  # the head of the feeder is metered on each phase
    inverter_voltages: bool = False  # each inverter reports the voltage at its own terminals


@dataclass(frozen=True, eq=False)
class MeterStatistics:
    """What the site's record has shown. With no record, `first_meter_statistics` gives defaults."""

    changes: Floats  # equally likely rows of (load, sun) after the delay, over their values before it
    deepest_drop: float  # the share of the sun that one delay may take
    impedance: tuple[float, float]  # the real impedances exceed the model's by a share in this range
    meter_error_pu: float  # of a smoothed voltage reading, as a guide to the next slot
    smoothing: float = 1.0  # the weight of the newest reading
    residual: Floats | None = None  # each voltage meter's smoothed reading less the model's, in pu²
    left_out: tuple[int, ...] = ()  # the voltage meters that do not work; see `Meters`
    earlier_z: Floats | None = None  # which may still be in force in the plan's first rows
    impedance_estimate: float = 0.0
    impedance_information: float = 0.0  # one over that estimate's variance
    # The variance of the unmetered loads and of the source's voltage, as multiples of what is assumed at
    # first, and how many independent readings lie behind each.
    variance_factors: tuple[float, float] = (1.0, 1.0)
    variance_readings: tuple[float, float] = (0.0, 0.0)

    @property
    def load_spread_factor(self) -> float:
        return math.sqrt(self.variance_factors[0])

    @property
    def source_std_pu(self) -> float:
        return FIRST_SOURCE_STD_PU * math.sqrt(self.variance_factors[1])

    @property
    def impedance_centre(self) -> float:
        return 0.5 * sum(self.impedance)


@dataclass(frozen=True, eq=False)
class MarginModel:
    """All that the margins of a plan with metering are computed from."""

    meter_statistics: MeterStatistics
    margin_sigmas: float  # κ: the tight band's margins, in spreads of what stays unknown
    limit_margin_sigmas: float  # the same for the loose band and the lines
    load_level: float  # the mean that it planned for, over nominal
    sun_share: float  # likewise, over the rating
    # The set-points at the typical slots of `uncertainty.metering.typical`.
    typical_mw: Floats
    typical_mvar: Floats
    extra_pu: float = 0.0  # a further margin on the tight band, from the feedback
    lasting: float = 1.0  # widens the tight band's margins against errors that last for many slots
    rows_are_truth: bool = True  # False if loads at unmetered buses are a forecast's shares, and not data
