"""Fast devices and their schedules as files hold them: each as one JSON text, in a dataset for its kind."""

from dataclasses import fields
from typing import Any

import h5py

from gridtwostage.devices.fast_device import FastDevice
from gridtwostage.devices.kinds import KINDS, by_kind
from gridtwostage.devices.scheduling import Schedule
from gridtwostage.io.store.codec import SCALAR, Field, Record, Texts

_SCHEDULE_FIELDS = "seconds", "power_mw", "price_per_mwh", "price_reach"


def device_record(kind: type[FastDevice]) -> Record:
    """A field that came after the kind's first format is left out where it has its default."""
    later = {"phases", "connection", *kind.LATER_FIELDS}
    order = sorted(fields(kind), key=lambda each: each.kw_only is True)
    stored = {each.name: Field(SCALAR, each.default) if each.name in later else SCALAR for each in order}
    return Record(kind.PREFIX, kind, **stored)


class _Devices:
    def write(self, group: h5py.Group, name: str, value: Any) -> None:
        for kind, numbers in by_kind(value).items():
            Texts(device_record(kind)).write(group, kind.KEY, [value[n] for n in numbers])

    def read(self, group: h5py.Group, name: str, given: dict[str, Any]) -> Any:
        lists = (
            Texts(device_record(kind)).read(group, key, given) for key, kind in KINDS.items() if key in group
        )
        return sum(lists, ())


class _Schedule(Record):
    """The keys of its state stand beside its own."""

    def as_dict(self, value: Any) -> dict[str, Any]:
        return {"seconds": value.seconds} | value.state | super().as_dict(value)

    def from_dict(self, stored: dict[str, Any]) -> Any:
        return self._built({name: stored.pop(name) for name in self.fields} | {"state": stored})


DEVICES = _Devices()
SCHEDULES = Texts(_Schedule("course", Schedule, **dict.fromkeys(_SCHEDULE_FIELDS, SCALAR)))
