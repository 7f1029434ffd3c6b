"""What each meter that corrects the estimate reads of a power flow, and its column in a log."""

import numpy as np
from scipy.sparse import csr_array

from gridtwostage.arrays import Bools, Floats
from gridtwostage.caching import cache_by_owner
from gridtwostage.devices.fast_device import OWN_VOLTAGE
from gridtwostage.grid.flow import PowerFlow
from gridtwostage.grid.nodal.head import PHASES, head_conductors
from gridtwostage.problem.metering import Metering
from gridtwostage.problem.promise import BANDS, BandName
from gridtwostage.problem.samples import phase_column
from gridtwostage.problem.scenario import Scenario

# A phase's reading differs from the model's by this share of the power scale, with all the loads known.
_PHASE_ERROR = 0.002


class Meters:
    """A meter goes by its number: first the terminals, then the inverters, then the head's MW and Mvar.

    Voltages are read in pu². Stored plans hold these numbers.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._feeder = feeder = scenario.feeder
        metering, self._phase_error = scenario.metering or Metering(), _PHASE_ERROR * scenario.power_scale_mw
        self._units = [
            unit for unit in scenario.fast_devices if metering.inverter_voltages and unit.has_inverter()
        ]
        self._across = [feeder.terminals_across(unit.connection_point) for unit in self._units]
        self._first_unit, self._first_phase = len(feeder), len(feeder) + len(self._units)
        named = (n for name in metering.voltages for n in feeder.terminals_at(name))
        self.voltages = (*dict.fromkeys(named), *range(self._first_unit, self._first_phase))
        has_head = metering.phases and feeder.has_phases and feeder.nodal
        phases = np.unique(head_conductors(feeder.nodal)[:, 1]).tolist() if has_head and feeder.nodal else []
        self.phase_mw = tuple(self._first_phase + phase for phase in phases)
        self.phase_mvar = tuple(n + PHASES for n in self.phase_mw)
        counts = [len(own) for own in self._across]
        rows, columns = np.repeat(np.arange(len(counts)), counts), [n for own in self._across for n in own]
        self._mean = csr_array(
            (1 / np.repeat(counts, counts), (rows, columns)), shape=(len(counts), len(feeder))
        )
        is_monitored = np.isin(np.arange(len(feeder)), scenario.monitored)
        self._bands = {band: getattr(scenario.voltage, band).squared for band in BANDS}
        self._counts = {band: is_monitored & ~getattr(scenario.accepted, band) for band in BANDS}

    def read(self, flow: PowerFlow) -> Floats:
        """Rows × all the numbers."""
        if not (self._units or self.phase_mw):
            return flow.v_squared
        at_units = np.square(self._mean @ np.sqrt(np.maximum(flow.v_squared, 0)).T).T
        at_head = [flow.head_mva.real, flow.head_mva.imag] if self.phase_mw else []
        return np.hstack([flow.v_squared, at_units, *at_head])

    def of_change(self, change: Floats) -> Floats:
        """Likewise, for rows of small changes of the squared voltages that move no power."""
        if not (self._units or self.phase_mw):
            return change
        at_head = np.zeros((len(change), 2 * PHASES * bool(self.phase_mw)))
        return np.hstack([change, (self._mean @ change.T).T, at_head])

    def are_voltages(self, meters: list[int]) -> Bools:
        return np.array(meters, np.int64) < self._first_phase

    def noise(self, meters: list[int], voltage_pu: float) -> Floats:
        return np.where(self.are_voltages(meters), 2 * voltage_pu, self._phase_error)

    def terminals(self, meter: int) -> list[int]:
        """Whose mean voltage it reads."""
        return [meter] if meter < self._first_unit else self._across[meter - self._first_unit]

    def column(self, meter: int) -> str:
        if meter < self._first_unit:
            return f"voltage_{self._feeder.meter_name(meter)}_pu"
        if meter < self._first_phase:
            return self._units[meter - self._first_unit].column(OWN_VOLTAGE)
        is_mvar, phase = divmod(meter - self._first_phase, PHASES)
        return phase_column(phase + 1, "mvar" if is_mvar else "mw")

    def counts(self, band: BandName) -> Bools:
        """(Below, above) × the voltage meters: whether a reading there counts against the promise."""
        counts = self._counts[band]
        return (
            np.array([counts[:, self.terminals(n)].all(axis=1) for n in self.voltages], bool).reshape(-1, 2).T
        )


@cache_by_owner
def meters_of(scenario: Scenario) -> Meters:
    return Meters(scenario)
