"""Small results to draw, and ways to read a figure and a page back."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import yaml
from matplotlib.text import Text

from gridtwostage.io.scenario.load import load_scenario
from gridtwostage.io.store import replay as stored
from gridtwostage.io.store.container import StoreWriter, open_store
from gridtwostage.io.store.run import RunWriter, read_run
from gridtwostage.report.output import style

# A name that is markup, a broken formula, a path, a hidden legend entry, and outside the font.
ODD = "_<b>$\\x$/母"


def write_scenario(folder, name="small", buses=("a", "b", "c", "d"), **changes):
    """A line of buses with a heavy load on a spur, and PV at the far end, so that both limits bind."""
    chain = ["sub", *buses]
    lines = [{"from": chain[n], "to": chain[n + 1], "r_ohm": 0.7, "x_ohm": 0.5} for n in range(len(buses))]
    loads = [{"bus": bus, "p_mw": 0.2, "q_mvar": 0.1} for bus in buses]
    if len(buses) > 1:
        lines.append({"from": "sub", "to": "spur", "r_ohm": 1.0, "x_ohm": 1.0})
        loads.append({"bus": "spur", "p_mw": 1.0, "q_mvar": 0.4})
    feeder = {"base_kv": 12, "substation": "sub", "lines": lines, "loads": loads}
    (folder / "feeder.yaml").write_text(yaml.safe_dump(feeder))
    far = buses[-1]
    scenario = {
        "feeder": "feeder.yaml",
        "model": "ldf",
        "prices_per_mwh": {"block": 37, "buy": 45, "sell": 19},
        "voltage": {"tight_pu": [0.98, 1.02], "loose_pu": [0.97, 1.03], "alpha": 0.05},
        "pv": [{"bus": far, "rating_mw": 3, "inverter_mva": 3.3, "min_power_factor": 0.9}],
        "diesel": [{"bus": far, "min_mw": 0, "max_mw": 0.5, "cost_per_mwh": 30, "cost_per_mw2h": 15}],
        "algorithm": {"iterations": 3000, "eval_samples": 2000},
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario | changes))
    return replace(load_scenario(folder / "scenario.yaml"), name=name)


def write_run(path, scenario, scheme, trace=None, result=None):
    """Without a result, the file is what Ctrl-C leaves."""
    try:
        with StoreWriter(path, "run") as store:
            writer = RunWriter(store.root, scenario, scheme)
            if trace:
                writer.add_trace(trace)
            if result is None:
                raise KeyboardInterrupt
            writer.add_result(result)
    except KeyboardInterrupt:
        assert result is None
    return path


def make_replay(scenario, slots=6000):
    """Six-second slots with an hour missing halfway. Slot 7 spikes to 1.05 pu, and slot 9 has no solution."""
    seconds = 1.7e9 + 6.0 * np.arange(slots) + 3600 * (np.arange(slots) >= slots // 2)
    hours, sun = np.full(slots, 6 / 3600), np.sin(np.linspace(0, 3, slots))
    schemes, starts = [], seconds[::100]
    for place, name in enumerate(["ada", "pda", stored.NO_CONTROL]):
        high, cost = 1 + (0.025 - 0.005 * place) * sun, 10.0 * place - sun
        high[7:8], high[9:10], cost[9:10] = 1.05, np.nan, np.nan
        outside, loose = ~(high <= 1.02), ~(high <= 1.03)
        spent, rate = float(np.nansum(cost * hours)), float(outside.mean())
        totals = stored.Totals(
            slots, hours.sum(), spent, spent / hours.sum(), 0, 0, rate, loose.mean(), 0, 1, 1, 1, place == 1
        )
        series = stored.SlotSeries(high - 0.015, high, 1 - sun, cost, 0 * sun, outside, loose, loose)
        ones = np.ones(len(starts))
        voltages = 1 - 0.01 * place * sun[::100]
        periods = stored.PeriodSeries(
            starts, voltages, 1 - sun[::100], ones, 0 * ones, ones.astype(int), ones > 0
        )
        schemes.append(stored.SchemeReplay(name, totals, series, periods))
    return stored.Replay(
        scenario, stored.Recording("day.csv", seconds, hours, 1 + 0 * sun, sun), tuple(schemes)
    )


def texts(figure):
    with style.styled():
        figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def outline(collection):
    """The corners of a filled area, as rows of x and y."""
    return np.concatenate([path.vertices for path in collection.get_paths()])


def labelled(ax, start):
    return next(item for item in ax.get_children() if str(item.get_label()).startswith(start))


class ReadPage(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.body, self.source = [], [], path.read_text()
        self.feed(self.source)
        self.text = " ".join(self.body)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip() and any(tag == "body" for tag, _ in self.tags):
            self.body.append(data.strip())


def read_runs(paths):
    found = {}
    for name, path in paths.items():
        with open_store(path) as root:
            found[name] = read_run(root)
    return found
