"""A stepped device as files hold it, with its own control inside the same JSON text."""

from typing import Any

from gridtwostage.grid.controls import (
    Ammeter,
    BankControl,
    FixedPosition,
    RegulatorSetting,
    Reversal,
    TapControl,
    Voltmeter,
)
from gridtwostage.grid.stepped_devices import TapScale
from gridtwostage.io.store.codec import SCALAR, Record, all_of

_PARTS = (
    ("voltmeter", Voltmeter, "bus starts ends ratio pick"),
    (
        "ammeter",
        Ammeter,
        "bus nodes phases other_bus parallel transformer real imaginary column_buses column_nodes ratio pick",
    ),
    ("target", RegulatorSetting, "volts band_volts r_volts x_volts z_volts"),
    ("reversal", Reversal, "action target threshold_kw delay_seconds"),
    (
        "tapcontrol",
        TapControl,
        "winding remote ammeter target step volts_per_step delay_seconds tap_delay_seconds inverse_time "
        "limit_volts reversal",
    ),
    (
        "bankcontrol",
        BankControl,
        "quantity on off voltmeter ammeter on_delay_seconds off_delay_seconds dead_seconds override_volts",
    ),
    ("held", FixedPosition, "reason"),
)
_BY_TAG = {tag: Record(tag, kind, **all_of(SCALAR, names)) for tag, kind, names in _PARTS}
_BY_TYPE = {record.build: record for record in _BY_TAG.values()}


def _dump(value: Any) -> Any:
    if (record := _BY_TYPE.get(type(value))) is None:
        return value
    return {"kind": record.tag} | {name: _dump(item) for name, item in record.as_dict(value).items()}


def _load(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return _BY_TAG[stored["kind"]].from_dict({name: _load(item) for name, item in stored.items()})


class WithControl(Record):
    """A flat record, but for a control, its parts and the scales of the taps."""

    def as_dict(self, value: Any) -> dict[str, Any]:
        return {name: _dump(item) for name, item in super().as_dict(value).items()}

    def from_dict(self, stored: dict[str, Any]) -> Any:
        scales = [TapScale(*each) for each in stored.get("scales", ())]
        return super().from_dict({name: _load(item) for name, item in stored.items()} | {"scales": scales})
