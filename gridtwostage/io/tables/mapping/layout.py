"""From a log's channels to the columns of `Measurements`, with stand-ins for what the log lacks."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.devices.kinds import by_kind
from gridtwostage.io.tables.mapping.channels import EXPECTED, MAPPING_FIX, Channel
from gridtwostage.io.tables.mapping.names import TOTAL, LogContext, StandardColumn
from gridtwostage.io.tables.mapping.spread import LOAD_P, LOAD_Q, SOLAR, ColumnSpread, shares
from gridtwostage.io.tables.mapping.vocabulary import guess_role
from gridtwostage.io.tables.table.header import Header
from gridtwostage.io.tables.table.units import PERCENT
from gridtwostage.messages import list_names, show
from gridtwostage.problem.samples import Measurements

_MINUS_FIX = "Subtract it: `measurements: {columns: {import_mw: {from: NAME, minus: NAME}}}`"
_STANDARD = "solar", "load", "pv", "diesel", "voltage", "tap", "capacitor"
# A charge or a position may read this far beyond its range: a share of a full charge, or of a step.
BEYOND_SPAN = 0.02


class ColumnLayout:
    """`taken` are the header's columns that serve otherwise, such as the time."""

    def __init__(
        self,
        header: Header,
        site: LogContext,
        channels: list[Channel],
        taken: Collection[int],
        has_time: bool,
    ) -> None:
        if site.is_forecast and not any(c.meaning.kind in ("solar", "pv", "import") for c in channels):
            site = replace(site, pv=())
        # The alerts are assumptions that move a set-point, and that the user can put right.
        self.site, self._notes, self.alerts = site, list[str](), list[str]()
        given = list(dict.fromkeys(channel.meaning for channel in channels))
        given = [m for m in given if m.is_sensor or m.index != TOTAL or self._is_open(given, m)]
        # Each meaning's place among the sums of its channels.
        self._places = {meaning: place for place, meaning in enumerate(given)}
        self.channels = [channel for channel in channels if channel.meaning in self._places]
        self._firsts = np.unique([self._places[c.meaning] for c in self.channels], return_index=True)[1]
        self._signs = np.array([-1.0 if channel.is_subtracted else 1.0 for channel in self.channels])
        used = {*taken, *(channel.position for channel in self.channels)}
        self.ignored = [name for position, name in enumerate(header.names) if name and position not in used]

        # Each column of the values, with the meaning that it is read from; None for the scenario's load.
        self.origins: dict[StandardColumn, StandardColumn | None] = {m: m for m in given if not m.is_sensor}
        self._take_output_as_solar(given)
        self._take_import_as_load(header)
        self._take_scenario_load(header)
        if not self.origins and (site.is_forecast or not (site.pv or site.feeder.load_mw.any())):
            fix = f"Name them {EXPECTED}. {MAPPING_FIX}"
            raise header.error("no column holds a load or solar power", fix)
        spread = ColumnSpread(header, site, list(self.origins))
        origins = set(self.origins.values())
        sunny = {origin for meaning, origin in self.origins.items() if meaning.kind == "solar"}
        self.is_needed = np.array([channel.meaning in origins for channel in self.channels])
        self.is_solar = np.array([channel.meaning in sunny for channel in self.channels])
        self._picks = np.array([self._places[origin] if origin else 0 for origin in self.origins.values()])
        self._floor = np.array([0.0 if meaning.kind == "solar" else -np.inf for meaning in self.origins])
        self._stand_ins = [
            (column, meaning, origin)
            for column, (meaning, origin) in enumerate(self.origins.items())
            if meaning.kind == "load" and origin != meaning
        ]
        # Beside a total, these loads are sensors too: a gap shows in their readings, and costs no row.
        has_total = site.meaning(*LOAD_P, TOTAL) in self.origins
        spare = {m for m in given if has_total and m.kind == "load" and m.index in site.load_meters}
        self.is_spare = np.array([channel.meaning in spare for channel in self.channels])
        sensors = [meaning for meaning in given if meaning.is_sensor or meaning in spare]
        self._sensor_places = np.array([self._places[meaning] for meaning in sensors], np.int64)
        self._states = [(n, m.span, m.measure == "steps") for n, m in enumerate(sensors) if m.span]
        self._note_charges()
        # A mapping has chosen its columns, but a standard name beside it that names nothing is a slip.
        standard = tuple(f"{kind}_" for kind in (*_STANDARD, *site.kinds))
        if slips := [
            name for name in self.ignored if not site.form.mapped_names or name.startswith(standard)
        ]:
            self._notes.insert(0, f"ignored the columns {list_names(list(map(show, slips)))}")
        self.empty = Measurements(
            tuple(meaning.label for meaning in self.origins),
            np.empty((0, len(self.origins))),
            spread.to_solar,
            spread.to_load_mw,
            spread.to_load_mvar,
            seconds=np.empty(0) if has_time else None,
            source=header.file,
            notes=tuple(f"{header.file}: {note}" for note in (*self._notes, *self.alerts)),
            sensors=tuple(meaning.label for meaning in sensors),
            readings=np.empty((0, len(sensors))),
            from_import=tuple(meaning.label for _, meaning, origin in self._stand_ins if origin),
        )

    def values(self, channels: Floats) -> Floats:
        """`channels` has a column per channel, with no gap in one that is needed."""
        sums = self._sums(channels)
        values = np.maximum(sums.take(self._picks, axis=1), self._floor)
        for column, meaning, origin in self._stand_ins:
            if origin:
                values[:, column] += self._supply(sums, values, meaning.measure)
            else:
                values[:, column] = self._scenario_load_mw
        return values

    def readings(self, channels: Floats) -> Floats:
        """A charge or a position that its device cannot have is a gap."""
        readings = self._sums(channels).take(self._sensor_places, axis=1)
        for n, (low, high), is_whole in self._states:
            # A logger that averages gives a fraction for the interval in which a tap moved.
            clipped = np.clip(readings[:, n].round() if is_whole else readings[:, n], low, high)
            is_possible = (readings[:, n] >= low - BEYOND_SPAN) & (readings[:, n] <= high + BEYOND_SPAN)
            readings[:, n] = np.where(is_possible, clipped, np.nan)
        return readings

    def _sums(self, channels: Floats) -> Floats:
        if len(self._firsts) == len(self.channels):
            return channels
        return np.add.reduceat(channels * self._signs, self._firsts, axis=1)

    def _is_open(self, columns: list[StandardColumn], total: StandardColumn) -> bool:
        """Whether a total has anything left to spread over."""
        return bool(shares(self.site, columns, (total.kind, total.measure)).any())

    def _names(self, *meanings: StandardColumn) -> str:
        return list_names([show(channel.name) for channel in self.channels if channel.meaning in meanings])

    def _take_output_as_solar(self, given: list[StandardColumn]) -> None:
        if self.site.meaning(*SOLAR, TOTAL) in self.origins:
            return
        taken = []
        for output in sorted(
            (m for m in given if (m.kind, m.measure) == ("pv", "mw")), key=lambda m: -m.index
        ):
            solar = self.site.meaning(*SOLAR, output.index)
            if solar not in self.origins and (
                solar.index != TOTAL or self._is_open(list(self.origins), solar)
            ):
                self.origins[solar] = output
                taken.append(output)
        if taken and not (self.site.output_only or self.site.is_forecast):
            self.alerts.append(
                f"read the output {self._names(*taken)} as the solar power available, which is too low while "
                "an inverter is curtailed. Declare `metering: {solar: output}` in the scenario"
            )

    def _note_charges(self) -> None:
        read = {c.meaning.index: c for c in self.channels if c.meaning.measure == "soc"}
        unread = [name for name in self.ignored if guess_role(name) == "charge"]
        for number, label in enumerate(() if self.site.is_forecast else self.site.charge_columns):
            channel = read.get(number)
            if channel and channel.is_guessed:
                how = "in percent" if channel.unit == PERCENT else "as a share"
                name, text = channel.name, f"is taken for {label}, {how}. If that is right,"
            elif not channel and unread:
                name, text = (
                    unread.pop(0),
                    f"looks like a state of charge, and is not read. If it is {label},",
                )
            else:
                continue
            unit = "share" if channel and channel.unit != PERCENT else "percent"
            keys = f"{label}: {{from: {show(name)}, unit: {unit}}}"
            self.alerts.append(f"{show(name)} {text} add `measurements: {{columns: {{{keys}}}}}`")

    def _take_import_as_load(self, header: Header) -> None:
        for quantity in (LOAD_P, LOAD_Q):
            total, net = self.site.meaning(*quantity, TOTAL), self.site.meaning("import", quantity[1], TOTAL)
            if (
                net not in self._places
                or total in self.origins
                or not self._is_open(list(self.origins), total)
            ):
                continue
            active = self.site.meaning(*LOAD_P, TOTAL)
            if quantity == LOAD_Q and self.origins.get(active, active) == active:
                continue  # measured loads keep their power factor
            self._refuse_to_ignore(header, ("export",), f"{net.label} is the net flow", _MINUS_FIX)
            self.origins[total] = net
            note = f"took {total.label} as {self._names(net)} plus the units' output"
            devices = [kind for kind, own in self.site.kinds.items() if quantity[1] in own.COLUMNS]
            kinds = ("diesel" if quantity == LOAD_P else "pv", *devices)
            if unlogged := [name for kind in kinds for name in self._unlogged(kind, quantity[1])]:
                note += f", with {list_names(unlogged)} as 0, since the log has no such column"
            lacking = [self.site.kinds[kind].NOUN for kind in devices if self._unlogged(kind, "mw")]
            if quantity == LOAD_P and lacking and not self.site.is_forecast:
                self.alerts.append(f"{note}. Log it, or the {lacking[0]}'s own power passes for load")
            elif unlogged or not self.site.has_metering:
                self._notes.append(note)

    def _outputs(self, kind: str, measure: str) -> list[StandardColumn]:
        return [self.site.meaning(kind, measure, n) for n in range(len(self.site.nominal(kind, measure)))]

    def _unlogged(self, kind: str, measure: str) -> list[str]:
        if self.site.meaning(kind, measure, TOTAL) in self._places:
            return []
        return [meaning.label for meaning in self._outputs(kind, measure) if meaning not in self._places]

    @property
    def _scenario_load_mw(self) -> float:
        return float(self.site.feeder.load_mw.sum() if self.site.load_mw is None else self.site.load_mw)

    def _take_scenario_load(self, header: Header) -> None:
        total = self.site.meaning(*LOAD_P, TOTAL)
        if not self.origins or any(m.kind == "load" for m in self.origins) or not self._is_open([], total):
            return
        if any((m.kind, m.measure) == ("import", "mw") for m in self._places):
            raise header.error(
                "the import is given for only some of the phases", "Add the others, or import_mw"
            )
        self._refuse_to_ignore(
            header, ("load", "import", "export"), f"missing column {total.label}", MAPPING_FIX
        )
        self.origins[total] = None
        note = f"the log has no load, so every row has the scenario's {self._scenario_load_mw:.4g} MW"
        if self.site.devices and not self.site.is_forecast:
            self.alerts.append(f"{note}. Log the load or the import, since the look ahead acts on it")
        elif not self.site.is_forecast:
            self._notes.append(note)

    def _refuse_to_ignore(self, header: Header, roles: tuple[str, ...], cause: str, fix: str) -> None:
        """Unless the scenario has chosen the columns, one that seems to matter is not passed over."""
        if not self.site.form.mapped_names and (found := [n for n in self.ignored if guess_role(n) in roles]):
            raise header.error(f"{cause}, and {show(found[0])} seems to bear on it", fix)

    def _supply(self, sums: Floats, values: Floats, measure: str) -> Floats:
        """What feeds the loads beside the import. The lines' losses stay in the load."""
        feeder = self.site.feeder
        kinds = (kind for kind in by_kind(self.site.devices) if measure in kind.COLUMNS)
        stored = sum(kind.SIGN * self._output(sums, kind.PREFIX, measure) for kind in kinds)
        if measure == "mvar":
            fixed = feeder.generation[1] + feeder.capacitor_mvar + feeder.shunt_mvar
            return fixed.sum() + self._output(sums, "pv", "mvar") + stored
        solar = np.maximum(self.empty.to_solar @ values.T, 0).T
        others = self._output(sums, "diesel", "mw") + stored
        return (feeder.generation[0] - feeder.shunt_mw).sum() + self._output(sums, "pv", "mw", solar) + others

    def _output(self, sums: Floats, kind: str, measure: str, assumed: Floats | None = None) -> Floats:
        """The units' total output: as measured, and else as `assumed` for each, or as nothing."""
        if assumed is None:
            assumed = np.zeros((len(sums), len(self.site.nominal(kind, measure))))

        def measured(meaning: StandardColumn, otherwise: Floats) -> Floats:
            reading = sums[:, self._places[meaning]] if meaning in self._places else otherwise
            return np.where(np.isnan(reading), otherwise, reading)

        each = map(measured, self._outputs(kind, measure), assumed.T)
        return measured(self.site.meaning(kind, measure, TOTAL), sum(each, np.zeros(len(sums))))
