"""What a file says of a battery, under the keys that a scenario's `batteries` have."""

from typing import Any

# Beyond these, a figure is a slip, and a scenario would refuse it.
_HIGHEST_RESERVE, _LEAST_EFFICIENCY = 0.99, 0.01


def storage_facts(
    power_mw: float,
    energy_mwh: float,
    inverter_mva: float | None,
    efficiency: float | None,
    reserve: float | None,
    charge: float | None,
) -> dict[str, Any]:
    """The last two are shares of the energy. What is missing or impossible is left out."""
    if not (power_mw > 0 and energy_mwh > 0):
        return {}
    facts: dict[str, Any] = {"power_mw": power_mw, "energy_mwh": energy_mwh}
    if inverter_mva and inverter_mva > 0:
        facts |= {"power_mw": min(power_mw, inverter_mva), "inverter_mva": inverter_mva}
    if efficiency and _LEAST_EFFICIENCY <= efficiency <= 1:
        facts["round_trip_efficiency"] = efficiency
    if reserve is not None or charge is not None:
        facts["soc_range"] = [reserve if reserve and 0 < reserve < _HIGHEST_RESERVE else 0.0, 1.0]
    if charge is not None:
        facts["initial_soc"] = min(max(charge, facts["soc_range"][0]), 1.0)
    return facts
