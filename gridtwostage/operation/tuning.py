"""The closed loop's tuning constants, each with its reason. `make accuracy` tries them on two feeders."""

# --- A period's training

# A forecast is worth far less than the precision that `gts run` works to, so a period settles sooner.
COST_TOLERANCE = 2e-4
# Budgets that keep a cycle to seconds. A baseline trains only its multipliers.
WARM_ITERATIONS, COLD_ITERATIONS, BASELINE_ITERATIONS = 2**13, 2**15, 2**11
# Training and the evaluation each get at most this much work (see `slow/work.py`), so that a cycle on a large
# feeder stays well inside its period. Then the fewest warm and cold iterations, and the fewest samples.
CYCLE_WORK, LEAST_WARM, LEAST_COLD, LEAST_SAMPLES = 1e8, 2**11, 2**13, 2**10
# If those show up to this many times the allowed share of broken limits, this many times as many decide.
SECOND_LOOK = 4
# There the cost of the meters is taken from this many of those samples. They are paired, so few will do.
PAIRED_SAMPLES = 256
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

# This much debt halves the allowance and doubles the margin: one period spent half outside.
DEBT_DOUBLING = 10.0
# Bounded, so that a calm night buys no licence and a bad hour does not tax the whole week.
LEAST_DEBT, MOST_DEBT = -5.0, 30.0
# The margin with no debt, as a share of the tight band's width: about what a night's load drifts in a period.
MARGIN_SHARE = 0.0125

# Prices that move by this many price scales, or schedules by this many power scales, have jumped.
# Below it, a warm start's own steps follow within its iterations.
JUMP = 0.03

# --- The look ahead

# Finer steps than this only make the program larger.
SHORTEST_STEP_SECONDS = 600.0
# How the present differs from the forecast fades in about the first time. With no past, the sun does in the
# second: about a quarter of a day's light.
FADING_SECONDS, SUNSET_SECONDS = 5400.0, 3 * 3600.0
# The day before stands in across a gap of up to this many of its parts on each side: an hour.
PROFILE_GAP = 6
# What the grid needs is worked out once for this long, at this many times the highest load that is forecast.
NEED_SECONDS, NEED_MARGIN = 3600.0, 1.05
# Within that time, each MW less of load lowers the need by this much: load along a feeder pulls its end
# down half as far as load at the end does.
NEED_RELIEF = 0.5
# In price scales: holding the voltage is worth more than any trade.
NEED_PRICE = 10.0
# Charging frees less sun than it takes, where the device is not beside the panels or gives up Mvar for it.
# Sun is spare while that costs under this share of the price, and is counted at half of that.
SPARE_PRICE = 0.5
# Enough to find the substation's best voltage within a hundredth of its range.
NEED_HALVINGS = 7
# A need under this share of a device's power is none.
LEAST_NEED = 0.01
# Among hours of one price, the schedule spreads its power to save this share of the price.
LEAST_STRAIN = 1e-3
# A period's price of stored energy may leave the schedule's by this share, about what the lines lose,
# and by at least this share of the price scale.
PRICE_REACH, LEAST_PRICE_REACH = 0.05, 0.01
# The devices' headroom is tried with their energy worth this many price scales, far less than the band is.
HEADROOM_PRICE = 4.0
# A period's price of energy is at most this many times the day's dearest. More would only blur the
# tolerances, which follow it.
HIGHEST_PRICE = 12.0
# An unforeseen load that would set a new peak is expected once in this many hours: a week. That prices the
# reserve above any usual trade, and below shaving a peak that is foreseen.
UNFORESEEN_LOAD_HOURS = 168.0
# Under a demand charge a need is planned to be met with this share of its time to spare, and these hours.
# Holding the peak always costs it a little energy, and at the last moment only a new peak could make that up.
PEAK_SPARE_TIME, PEAK_SPARE_HOURS = 0.05, 0.05

# --- Metering

# A period's forecast may not reach the limits that then bind, so κ keeps any slot at a limit within α = 5%.
LEAST_MARGIN_SIGMAS = 1.65
# Unmetered loads err to one side for many minutes, so α would hold over weeks but not over an afternoon.
# Their spread counts this many times.
LASTING_FACTOR = 1.6
# Training may leave the narrowed band this many times as often as the allowance. These margins are wide, so
# few such slots leave the real band, and at less the slow decision would be made for the rare deep clouds.
NARROWED_ALLOWANCE = 2.0
# Changes over the delay count half as much after this many periods, so that one cloudy period widens the
# margins.
CHANGES_HALF_LIFE_PERIODS = 1.0
# A source that strays by more than this, in pu, is worth a warning: it is half a step of a usual tap changer.
WANDERING_PU = 0.003
# The share of a period's rows that stand for its end.
LATEST_SHARE = 0.3
# Where the output was held at its cap, the forecast has this share more sun than was seen.
HIDDEN_SUN_SHARE = 0.1
# The simulated loads drift to new shares in about this time, in seconds.
DRIFT_SECONDS = 1200.0
