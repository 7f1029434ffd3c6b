from dataclasses import replace

import numpy as np
import pytest

from gridtwostage.evaluation.comparison import Cell, Comparison
from gridtwostage.evaluation.verdict import Verdict
from gridtwostage.report.comparison.table import scenario_table

NOISE = np.tile([-1.0, 1.0], 50)


@pytest.fixture
def cell(alone):
    def make(scheme, cost, kept=True, noise=0.0):
        """Every cell swings by 30 with the samples, and by `noise` on its own."""
        result = alone.cells[0].result
        blocks = cost + 30 * np.sort(NOISE) + noise * NOISE
        found = replace(result.evaluation.on_model, cost_per_hour=cost, block_costs=blocks)
        evaluation = replace(result.evaluation, on_model=found)
        verdicts = {"verdict": Verdict(kept), "ac_verdict": Verdict(False)}
        return Cell("s", scheme, replace(result, evaluation=evaluation, **verdicts))

    return make


def winners(*cells):
    return [cell.scheme for cell in Comparison(cells).winners]


def test_each_kind_of_promise_has_its_own_winner(cell):
    cells = cell("ada", 1), cell("approx-average", 2), cell("pda", 4), cell("deterministic", 3)
    assert winners(*cells) == ["ada", "deterministic"]


def test_a_missed_promise_never_wins(cell):
    assert winners(cell("pda", 5), cell("deterministic", 1, kept=False)) == ["pda"]
    comparison = Comparison((cell("pda", 1, kept=False),))
    assert comparison.winners == ()
    assert "No scheme here keeps a slot-by-slot promise." in scenario_table(comparison, "s").notes


def test_a_difference_within_its_interval_is_a_tie(cell):
    comparison = Comparison(
        (cell("pda", 1), cell("deterministic", 1.1, noise=1), cell("approx-probabilistic", 9))
    )
    assert [comparison.standing(cell) for cell in comparison.cells] == ["tied", "tied", None]
    assert winners(cell("pda", 1), cell("deterministic", 1)) == []
    assert winners(cell("pda", 1), cell("deterministic", 1.3, noise=1)) == ["pda"]


def test_differences_are_paired_and_from_ada(cell):
    comparison = Comparison((cell("pda", 3, noise=1), cell("ada", 1)))
    # Student's t for 99 degrees of freedom is 1.984, and the swing that both share drops out.
    assert comparison.difference(comparison.cells[0]) == pytest.approx((2, 1.984 / 99**0.5), rel=1e-3)


def test_without_ada_the_first_finished_scheme_is_the_reference(cell):
    comparison = Comparison((Cell("s", "ada", None, "no luck"), cell("pda", 3), cell("deterministic", 4)))
    table = scenario_table(comparison, "s")
    assert comparison.reference("s").scheme == "pda"
    assert table.header[2] == "vs pda"
    assert "FAILED" in table.rows[0] and table.rows[2][2].startswith("+1.00")
    assert {len(row) for row in table.rows} == {len(table.header)}
    assert "ada failed: no luck" in table.notes
    assert any("--model ac" in note for note in table.notes)
