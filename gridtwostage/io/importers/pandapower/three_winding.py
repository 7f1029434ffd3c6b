"""A `trafo3w` as pandapower has it: a star of three two-winding transformers, which are called legs here."""

import math
import re

from gridtwostage.io.importers.pandapower.pi_model import magnetising_mva
from gridtwostage.io.importers.pandapower.tables import Net, Row
from gridtwostage.io.importers.pandapower.zero_sequence import OPEN, ZeroSequence, has

SIDES = ("hv", "mv", "lv")
_WINDING = r"(yn|zn|y|z|d)\d*"
# A leg's impedance can come out as exactly zero. This stands for it, and moves no voltage.
_LEAST_PU = 1e-8j


def star_legs(net: Net, row: Row, at_tap: Row) -> dict[str, tuple[Row, Row]]:
    """Each leg as a row of `trafo`, with the row that holds its impedance at the saved tap."""
    positive = _star_percent(row, at_tap, "")
    losses = (row.text("loss_side") if "loss_side" in row.cells else _loss_option(net)).lower()
    legs = {}
    for side in SIDES:
        cells = {
            "sn_mva": row.positive(f"sn_{side}_mva"),
            "vn_hv_kv": row.positive("vn_hv_kv"),
            "vn_lv_kv": row.positive(f"vn_{side}_kv"),
            "shift_degree": row.number(f"shift_{side}_degree", 0.0),
            "side": side,
            "tap_side": None,
        }
        if side != losses:
            cells |= {"pfe_kw": 0.0, "i0_percent": 0.0}
        if row.text("tap_side") == side:
            # The high winding's leg has the star point on its low side, and the others on their high side.
            cells["tap_side"] = "hv" if (side == "hv") != row.flag("tap_at_star_point") else "lv"
        z = positive[side]
        cells |= {"vk_percent": math.copysign(abs(z), z.imag), "vkr_percent": z.real}
        leg = Row(row.table, row.index, row.cells | cells)
        legs[side] = leg, Row(row.table, row.index, at_tap.cells | cells)
    return legs


def star_admittance(net: Net, row: Row, base_kv: float) -> complex:
    """The magnetising branch, if the net's options put it at the star point."""
    if _loss_option(net) != "star":
        return 0j
    return magnetising_mva(row, row.positive("sn_hv_mva")) * (base_kv / row.positive("vn_hv_kv")) ** 2


def _loss_option(net: Net) -> str:
    return net.settings.text("trafo3w_losses").lower() or "hv"


def _star_percent(row: Row, figures: Row, sequence: str) -> dict[str, complex]:
    """Each leg's impedance on its own rating. `vk_hv` is from hv to mv, `vk_mv` to lv, and `vk_lv` to hv."""
    mva, pairs = [row.positive(f"sn_{side}_mva") for side in SIDES], []
    for n, side in enumerate(SIDES):
        columns = f"vk{sequence}_{side}_percent", f"vkr{sequence}_{side}_percent"
        vk, vkr = map(figures.number, columns)
        if abs(vkr) > abs(vk):
            raise row.error(f"`{columns[1]}` ({vkr:g}) is above `{columns[0]}` ({vk:g})")
        pairs.append(complex(vkr, math.sqrt(vk**2 - vkr**2)) / min(mva[n], mva[(n + 1) % 3]))
    return {side: mva[n] * (pairs[n] + pairs[n - 1] - pairs[n - 2]) / 2 for n, side in enumerate(SIDES)}


def has_zero_sequence(row: Row) -> bool:
    return has(row, *(f"{name}0_{side}_percent" for name in ("vk", "vkr") for side in SIDES))


def leg_zero(leg: Row, lv_pu: float) -> ZeroSequence:
    """An earthed star passes the zero sequence, a delta shorts it at the star point, and others block it."""
    side, vk, vkr = leg.text("side"), leg.number("vk_percent"), leg.number("vkr_percent")
    percent = complex(vkr, math.copysign(math.sqrt(max(vk**2 - vkr**2, 0.0)), vk))
    if has_zero_sequence(leg):
        percent = _star_percent(leg, leg, "0")[side]
    z, winding = percent / 100 / leg.positive("sn_mva") * lv_pu**2, _windings(leg)[side]
    if winding == "yn":
        return ZeroSequence(z)
    if winding == "zn":
        raise leg.error("an earthed zigzag winding is not modelled in a three-winding transformer")
    if winding != "d":
        return ZeroSequence(OPEN)
    y = 1 / (z or _LEAST_PU)
    return (
        ZeroSequence(OPEN, 0j, y, (False, True)) if side == "hv" else ZeroSequence(OPEN, y, 0j, (True, False))
    )


def _windings(row: Row) -> dict[str, str]:
    """With no vector group, the shifts show which windings differ. The fewer of them are in delta."""
    if found := re.fullmatch(3 * _WINDING, row.text("vector_group").lower()):
        return dict(zip(SIDES, found.groups(), strict=True))
    shifted = [side for side in SIDES if round(row.number(f"shift_{side}_degree", 0.0) / 30) % 2]
    deltas = ["hv"] if len(shifted) == 2 else shifted
    return {side: "d" if side in deltas else "yn" for side in SIDES}
