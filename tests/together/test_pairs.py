"""Every pair of features through every command. `make test` runs this on kernels that check their indices."""

import random

import pytest

from tests.together.commands import REPORTS, every_command
from tests.together.features import FEATURES, REFUSED, all_pairs, covering_mixes, label, pairs_of, random_mix
from tests.together.hamlet import write_site

MIXES = covering_mixes()
# A large α needs few samples to calibrate.
QUICK = {"algorithm": {"iterations": 64, "eval_samples": 64}, "voltage": {"alpha": 0.3}}
# A known fault: with the block next to the export limit, the slot solver cycles between the two kinks.
UNSETTLED = "ac-ada-home-flexible-limits-street-workbook-forecast-diesel-market-per_bus-steps-accepted"


def test_the_mixes_hold_every_pair_that_gts_takes():
    held = set().union(*map(pairs_of, MIXES))
    assert held == all_pairs() and not held & REFUSED
    assert {frozenset({("battery", "home"), ("model", "ac3")})} < held


@pytest.mark.bounds
@pytest.mark.parametrize("number", range(len(MIXES)), ids=map(label, MIXES))
def test_every_command_takes_the_mix(request, tmp_path, number):
    if label(MIXES[number]) == UNSETTLED:
        request.applymarker(pytest.mark.xfail(raises=AssertionError, reason="Some slots do not settle."))
    write_site(tmp_path, MIXES[number], QUICK)
    # Drawing takes longest, so the kinds of report take turns.
    every_command(tmp_path, MIXES[number]["scheme"], reports=[REPORTS[number % len(REPORTS)]])


def test_everything_at_once_is_the_same_on_any_number_of_cores(tmp_path):
    mix = {name: list(choices)[-1] for name, choices in FEATURES.items()}
    write_site(tmp_path, mix, QUICK)
    every_command(tmp_path, "pda", others=["local"], jobs=(1, 2), reports=())


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(50))
def test_a_random_mix_at_the_default_settings_is_the_same_on_any_number_of_cores(tmp_path, seed):
    rng = random.Random(seed)
    mix = random_mix(rng)
    other = rng.choice([name for name in (*FEATURES["scheme"], "local") if name != mix["scheme"]])
    write_site(tmp_path, mix, {"algorithm": {"eval_samples": 500}}, seed)
    every_command(tmp_path, mix["scheme"], others=[other], jobs=(1, 2))
