"""Schemes side by side on common samples: paired differences, and who wins."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from gridtwostage.evaluation.result import Result, plain
from gridtwostage.evaluation.statistics import paired_difference
from gridtwostage.grid.stepped_devices import tap_settings
from gridtwostage.problem.schemes import ADA, SCHEMES, Promise, SchemeName

# An average promise is weaker and so cheaper to keep: costs are ranked only within a kind.
KINDS = Promise.AVERAGE, Promise.PROBABILISTIC


class Difference(NamedTuple):
    per_hour: float
    half_width: float  # of the 95% interval; NaN if there are too few samples for one


@dataclass(frozen=True, eq=False)
class Cell:
    """One scheme on one scenario. With neither a result nor an error, it was interrupted."""

    scenario_name: str
    scheme: SchemeName
    result: Result | None
    error: str | None = None

    @property
    def kind(self) -> Promise:
        return Promise.AVERAGE if SCHEMES[self.scheme].promise is Promise.AVERAGE else Promise.PROBABILISTIC

    @property
    def switching_operations(self) -> float | None:
        """In one period, from the present positions. For `local` it is a mean over the samples."""
        if self.result is None:
            return None
        local = self.result.evaluation.local
        return local.operations if local else self.result.plan.switching_operations


@dataclass(frozen=True, eq=False)
class Comparison:
    cells: tuple[Cell, ...]
    interrupted: bool = False

    @property
    def scenario_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(cell.scenario_name for cell in self.cells))

    def cells_of(self, scenario_name: str) -> tuple[Cell, ...]:
        return tuple(cell for cell in self.cells if cell.scenario_name == scenario_name)

    def reference(self, scenario_name: str) -> Cell | None:
        """ADA, or else the first scheme that has a result, with `local` last."""
        finished = [cell for cell in self.cells_of(scenario_name) if cell.result]
        return min(
            finished,
            key=lambda cell: (SCHEMES[cell.scheme] is not ADA, SCHEMES[cell.scheme].is_local),
            default=None,
        )

    def difference(self, cell: Cell) -> Difference | None:
        """The cell's cost less its reference's: zero for the reference, None without a result."""
        reference = self.reference(cell.scenario_name)
        if cell.result is None or reference is None or reference.result is None:
            return None
        return Difference(0.0, 0.0) if cell is reference else _difference(cell.result, reference.result)

    def against_local(self, cell: Cell) -> Difference | None:
        """The cell's cost less that of `local`, both on the exact power flow. None without both results."""
        local = next(
            (each.result for each in self.cells_of(cell.scenario_name) if SCHEMES[each.scheme].is_local), None
        )
        if cell.result is None or local is None:
            return None
        return Difference(*paired_difference(cell.result.evaluation.ac_check, local.evaluation.ac_check))

    def leaders(self, scenario_name: str, kind: Promise) -> tuple[Cell, ...]:
        """The cheapest cell that keeps this kind of promise, then the keepers not shown to cost more."""
        keepers = [
            (cell, cell.result)
            for cell in self.cells_of(scenario_name)
            if cell.kind == kind and cell.result and cell.result.verdict.kept
        ]
        keepers.sort(key=lambda keeper: keeper[1].evaluation.on_model.cost_per_hour)
        gaps = [(cell, _difference(result, keepers[0][1])) for cell, result in keepers]
        return tuple(cell for cell, gap in gaps if not gap.per_hour > gap.half_width)

    def standing(self, cell: Cell) -> Literal["winner", "tied"] | None:
        leaders = self.leaders(cell.scenario_name, cell.kind)
        if cell not in leaders:
            return None
        return "winner" if len(leaders) == 1 else "tied"

    @property
    def winners(self) -> tuple[Cell, ...]:
        return tuple(cell for cell in self.cells if self.standing(cell) == "winner")

    def as_dict(self) -> dict[str, Any]:
        """The object that `gts compare --json` prints."""
        return {"results": [self._cell_dict(cell) for cell in self.cells]}

    def _cell_dict(self, cell: Cell) -> dict[str, Any]:
        reference, difference = self.reference(cell.scenario_name), self.difference(cell)
        if cell.result is None or reference is None or difference is None:
            return {
                "scenario": cell.scenario_name,
                "scheme": cell.scheme,
                "error": cell.error or "interrupted",
            }
        placing: dict[str, Any] = {
            "reference": reference.scheme,
            "cost_difference_per_hour": difference.per_hour,
            "half_width_per_hour": difference.half_width,
            "standing": self.standing(cell),
        }
        if saving := self.against_local(cell):
            placing |= {
                "cost_above_local_per_hour": saving.per_hour,
                "local_half_width_per_hour": saving.half_width,
                "switching_operations": cell.switching_operations,
            }
        found = cell.result.as_dict()
        if local := cell.result.evaluation.local:
            positions = {"taps": local.taps, "capacitors": local.capacitors}
            found["slow"] |= positions | {"switching_operations": local.operations}
            found["slow"] |= tap_settings(cell.result.plan.scenario.feeder.stepped_devices, local.taps)
        return found | {"comparison": plain(placing)}


def _difference(first: Result, second: Result) -> Difference:
    return Difference(*paired_difference(first.evaluation.on_model, second.evaluation.on_model))
