"""The closed-loop cases of the tests and of `benchmarks/connection.py`, and the figures that judge them."""

import cvxpy as cp
import numpy as np

from tests.connection.loop import Loop, hourly

BATTERY = {"name": "b", "bus": 5, "power_mw": 1, "energy_mwh": 2, "initial_soc": 0.5, "wear_per_mwh": 2}
BATTERY |= {"round_trip_efficiency": 0.9}
METERING = {"loads": "total", "impedance_error": 0.05}
NIGHT_PRICES = [95, 88, 61, 47, 52, 70, *[100] * 24]
DEPOT = {"name": "depot", "bus": 5, "max_mw": 0.4, "shortfall_per_mwh": 2000}
DEPOT["needs"] = [{"energy_mwh": 0.6, "from": "01:00", "by": "05:20"}]


def metered(**more):
    """What a loop needs for a site whose single loads and impedances the model does not know."""
    return {"hidden": 0.2, "impedance": 1.05} | more


def exporting(limit_mw, keys=None, stop=12.5, **more):
    """The sun is 1.5 MW and more above the load, with a cloud in every 12 minutes."""
    keys = {"grid_connection": {"export_limit_mw": limit_mw}} | (keys or {})
    return Loop(keys, 12, stop, sun=lambda hour: 0.3 if hour % 0.2 > 0.18 else 0.85, step=6, **more)


def export_figures(found, limit_mw):
    """The share of slots over the limit, and the mean MW under it while sun is curtailed."""
    return (found.import_mw < -limit_mw - 1e-6).mean(), (found.import_mw + limit_mw)[
        found.curtailed_mw > 0.05
    ].mean()


def depot(keys=None, load=None, start=0.5, stop=5.5, prices=NIGHT_PRICES, **more):
    keys = {"flexible_loads": [DEPOT | (load or {})]} | (keys or {})
    has_block = "prices_per_mwh" in keys
    cells = (f"{p},{p + 8},{p - 18}" if has_block else f"{p},{p - 30}" for p in prices)
    text = hourly(cells, "block,buy,sell" if has_block else "buy,sell")
    return Loop(keys, start, stop, load=lambda hour: 0.6, prices=text, **more)


def depot_figures(found, prices=NIGHT_PRICES, energy_mwh=0.6, window=(1, 5 + 1 / 3)):
    """The energy drawn within the window, and its cost over the least that any schedule could pay."""
    inside = (found.hour > window[0] - 1e-9) & (found.hour < window[1] - 1e-9)
    price, best = np.array(prices)[found.hour.astype(int)], cp.Variable(inside.sum(), nonneg=True)
    limits = [best <= DEPOT["max_mw"], found.hours * cp.sum(best) == energy_mwh]
    least = cp.Problem(cp.Minimize(found.hours * price[inside] @ best), limits).solve(cp.CLARABEL)
    return found.hours * found.flex_depot_mw[inside].sum(), found.hours * price @ found.flex_depot_mw / least


def stepping(keys=None, step_at=10.37, stop=11.5, **more):
    """The load steps from 1.1 to 1.9 MW for 40 minutes, over a peak of 1.3 MW, when energy is dearest."""
    charge = {"demand_charge": {"per_mw": 12000, "peak_so_far_mw": 1.3}}
    keys = {"batteries": [BATTERY], "grid_connection": charge} | (keys or {})
    prices = hourly(f"{price},{price - 30}" for price in [*[60] * 9, 180, 180, 40, *[60] * 30])
    return Loop(
        keys, 9.5, stop, load=lambda hour: 0.85 if 0 <= hour - step_at < 2 / 3 else 0.5, prices=prices, **more
    )


def interval_means(found, minutes=15):
    interval = (found.hour * 60 + 1e-6) // minutes
    return np.array([found.import_mw[interval == each].mean() for each in np.unique(interval)])
