"""The kinds of scheduled device, by their keys. z, the columns and stored files hold them in this order."""

from collections.abc import Sequence

from gridtwostage.devices.battery import Battery
from gridtwostage.devices.fast_device import ScheduledDevice
from gridtwostage.devices.flexible_load import FlexibleLoad

KINDS: dict[str, type[ScheduledDevice]] = {kind.KEY: kind for kind in (Battery, FlexibleLoad)}


def by_kind(devices: Sequence[ScheduledDevice]) -> dict[type[ScheduledDevice], list[int]]:
    """The numbers of the devices of each kind that is there."""
    found: dict[type[ScheduledDevice], list[int]] = {}
    for number, device in enumerate(devices):
        found.setdefault(type(device), []).append(number)
    return found
