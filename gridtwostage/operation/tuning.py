"""The closed loop's tuning constants, each with its reason. `make accuracy` tries them on two feeders."""

# --- A period's training

# A forecast is worth far less than the precision that `gts run` works to, so a period settles sooner.
COST_TOLERANCE = 2e-4
# Budgets that keep a cycle to seconds. A baseline trains only its multipliers.
WARM_ITERATIONS, COLD_ITERATIONS, BASELINE_ITERATIONS = 2**13, 2**15, 2**11
# Few, since the feedback corrects what the calibration gets wrong.
CALIBRATION_SAMPLES = 512
# The least ν, in cost scales: no violation is spent on a saving smaller than this.
LEAST_VIOLATION_PRICE = 2e-3
# Beyond this spread of the net load, in power scales, the substation's step grows with it, up to this factor.
# Under broken cloud the best substation voltage moves by a good part of the band in each period.
CALM_SPREAD, LONGEST_STRIDE = 0.03, 6.0

# --- Feedback. Debt is counted in periods' worth of α

# The long-run share of violations to aim for, as a share of α. The rest is for surprises.
AIM = 0.6
# This much debt halves the allowance and doubles the margin: one period spent half outside.
DEBT_DOUBLING = 10.0
# Bounded, so that a calm night buys no licence and a bad hour does not tax the whole week.
LEAST_DEBT, MOST_DEBT = -5.0, 30.0
# The margin with no debt, as a share of the tight band's width: about what a night's load drifts in a period.
MARGIN_SHARE = 0.0125
