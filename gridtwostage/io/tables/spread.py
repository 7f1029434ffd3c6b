"""How columns of solar power and load spread over the PV units and buses."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from gridtwostage.arrays import Floats
from gridtwostage.grid.network import list_names
from gridtwostage.io.tables.columns import MAPPING_FIX
from gridtwostage.io.tables.header import Header
from gridtwostage.io.tables.names import TOTAL, Meaning, Site

Quantity = tuple[str, str]
SOLAR, LOAD_P, LOAD_Q = ("solar", "mw"), ("load", "mw"), ("load", "mvar")


def shares(site: Site, columns: Sequence[Meaning], quantity: Quantity) -> Floats:
    """The weights by which a total spreads over the units that have no column of their own."""
    own = [c.index for c in columns if (c.kind, c.measure) == quantity and c.index != TOTAL]
    weights = site.nominal(*quantity).copy()
    weights[own] = 0.0
    if quantity == LOAD_Q and not weights.any():  # loads at unity power factor share it by their MW
        weights = site.nominal(*LOAD_P).copy()
        weights[own] = 0.0
    return weights


class Spread:
    """The linear maps of `Measurements`. Raises `InputError` if a unit or a load has no column."""

    def __init__(self, header: Header, site: Site, columns: Sequence[Meaning]) -> None:
        self._header, self._site, self._columns = header, site, columns
        self.to_solar, self.to_load_mw = self._spread(SOLAR), self._spread(LOAD_P)
        self.to_load_mvar = self._reactive()

    def _spread(self, quantity: Quantity) -> csr_array:
        site, weights, own = self._site, shares(self._site, self._columns, quantity), self._own(quantity)
        if not weights.any():
            return own
        total = site.meaning(*quantity, TOTAL)
        if total not in self._columns or abs(weights.sum()) <= 1e-9 * np.abs(weights).sum():
            missing = [site.meaning(*quantity, unit).label for unit in np.flatnonzero(weights).tolist()]
            if total in self._columns:
                cause = f"{total.label} cannot be spread over nominal loads that sum to zero"
                raise self._header.error(cause, f"Add the columns {list_names(missing)}")
            cause = f"missing column{'s' * (len(missing) > 1)} {list_names(missing)}"
            cause = cause if self._columns else f"no column has a standard name for what is needed: {cause}"
            raise self._header.error(cause, f"Add each, or {total.label} for the whole feeder. {MAPPING_FIX}")
        rest = [(1.0 if c == total else -1.0) * ((c.kind, c.measure) == quantity) for c in self._columns]
        return own + _outer(weights / weights.sum(), np.array(rest))

    def _own(self, quantity: Quantity) -> csr_array:
        columns = enumerate(self._columns)
        pairs = [(c.index, n) for n, c in columns if (c.kind, c.measure) == quantity and c.index != TOTAL]
        units, positions = np.array(pairs, np.int64).reshape(-1, 2).T
        shape = len(self._site.nominal(*quantity)), len(self._columns)
        return csr_array((np.ones(len(pairs)), (units, positions)), shape=shape)

    def _reactive(self) -> csr_array:
        if self._site.meaning(*LOAD_Q, TOTAL) in self._columns:
            return self._spread(LOAD_Q)
        own, to_p = self._own(LOAD_Q), self.to_load_mw
        p, q = self._site.nominal(*LOAD_P), np.where(own.sum(axis=1) > 0, 0.0, self._site.nominal(*LOAD_Q))
        to_q = own + diags_array(np.divide(q, p, out=np.zeros(len(p)), where=p != 0)) @ to_p
        if (purely_reactive := np.where(p == 0, q, 0.0)).any():
            if not p.sum():
                return self._spread(LOAD_Q)
            # With no MW of its own to follow, such a load follows the feeder's.
            to_q = to_q + _outer(purely_reactive / p.sum(), to_p.sum(axis=0))
        return csr_array(to_q)


def _outer(left: Floats, right: Floats) -> csr_array:
    return csr_array(left[:, None]) @ csr_array(right[None, :])
