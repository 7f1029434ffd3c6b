"""The load shapes of an OpenDSS model. The engine reads them in a child process."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridtwostage.arrays import Floats
from gridtwostage.errors import InputError
from gridtwostage.io.importers.opendss.engine import solve_model
from gridtwostage.io.importers.opendss.readout import each_enabled


class Shape(NamedTuple):
    """Each value holds up to its hour, and the shape then begins again."""

    hours: Floats
    active: Floats
    reactive: Floats | None
    is_actual: bool  # its values are kW and kvar, and no factors

    def at(self, hours: Floats) -> tuple[Floats, Floats | None]:
        # A hair later, so that a row at the very start of a minute gets that minute despite rounding.
        places = np.searchsorted(self.hours, (hours + 1e-7) % self.hours[-1]) % len(self.hours)
        return self.active[places], None if self.reactive is None else self.reactive[places]


class ShapedLoad(NamedTuple):
    name: str
    bus: str
    kw: float
    kvar: float
    shape: Shape | None  # its yearly one, or else its daily one

    def factors(self, hours: Floats) -> Floats:
        """On its MW and its Mvar, at these hours of the year."""
        if self.shape is None:
            return np.ones((2, len(hours)))
        active, reactive = self.shape.at(hours)
        per_kw, per_kvar = (
            (1 / size if size else 0.0 for size in (self.kw, self.kvar))
            if self.shape.is_actual
            else (1.0, 1.0)
        )
        return np.array([per_kw * active, per_kw * active if reactive is None else per_kvar * reactive])


def read_shapes(path: Path) -> list[ShapedLoad]:
    import opendssdirect as dss

    solve_model(path)
    loads = [
        (
            name.partition(".")[2].lower(),
            dss.CktElement.BusNames()[0].partition(".")[0].lower(),
            *_properties(dss),
        )
        for name in each_enabled(dss, "load")
    ]
    shapes = {name: _shape(dss, name) for *_, name in loads if name not in ("", "none")}
    if not shapes:
        raise InputError(
            "no load of the model has a yearly or a daily shape", "Give --loads a file of profiles", file=path
        )
    return [ShapedLoad(name, bus, kw, kvar, shapes.get(shape)) for name, bus, kw, kvar, shape in loads]


def _properties(dss: Any) -> tuple[float, float, str]:
    kw, kvar, yearly, daily = map(dss.Properties.Value, ("kw", "kvar", "yearly", "daily"))
    return float(kw), float(kvar), (yearly or daily).lower()


def _shape(dss: Any, name: str) -> Shape:
    dss.LoadShape.Name(name)
    active, reactive, step = (
        np.array(dss.LoadShape.PMult()),
        np.array(dss.LoadShape.QMult()),
        dss.LoadShape.HrInterval(),
    )
    hours = step * np.arange(1, len(active) + 1) if step > 0 else np.array(dss.LoadShape.TimeArray())
    is_sound = dss.LoadShape.Npts() == len(active) == len(hours) and np.isfinite([hours, active]).all()
    if not (is_sound and hours[-1] > 0 and (np.diff(hours) > 0).all()):
        raise InputError(
            "it has no values, or its times do not rise", "Correct the shape", place=f"loadshape.{name}"
        )
    has_reactive = len(reactive) == len(active) and reactive.any() and np.isfinite(reactive).all()
    return Shape(hours, active, reactive if has_reactive else None, bool(dss.LoadShape.UseActual()))
