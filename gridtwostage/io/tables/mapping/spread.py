"""How columns of solar power and load spread over the PV units and loads."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from gridtwostage.arrays import Bools, Floats, Ints
from gridtwostage.grid.base import group_shares
from gridtwostage.io.tables.mapping.channels import MAPPING_FIX
from gridtwostage.io.tables.mapping.names import TOTAL, LogContext, StandardColumn
from gridtwostage.io.tables.table.header import Header
from gridtwostage.messages import list_names

Quantity = tuple[str, str]
SOLAR, LOAD_P, LOAD_Q = ("solar", "mw"), ("load", "mw"), ("load", "mvar")


def shares(site: LogContext, columns: Sequence[StandardColumn], quantity: Quantity) -> Floats:
    """The weights by which a total spreads over the units that no other column gives."""
    is_open = ~_covered(site, _own_columns(columns, quantity), quantity)
    weights = site.shared_by(*quantity) * is_open
    if quantity == LOAD_Q and not weights.any():  # loads at unity power factor share it by their MW
        weights = site.shared_by(*LOAD_P) * is_open
    return weights


def _own_columns(columns: Sequence[StandardColumn], quantity: Quantity) -> Ints:
    """Rows of the units or meters that have a column, and of its position."""
    pairs = [
        (c.index, n) for n, c in enumerate(columns) if (c.kind, c.measure) == quantity and c.index != TOTAL
    ]
    return np.array(pairs, np.int64).reshape(-1, 2).T


def _members(site: LogContext, quantity: Quantity) -> csr_array:
    """The units or loads behind each name."""
    if quantity != SOLAR:
        return site.feeder.load_meters[1]
    each = np.arange(len(site.pv))
    return csr_array((np.ones(len(each)), (each, each)), shape=(len(each),) * 2)


def _covered(site: LogContext, own: Ints, quantity: Quantity) -> Bools:
    return np.asarray(_members(site, quantity)[own[0]].sum(axis=0) > 0)


class ColumnSpread:
    """The linear maps of `Measurements`. Raises `InputError` if a unit or a load has no column."""

    def __init__(self, header: Header, site: LogContext, columns: Sequence[StandardColumn]) -> None:
        self._header, self._site, self._columns = header, site, columns
        self.to_solar, self.to_load_mw = self._spread(SOLAR), self._spread(LOAD_P)
        self.to_load_mvar = self._reactive()

    def _spread(self, quantity: Quantity) -> csr_array:
        site, weights, own = self._site, shares(self._site, self._columns, quantity), self._own(quantity)
        if not weights.any():
            return own
        total = site.meaning(*quantity, TOTAL)
        if total not in self._columns or abs(weights.sum()) <= 1e-9 * np.abs(weights).sum():
            units = (
                np.flatnonzero(weights)
                if quantity == SOLAR
                else np.unique(site.feeder.loads.bus[weights != 0])
            )
            missing = [site.meaning(*quantity, unit).label for unit in units.tolist()]
            if total in self._columns:
                cause = f"{total.label} cannot be spread over nominal loads that sum to zero"
                raise self._header.error(cause, f"Add the columns {list_names(missing)}")
            cause = f"missing column{'s' * (len(missing) > 1)} {list_names(missing)}"
            cause = cause if self._columns else f"no column has a standard name for what is needed: {cause}"
            raise self._header.error(cause, f"Add each, or {total.label} for the whole feeder. {MAPPING_FIX}")
        rest = np.array([c == total for c in self._columns]) - own.sum(axis=0).round(12)
        return own + _outer(weights / weights.sum(), rest)

    def _own(self, quantity: Quantity) -> csr_array:
        """A bus's column gives what is left of it after the loads there that have their own."""
        (names, positions), members = _own_columns(self._columns, quantity), _members(self._site, quantity)
        picks = csr_array(
            (np.ones(len(names)), (names, positions)), shape=(members.shape[0], len(self._columns))
        )
        if quantity == SOLAR:
            return picks
        feeder = self._site.feeder
        buses, bus = len(feeder.buses), feeder.loads.bus
        alone = csr_array(members[buses:].T @ picks[buses:])
        rest = np.flatnonzero(np.isin(bus, names) & (alone.sum(axis=1) == 0))
        weights = group_shares(self._site.shared_by(*quantity)[rest], bus[rest])
        by_bus = csr_array((weights, (rest, bus[rest])), shape=(len(bus), buses))
        return csr_array(alone + by_bus @ (picks[:buses] - members[:buses] @ alone))

    def _reactive(self) -> csr_array:
        if self._site.meaning(*LOAD_Q, TOTAL) in self._columns:
            return self._spread(LOAD_Q)
        own, to_p = self._own(LOAD_Q), self.to_load_mw
        p = self._site.shared_by(*LOAD_P)
        q = np.where(abs(own).sum(axis=1) > 0, 0.0, self._site.shared_by(*LOAD_Q))
        to_q = own + diags_array(np.divide(q, p, out=np.zeros(len(p)), where=p != 0)) @ to_p
        if (purely_reactive := np.where(p == 0, q, 0.0)).any():
            if not p.sum():
                return self._spread(LOAD_Q)
            # With no MW of its own to follow, such a load follows the feeder's.
            to_q = to_q + _outer(purely_reactive / p.sum(), to_p.sum(axis=0))
        return csr_array(to_q)


def _outer(left: Floats, right: Floats) -> csr_array:
    return csr_array(left[:, None]) @ csr_array(right[None, :])
