"""Every feature, with the scenario keys that switch it on, and the mixes that combine them.

A new feature joins the test with one line in `FEATURES`. Its keys may name the files that `hamlet.py` writes.
"""

import random
from functools import partial
from itertools import combinations, product

from gridtwostage.problem.schemes import PLANNING_SCHEMES

BATTERY = {"name": "b", "bus": "school", "power_mw": 0.3, "energy_mwh": 0.6, "wear_per_mwh": 2}
HOME_BATTERY = {"name": "b", "bus": "croft", "power_mw": 0.02, "energy_mwh": 0.05}
CONFINED = {"charge_from_grid": False, "discharge_to_grid": False}
DEPOT = {
    "name": "vans",
    "bus": "school",
    "max_mw": 0.2,
    "needs": [{"energy_mwh": 0.04, "from": "11:05", "by": "11:40"}],
}
LIMITS, DEMAND = {"export_limit_mw": 0.8, "import_limit_mw": 2}, {"per_mw": 9000, "peak_so_far_mw": 0.1}
TOTALS = {"loads": "total", "impedance_error": 0.05, "delay_seconds": 6}
DIESEL = {"bus": "school", "max_mw": 0.4, "cost_per_mwh": 30, "cost_per_mw2h": 15}
SWITCHING = {"regulators": "all", "capacitors": "all", "cost_per_step": 0.05}
MAPPED = {"columns": {"load_total_mw": {"from": "Used", "unit": "kW"}}}
FORECAST = {"forecast": "sun.json", "forecast_format": {"columns": {"solar_total_mw": {"unit": "kW"}}}}
RETAIL = {"block": None, "buy": 280, "sell": 80}
METERS = TOTALS | {"voltages": ["barn"], "solar": "output"}
STREET = METERS | {"loads": "phases", "voltages": [], "inverter_voltages": True}
FREE = {"substation_pu": [0.98, 1.03]}


def optional(**keys):
    return {"no": {}, "yes": keys}


def one_of(key, **choices):
    return {"no": {}} | {name: {key: value} for name, value in choices.items()}


# Each feature's choices, by name. The scheme and the log's format have no keys.
FEATURES = {
    "model": {name: {"model": name} for name in ("ldf", "socp", "ac", "ac3")},
    "scheme": {name: {} for name in PLANNING_SCHEMES},
    "battery": one_of("batteries", large=[BATTERY], home=[HOME_BATTERY], confined=[BATTERY | CONFINED]),
    "flexible": optional(flexible_loads=[DEPOT]),
    "connection": one_of("grid_connection", limits=LIMITS, peak=LIMITS | {"demand_charge": DEMAND}),
    "switching": optional(switching=SWITCHING),
    "metering": one_of("metering", totals=TOTALS, meters=METERS, street=STREET),
    "fair": optional(curtailment="fair"),
    "mapped": optional(measurements=MAPPED),
    "log": {"no": {}, "json": {}, "workbook": {}},
    "forecast": optional(operation=FORECAST),
    "diesel": optional(diesel=[DIESEL]),
    "prices": one_of("prices_per_mwh", retail=RETAIL)
    | {name: {"operation": {"prices": f"{name}.csv"}} for name in ("market", "envelope")},
    "per_bus": optional(voltage={"alpha_per": "bus"}),
    "substation": one_of("voltage", free=FREE, steps=FREE | {"substation_step_pu": 0.005}),
    "loop": optional(feeder="ring.yaml"),
    "samples": optional(uncertainty={"samples": "log.csv"}),
    "accepted": optional(accepted_violations={"below_tight": ["croft"], "overloaded": ["school"]}),
}
# The pairs that gts refuses, as its manual says.
REFUSED = {
    frozenset({("model", model), other})
    for model, other in [
        ("socp", ("battery", "large")),
        ("socp", ("battery", "home")),
        ("socp", ("battery", "confined")),
        ("socp", ("flexible", "yes")),
        ("socp", ("connection", "limits")),
        ("socp", ("connection", "peak")),
        ("socp", ("prices", "envelope")),
        ("socp", ("switching", "yes")),
        ("socp", ("fair", "yes")),
        ("socp", ("loop", "yes")),
        ("ldf", ("loop", "yes")),
    ]
}


def pairs_of(mix):
    return {frozenset(pair) for pair in combinations(mix.items(), 2)}


def all_pairs():
    choices = [[(name, choice) for choice in own] for name, own in FEATURES.items()]
    return {frozenset(pair) for two in combinations(choices, 2) for pair in product(*two)} - REFUSED


def random_mix(rng):
    while True:
        mix = {name: rng.choice(list(choices)) for name, choices in FEATURES.items()}
        if not pairs_of(mix) & REFUSED:
            return mix


def covering_mixes():
    """Few mixes that hold every pair between them: the fewest of some seeded greedy searches."""
    return min((_greedy(random.Random(seed)) for seed in range(8)), key=len)


def _greedy(rng):
    missing, mixes = all_pairs(), []

    def worth(mix, name, choice):
        pairs = {frozenset({(name, choice), other}) for other in mix.items()}
        return -1 if pairs & REFUSED else len(pairs & missing) + rng.random()

    while missing:
        # The features with the most choices are the hardest to pair, so each mix starts from such a pair.
        mix = dict(max(sorted(map(sorted, missing)), key=lambda two: sum(len(FEATURES[f]) for f, _ in two)))
        for name in [name for name in FEATURES if name not in mix]:
            mix[name] = max(FEATURES[name], key=partial(worth, mix, name))
        mixes.append({name: mix[name] for name in FEATURES})
        missing -= pairs_of(mix)
    return mixes


def label(mix):
    return "-".join(name if choice == "yes" else choice for name, choice in mix.items() if choice != "no")
