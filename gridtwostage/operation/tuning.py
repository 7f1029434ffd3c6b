"""The closed loop's tuning constants, each with its reason. `make accuracy` tries them on two feeders."""

# --- A period's training

# A forecast is worth far less than the precision that `gts run` works to, so a period settles sooner.
COST_TOLERANCE = 2e-4
# Budgets that keep a cycle to seconds. A baseline trains only its multipliers.
WARM_ITERATIONS, COLD_ITERATIONS, BASELINE_ITERATIONS = 2**13, 2**15, 2**11
# Few, since the feedback corrects what the calibration gets wrong.
CALIBRATION_SAMPLES = 512
# The share of samples that may break the loose band or a line. The forecast has far more deep clouds than the
# sky.
LIMIT_SHARE = 1e-3
# The least ν, in cost scales: no violation is spent on a saving smaller than this.
LEAST_VIOLATION_PRICE = 2e-3
# Beyond this spread of the net load, in power scales, the substation's step grows with it, up to this factor.
# Under broken cloud the best substation voltage moves by a good part of the band in each period. The
# forecast is then worth less too, so the tolerance on the cost grows alike.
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

# --- Metering

# A period's forecast may not reach the limits that then bind, so κ keeps any slot at a limit within α = 5%.
LEAST_CAUTION = 1.65
# Unmetered loads err to one side for many minutes, so α would hold over weeks but not over an afternoon.
# Their spread counts this many times.
LASTING_FACTOR = 1.6
# Training may leave the narrowed band this many times as often as the allowance. These margins are wide, so
# few such slots leave the real band, and at less the slow decision would be made for the rare deep clouds.
NARROWED_ALLOWANCE = 2.0
# Changes over the delay count half as much after this many periods, so that one cloudy period widens the
# margins.
CHANGES_HALF_LIFE_PERIODS = 1.0
# A reading shows a violation beyond this many deviations of its noise. A bus held just inside would otherwise
# seem outside in a fifth of the rows.
METER_DEVIATIONS = 1.5
# No grid in service is further than this from 1 pu.
BELIEVED_PU = 0.15
# The share of a period's rows that stand for its end.
LATEST_SHARE = 0.3
# Where the output was held at its cap, the forecast has this share more sun than was seen.
HIDDEN_SUN_SHARE = 0.1
# The simulated loads drift to new shares in about this time, in seconds.
DRIFT_SECONDS = 1200.0
