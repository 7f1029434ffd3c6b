"""The schemes and the grid models, and what each is. Users, files and the public API know them by name."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

SchemeName = Literal["ada", "pda", "approx-average", "approx-probabilistic", "deterministic", "local"]
ModelName = Literal["ldf", "socp", "ac", "ac3"]


class Promise(IntEnum):
    """How the tight band is kept."""

    AVERAGE = 0
    PROBABILISTIC = 1
    ALWAYS = 2


@dataclass(frozen=True)
class Scheme:
    name: SchemeName
    promise: Promise
    trains_z: bool = False  # otherwise z is the mean-value solution, as for the paper's baselines
    is_local: bool = False  # every device follows its own control, so there is no plan to dispatch

    @property
    def is_baseline(self) -> bool:
        return not (self.trains_z or self.is_local)


@dataclass(frozen=True)
class GridModel:
    name: ModelName
    title: str
    is_linear: bool = False
    is_relaxed: bool = False  # a cone relaxation, which takes the feeder as its file has it
    has_phases: bool = False

    @property
    def is_exact(self) -> bool:
        """Only the exact models take a feeder with loops."""
        return not (self.is_linear or self.is_relaxed)

    @property
    def unrelaxed(self) -> "GridModel":
        """The exact power flow stands in for its relaxation."""
        return AC if self.is_relaxed else self


ADA = Scheme("ada", Promise.AVERAGE, trains_z=True)
PDA = Scheme("pda", Promise.PROBABILISTIC, trains_z=True)
DETERMINISTIC = Scheme("deterministic", Promise.ALWAYS)
LOCAL = Scheme("local", Promise.PROBABILISTIC, is_local=True)
_APPROXIMATE = (
    Scheme("approx-average", Promise.AVERAGE),
    Scheme("approx-probabilistic", Promise.PROBABILISTIC),
)
SCHEMES: dict[str, Scheme] = {each.name: each for each in (ADA, PDA, *_APPROXIMATE, DETERMINISTIC, LOCAL)}
PLANNING_SCHEMES = tuple(each.name for each in SCHEMES.values() if not each.is_local)

LDF = GridModel("ldf", "LinDistFlow", is_linear=True)
SOCP = GridModel("socp", "the cone relaxation", is_relaxed=True)
AC = GridModel("ac", "the exact power flow")
AC3 = GridModel("ac3", "the exact power flow of every phase", has_phases=True)
MODELS: dict[str, GridModel] = {each.name: each for each in (LDF, SOCP, AC, AC3)}
