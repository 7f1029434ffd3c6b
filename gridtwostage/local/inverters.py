"""Inverters on the default volt-var curve of IEEE 1547-2018, category B."""

from collections.abc import Callable

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.problem.scenario import Scenario

CURVE_PU = np.array([0.92, 0.98, 1.02, 1.08])
CURVE_SHARE = np.array([0.44, 0.0, 0.0, -0.44])  # of the inverter's MVA
# Of an inverter's MVA. On the curve's slope that is 1.4e-5 pu, far below any dead band.
_TOLERANCE = 1e-4
# A feeder so weak that the curve overshoots a hundredfold still settles within this many power flows.
_MOST_FLOWS = 300


class VoltVar:
    def __init__(self, scenario: Scenario) -> None:
        self.units = scenario.fast
        own = [
            scenario.feeder.terminals_across(connection_point)
            for connection_point in self.units.connection_points
        ]
        self._terminals = np.array([terminal for terminals in own for terminal in terminals], np.int64)
        self._counts = np.array([len(terminals) for terminals in own], np.int64)
        self._owners = np.arange(len(own)).repeat(self._counts)

    def output(self, available_mw: Floats, device_mw: Floats | None) -> tuple[Floats, Floats]:
        """All the active power that the units can give, and the Mvar that this leaves them either way.

        The scheduled devices give no Mvar, since no standard says how one runs by itself.
        """
        p, _ = self.units.uncontrolled(available_mw, device_mw)
        spare = np.sqrt(np.maximum(np.square(self.units.rating_mva) - np.square(p), 0))
        spare[:, self.units.solar :] = 0.0
        return p, np.minimum(self.units.reactive_room(p), spare)

    def settle(self, flow: Callable[[Floats], Floats | None], q: Floats, room: Floats) -> Floats | None:
        """The Mvar that the curve gives at the voltages that they cause, from `q`. None if those collapse.

        `flow` gives the squared voltages, and is last called at the answer. Whole steps swing for ever on a
        weak feeder, so their share follows the secant, under a cap that halves when a step does not help.
        """
        rating, share, cap = self.units.rating_mva, 1.0, 1.0
        q, last = np.minimum(np.maximum(q, -room), room), None
        if (v_squared := flow(q)) is None:
            # The voltages may hold with all the support that there is.
            v_squared = flow(q := np.minimum(room, CURVE_SHARE[0] * rating))
        for _ in range(_MOST_FLOWS):
            if v_squared is None:
                return None
            voltage = np.bincount(self._owners, np.sqrt(v_squared[self._terminals]), len(q)) / self._counts
            wanted = rating * np.interp(voltage, CURVE_PU, CURVE_SHARE)
            gap = (np.minimum(np.maximum(wanted, -room), room) - q) / rating
            if np.abs(gap).max(initial=0.0) <= _TOLERANCE:
                break
            if last is not None:
                cap *= 0.5 if gap @ gap >= last @ last else 1.0
                closed = last - gap
                share = min(share * (last @ closed) / (closed @ closed), cap) if last @ closed > 0 else cap
            while (v_squared := flow(q + share * gap * rating)) is None and share > _TOLERANCE:
                share = cap = share / 2
            q, last = q + share * gap * rating, gap
        return q
