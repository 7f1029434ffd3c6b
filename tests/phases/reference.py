"""The extensive form that never leaves the tight band, by linear programs on OpenDSS's finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.phases.engine import TAP_RANGE, TAP_STEP, TOLERANCE_PU, Flows, Plant, Rows, Slow

# Per pu of a row's violation, as a multiple of the cost of the whole PV rating. No voltage is as dear.
PENALTY = 1e4
# The inverter's circle is replaced by chords within it, which give up under 0.02% of its radius.
CHORDS = 24
# Reaches and differences are in pu of voltage, and for a unit in tenths of its rating.
UNIT_SCALE, REACH, SETTLED, DIFFERENCE = 10, 0.02, 3e-5, 2e-4


@dataclass(frozen=True)
class Optimum:
    slow: Slow
    pv: np.ndarray  # each row's MW of every unit, then their Mvar
    flows: Flows
    cost: float
    violation_pu: float

    @property
    def keeps_band(self) -> bool:
        return self.violation_pu <= TOLERANCE_PU


class ExtensiveForm:
    """One source voltage, block and set of taps for all rows. Ratings are reported, not imposed."""

    def __init__(self, plant: Plant, rows: Rows) -> None:
        self.plant, self.rows = plant, rows
        voltage = plant.site["voltage"]
        self.band, self.source_range = voltage["tight_pu"], voltage["substation_pu"]
        self.prices = plant.site["prices_per_mwh"]
        self.penalty = PENALTY * self.prices["buy"] * plant.inverter_mva.sum()
        self.unit_scale = UNIT_SCALE * np.tile(plant.inverter_mva, 2)
        self.most_mw = np.minimum(rows.solar_mw, plant.inverter_mva)

    def frozen(self) -> Optimum:
        """With the taps as the script solves them."""
        sunny = np.hstack([self.most_mw, 0 * self.most_mw])
        return self._descend(self._at(Slow(float(np.mean(self.source_range))), sunny), ())

    def with_taps(self, start: Optimum, rounds: int = 4) -> tuple[Optimum, Optimum]:
        """The optimum with fractional taps, and the best whole ones that mixed-integer steps find."""
        names = list(self.plant.solved_taps)
        start = replace(start, slow=replace(start.slow, taps=self.plant.solved_taps))
        point = relaxed = self._descend(start, names)
        tried: dict[tuple, Optimum] = {}
        for _ in range(rounds):
            reach = np.array([REACH, *[2.0] * len(names)]), self.unit_scale * REACH / 2
            point = self._step(point, names, self._slopes(point, names), *reach, whole=True)
            if (taps := tuple(point.slow.taps.values())) in tried:
                break
            point = tried[taps] = self._descend(point, (), REACH / 4)
        return relaxed, min(tried.values(), key=lambda each: (not each.keeps_band, self._merit(each)))

    def _merit(self, point: Optimum) -> float:
        return point.cost + self.penalty * np.maximum(point.flows.beyond(self.band), 0).mean()

    def _at(self, slow: Slow, pv: np.ndarray) -> Optimum:
        flows = self.plant.run(slow, self.rows, *np.hsplit(pv, 2))
        # The best block for given imports is a newsvendor's quantile.
        block, buy, sell = (self.prices[key] for key in ("block", "buy", "sell"))
        block_mw = float(np.quantile(flows.import_mw, (buy - block) / (buy - sell), method="inverted_cdf"))
        cost, violation = flows.cost(self.prices, block_mw), max(flows.beyond(self.band).max(), 0.0)
        return Optimum(replace(slow, block_mw=block_mw), pv, flows, cost, float(violation))

    @staticmethod
    def _common(slow: Slow, taps: Sequence[str]) -> np.ndarray:
        return np.array([slow.source_pu, *(slow.taps[name] for name in taps)], float)

    @staticmethod
    def _placed(slow: Slow, taps: Sequence[str], common: np.ndarray) -> Slow:
        moved = dict(zip(taps, common[1:].tolist(), strict=True))
        return replace(slow, source_pu=float(common[0]), taps={**slow.taps, **moved})

    def _slopes(self, point: Optimum, taps: Sequence[str]) -> np.ndarray:
        """By row, by voltage with the import last, and by variable with the common ones first."""
        plant, rows, common = self.plant, self.rows, self._common(point.slow, taps)
        here = np.column_stack([point.flows.voltage_pu, point.flows.import_mw])
        slopes = np.empty((*here.shape, len(common) + len(self.unit_scale)))
        for n, step in enumerate([DIFFERENCE, *[DIFFERENCE / TAP_STEP] * len(taps)]):
            slow = self._placed(point.slow, taps, common + step * np.eye(len(common))[n])
            there = plant.run(slow, rows, *np.hsplit(point.pv, 2))
            slopes[..., n] = (np.column_stack([there.voltage_pu, there.import_mw]) - here) / step
        plant.hold(point.slow)
        for row, pv in enumerate(point.pv):
            plant.demand(rows.load_mw[row], rows.load_mvar[row])
            for n, step in enumerate(np.diag(self.unit_scale * DIFFERENCE), len(common)):
                there = np.append(*plant.solve(*(pv + step).reshape(2, -1)))
                slopes[row, :, n] = (there - here[row]) / step.sum()
        return slopes

    def _descend(self, point: Optimum, taps: Sequence[str], reach: float = REACH) -> Optimum:
        """Each variable has its own trust region, which halves when it turns back. All shrink in the end."""
        scale = np.concatenate([[1], [1 / TAP_STEP] * len(taps), np.tile(self.unit_scale, len(self.rows))])
        own, last, count = np.full(len(scale), reach), np.zeros(len(scale)), 1 + len(taps)
        merit, stalled = np.inf, 0
        while reach > SETTLED:
            # Values stay exact, so old slopes are good enough for the last small steps.
            if reach > 10 * SETTLED:
                slopes = self._slopes(point, taps)
            box = own * scale
            new = self._step(point, taps, slopes, box[:count], box[count:].reshape(point.pv.shape))
            step = np.append(self._common(new.slow, taps) - self._common(point.slow, taps), new.pv - point.pv)
            gain, merit, point = merit - self._merit(new), min(merit, self._merit(new)), new
            stalled = stalled + 1 if gain < 1e-9 * self.penalty + 1e-3 * (merit - point.cost) else 0
            reach /= 2 ** max(stalled - 1, 0)
            own, last = np.minimum(own * np.where(step * last < 0, 0.5, 1.2), reach), step
        return point

    def _step(
        self,
        point: Optimum,
        taps: Sequence[str],
        slopes: np.ndarray,
        common_reach: np.ndarray,
        pv_reach: np.ndarray,
        whole: bool = False,
    ) -> Optimum:
        """Columns: the common variables and the block, then each row's set-points, purchase and slack."""
        common, count = self._common(point.slow, taps), len(self.rows)
        limits = np.array([self.source_range, *[(-TAP_RANGE, TAP_RANGE)] * len(taps)]).T
        common_box = np.clip([common - common_reach, common + common_reach], *limits)
        mvar = self.most_mw * self.plant.mvar_per_mw
        pv_limits = np.hstack([0 * mvar, -mvar]), np.hstack([self.most_mw, mvar])
        pv_box = np.clip([point.pv - pv_reach, point.pv + pv_reach], *pv_limits)

        shared, own, bounds = [], [], []
        for row in range(count):
            at = np.append(common, point.pv[row])
            box = np.hstack([common_box, pv_box[:, row]])
            matrix, bound = self._limits(point.flows, row, slopes[row], at, box)
            shared.append(matrix[:, : len(common) + 1])
            own.append(sparse.csr_array(matrix[:, len(common) + 1 :]))
            bounds.append(bound)
        matrix = sparse.hstack([sparse.csr_array(np.vstack(shared)), sparse.block_diag(own)], "csr")

        # A row costs sell × (import − block) + (buy − sell) × purchase.
        block, buy, sell = (self.prices[key] for key in ("block", "buy", "sell"))
        of_import, each = sell * slopes[:, -1], np.ones((count, 1))
        costs = np.hstack([of_import[:, len(common) :], (buy - sell) * each, self.penalty * each])
        costs = np.concatenate([of_import[:, : len(common)].sum(0), [(block - sell) * count], costs.ravel()])
        low = np.concatenate([common_box[0], [-np.inf], np.hstack([pv_box[0], 0 * each, 0 * each]).ravel()])
        high = np.concatenate(
            [common_box[1], [np.inf], np.hstack([pv_box[1], np.inf * each.repeat(2, 1)]).ravel()]
        )
        integers = np.zeros(len(costs))
        integers[1 : len(common)] = whole
        rules = LinearConstraint(matrix, ub=np.concatenate(bounds))
        found = milp(costs, constraints=rules, bounds=Bounds(low, high), integrality=integers)
        if not found.success:
            raise RuntimeError(found.message)
        x = np.where(integers, found.x.round() + 0.0, found.x)
        pv = x[len(common) + 1 :].reshape(count, -1)[:, :-2]
        return self._at(self._placed(point.slow, taps, x[: len(common)]), pv)

    def _limits(
        self, flows: Flows, row: int, slopes: np.ndarray, at: np.ndarray, box: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One row's inequalities, without those that hold throughout the trust region."""
        units = len(self.plant.units)
        common = len(at) - 2 * units
        offset = np.append(flows.voltage_pu[row], flows.import_mw[row]) - slopes @ at
        voltages = np.vstack([slopes[:-1], -slopes[:-1]])
        room = np.concatenate([self.band[1] - offset[:-1], offset[:-1] - self.band[0]])

        inverters, radii = [], []
        for unit, (ratio, mva) in enumerate(
            zip(self.plant.mvar_per_mw, self.plant.inverter_mva, strict=True)
        ):
            half = np.arctan(ratio) / CHORDS
            angles = half * np.arange(1 - CHORDS, CHORDS, 2)
            sides = np.zeros((CHORDS + 2, len(at)))
            sides[:, common + unit] = [*np.cos(angles), -ratio, -ratio]
            sides[:, common + units + unit] = [*np.sin(angles), 1, -1]
            inverters.append(sides)
            radii += [mva * np.cos(half)] * CHORDS + [0, 0]

        matrix, bound = (
            np.vstack([slopes[-1], voltages, *inverters]),
            np.concatenate([-offset[-1:], room, radii]),
        )
        block, purchase, slack = np.zeros((3, len(bound), 1))
        block[0], purchase[0], slack[1 : 1 + len(room)] = -1, -1, -1
        needed = np.maximum(matrix * box[0], matrix * box[1]).sum(axis=1) > bound
        needed[0] = True
        matrix = np.hstack([matrix[:, :common], block, matrix[:, common:], purchase, slack])
        # In thousandths, so that HiGHS's feasibility tolerance is far below the band's.
        return 1e3 * matrix[needed], 1e3 * bound[needed]
