"""The zero sequence of pandapower's elements, as its `runpp_3ph` has it."""

import cmath
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gridtwostage.errors import InputError
from gridtwostage.io.importers.grid import Grid
from gridtwostage.io.importers.pandapower.tables import Net, Row

OPEN = complex(math.inf)
# `runpp_3ph` takes the main grid's impedance at IEC 60909's highest voltage factor.
_VOLTAGE_FACTOR = 1.1
# It also gives a zigzag winding this many times the admittance, for each MVA of the net's base.
_ZIGZAG_FACTOR = 1.1547
# With no figure, the magnetising impedance is too large to matter: this many percent of the leakage.
_NO_MAGNETISING = 1e8


class ZeroSequence(NamedTuple):
    """A branch's pi, on the base of its far end. With no `z_pu`, it is that of the positive sequence."""

    z_pu: complex | None = None
    y_start: complex = 0j
    y_end: complex = 0j
    earths: tuple[bool, bool] = (False, False)  # whether it has an earthed star point at each end


def has(row: Row, *columns: str) -> bool:
    return not any(math.isnan(row.number(column, math.nan)) for column in columns)


def line_zero(net: Net, row: Row, base_kv: float) -> ZeroSequence:
    if not has(row, "r0_ohm_per_km", "x0_ohm_per_km"):
        return ZeroSequence()
    km, parallel = row.number("length_km"), row.positive("parallel", 1.0)
    siemens = 2 * math.pi * net.settings.positive("f_hz", 50.0) * row.number("c0_nf_per_km", 0.0) * 1e-9
    half = 0.5j * siemens * km * parallel * base_kv**2
    return ZeroSequence(row.power("r0_ohm_per_km", "x0_ohm_per_km") * km / parallel / base_kv**2, half, half)


def impedance_zero(row: Row) -> ZeroSequence:
    if not has(row, "rft0_pu", "xft0_pu"):
        return ZeroSequence()
    sn_mva = row.positive("sn_mva")
    y_start, y_end = (
        complex(row.number(f"g{side}0_pu", 0.0), row.number(f"b{side}0_pu", 0.0)) * sn_mva for side in "ft"
    )
    return ZeroSequence(row.power("rft0_pu", "xft0_pu") / sn_mva, y_start, y_end)


def transformer_zero(net: Net, row: Row, lv_pu: float, lv_kv: float) -> ZeroSequence:
    """With no vector group, one that shifts by an odd multiple of 30° is a Dyn, and any other a YNyn."""
    usual = "d" if round(row.number("shift_degree", 0.0) / 30) % 2 else "yn"
    found = re.fullmatch(r"(yn|zn|y|z|d)(yn|zn|y|z|d)\d*", row.text("vector_group").lower())
    high, low = found.groups() if found else (usual, "yn")
    vk = row.number("vk0_percent", 0.0) or row.number("vk_percent")
    vkr = row.number("vkr0_percent", 0.0) or row.number("vkr_percent")
    per_percent = lv_pu**2 / 100 / row.positive("sn_mva") / row.positive("parallel", 1.0)
    z = complex(vkr, math.copysign(math.sqrt(max(vk**2 - vkr**2, 0.0)), vk)) * per_percent
    # pandapower leaves the three phases out of this impedance's base.
    z += complex(row.number("rn_ohm", 0.0), row.number("xn_ohm", 0.0)) / lv_kv**2
    size = abs(vk) * per_percent * (row.number("mag0_percent", 0.0) or _NO_MAGNETISING) / 100
    magnetising = cmath.rect(size, math.atan2(1, row.number("mag0_rx", 0.0)))
    earths = high.endswith("n"), low.endswith("n")
    if not z:
        return ZeroSequence(earths=earths)
    share = min(max(row.number("si0_hv_partial", 0.5), 1e-9), 1 - 1e-9)
    # The T of the two leakages and the magnetising branch, as a pi.
    products = share * (1 - share) * z * z + z * magnetising
    across, at_high, at_low = products / magnetising, products / ((1 - share) * z), products / (share * z)
    if (high, low) == ("yn", "yn"):
        return ZeroSequence(across, 1 / at_high, 1 / at_low, earths)
    y_start = (1 / (z + magnetising) if (high, low) == ("yn", "y") else 1 / across + 1 / at_high) * earths[0]
    y_end = (1 / (z + magnetising) if high == "y" else 1 / across + 1 / at_low) * earths[1]
    if low == "zn":
        y_end = _ZIGZAG_FACTOR * net.settings.positive("sn_mva", 1.0) * (1 / (across + at_high) + 1 / at_low)
    return ZeroSequence(OPEN, y_start, y_end, earths)


def source_impedances(row: Row) -> tuple[complex, complex]:
    """The positive sequence is held at the bus, and the zero and the negative one lie behind these."""
    if not row.number("s_sc_max_mva", 0.0) > 0:
        return 0j, 0j
    z = cmath.rect(_VOLTAGE_FACTOR / row.number("s_sc_max_mva"), math.atan2(1, row.number("rx_max", 0.0)))
    x0 = row.number("x0x_max", 1.0) * z.imag
    return complex(row.number("r0x0_max", 0.0) * x0, x0), z


@contextmanager
def for_phases_only(grid: Grid) -> Iterator[None]:
    """A fault in figures that `runpp` never reads must not cost the balanced model."""
    try:
        yield
    except InputError as error:
        grid.no_phases = grid.no_phases or f"{error.place}: {error.cause}"
    except ArithmeticError:
        grid.no_phases = grid.no_phases or "a figure of the zero sequence is too large or too small"
