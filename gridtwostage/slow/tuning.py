"""The slow stage's tuning constants, each with its reason. None has a unit of power or money.

`make accuracy` tries them on several feeders. Kernels read this file, so an edit here compiles them again.
"""

# --- Steps in z: a distance (the reach) over the running size of the gradient

# A voltage spread (pu²) below this is treated as this: the promise is not checked any finer.
LEAST_SPREAD = 0.004
# The fast units take out any spread wider than this share of the loose band.
WIDEST_SPREAD_SHARE = 1 / 8
# Enough samples to know a spread within a tenth, which is all that a step size needs.
SPREAD_SAMPLES = 64
# With no uncertainty the block must still move: by this share of the power scale.
LEAST_NET_LOAD_SPREAD = 1e-3
# In voltage spreads. The substation moves every bus at once, and a longer step makes many slots infeasible.
SUBSTATION_REACH = 0.2
# In spreads of the net load. The best block is a quantile of that load, within about so many of its mean.
BLOCK_REACH = 1.5
# Of a unit's range: no first step crosses more of it.
UNIT_REACH = 0.5
# A gradient under these shares of its scale counts as none, so that a flat cost does not lengthen the step.
# A unit's is larger, because the block takes the price's noise out of its gradient.
GRADIENT_FLOOR, UNIT_GRADIENT_FLOOR = 1e-3, 0.02
# In price scales, for the price of stored energy. Its gradient is the power stored beyond the target, and
# under this share of the device's power that counts as none.
ENERGY_PRICE_REACH, STORED_FLOOR = 0.15, 0.05
# The multipliers that pull on a unit, as a share of all: the others lie on the band's other side.
UNIT_MULTIPLIER_SHARE = 0.5
# The block takes a unit's move back only if it starts this many reaches from its limits, where it cannot.
BLOCK_ROOM = 3.0
# An average scheme's gradient is clipped at this many times its running size. A probabilistic one's comes
# from rare slots, so it is clipped at this many times what one slot in 1 / α brings.
AVERAGE_OUTLIER, PROBABILISTIC_OUTLIER = 16.0, 3.0
# A running mean weighs its newest value by this over the iteration count, and so forgets the first ones.
GRADIENT_MEMORY, EXCESS_MEMORY = 4, 8

# --- Multipliers, in cost scales. A step is a share of the multiplier itself

# A multiplier at zero grows from this floor. The caps are far above what any feasible problem has needed.
AVERAGE_FLOOR, AVERAGE_CAP = 2e-3, 300.0
PROBABILISTIC_FLOOR, PROBABILISTIC_CAP = 1e-5, 3.0
# A bus that starts to bind is likely to need a multiplier like the others', so its floor is this share.
FLOOR_FROM_OTHERS = 0.1
# No step changes a multiplier's logarithm by more, so that one wild slot cannot undo the rest.
LARGEST_GROWTH = 0.5
# From this share of the cap on, this share of the common violation is forgiven. The rest keeps them there.
FORGIVE_FROM, FORGIVEN_SHARE = 0.5, 0.95
# Averaged multipliers at this share of the cap show a band that cannot be kept.
AT_CAP_SHARE = 0.3
# The cap is then lowered by this factor at a time, while it is above the size of a feasible problem's.
CAP_DIVISOR, LOWEST_CAP = 6.0, 10.0
# Interior-point solvers leave multipliers below the first on limits that do not bind. Training leaves them
# below the second.
SOLVER_DUST, TRAINING_DUST = 1e-5, 1e-4
# The first ν. It grows or shrinks by a factor a step, so its size matters little.
FIRST_VIOLATION_PRICE = 1e-3
# The mean widening that infeasible slots need, in voltage spreads: the first guess, and the least believed.
FIRST_SLACK, LEAST_SLACK = 0.1, 0.01
# That guess counts for this many slots.
FIRST_SLACK_WEIGHT = 7
# With a promise for each bus: the floor, as a share of the mean multiplier, and the least weight likewise.
BUS_FLOOR_FROM_OTHERS, LEAST_BUS_WEIGHT = 0.1, 0.01

# --- Slots that break the loose band or a line

# The share of slots that training lets do so: a quarter of what the promise allows.
LIMIT_SHARE = 2.5e-4
# The penalty's gradient starts at this weight, since at full weight one such slot throws z across its range.
FIRST_LIMIT_WEIGHT = 1e-3
# Each such slot raises the weight's logarithm by this, and by less after this many of them.
LIMIT_PACE, LIMIT_PACE_SLOTS = 0.5, 64

# --- Training

# The stopping rule first looks after this many iterations, from a cold start and from an earlier plan.
FIRST_LOOK, FIRST_WARM_LOOK = 1024, 256
# A cold start waits for this share of its budget if that is longer, since those iterations cost little.
FIRST_LOOK_SHARE = 1 / 32
# A warm start's steps are sized as if this many iterations had gone before, so as not to throw it away.
WARM_HEAD_START = 64
# The default budget is this much work, within these counts: seconds on a small feeder.
BUDGET_WORK, BUDGET_RANGE = 1e8, (2**13, 2**17)
# A slot's work is its buses and this times its units squared. A CVXPY solver takes this many times as long.
UNIT_WORK, CVXPY_WORK = 3, 200
# From this much work on, a slot takes about a millisecond, and is worth handing to another core.
LARGE_WORK = 5000
# Then this many runs of slots are under way at once: enough to keep two cores busy.
PIPELINE_RUNS = 3
# A run's length, times the steps' decay, and the most. So z moves little while a run is under way.
RUN_LENGTH, LONGEST_RUN = 1 / 12, 4
# Slots between two looks at the clock, for the slow solvers.
CVXPY_CHUNK = 64
# The paper's figures have settled by then.
PUBLISHED_ITERATIONS = 2**14
# Training aims at this share of the allowance, so that the calibration has room. It never aims below this
# share of α, where it would see too few violations to learn from.
TARGET_SHARE, LEAST_TARGET_SHARE = 0.85, 0.1

# --- Cutting planes, for the mean-value z. A step is a share of an entry's range, or of the power scale

# The first step, and what is left of a step after one that gained nothing.
FIRST_CUT_REACH, CUT_SHRINK = 0.2, 0.85
# They stop at this gain in cost scales, the fast stage's own noise, or after this many for each entry.
CUT_TOLERANCE, CUTS_PER_ENTRY = 1e-6, 30
# The same with whole positions, where each plane costs a mixed-integer program.
WHOLE_CUT_TOLERANCE, WHOLE_CUTS_PER_ENTRY = 2e-5, 8

# --- Whole positions

# A proposal is for this many slots, of which a share α may leave the band: 64 show that share. Each is solved
# about this many times, so a small budget takes fewer.
PROPOSAL_ROWS, SLOTS_PER_PROPOSAL_ROW = 64, 256
# A trial trains this many times over this many common slots, with steps as after this many iterations.
# That lets the substation follow a whole tap, and ranks neighbours to about the least gain.
TRIAL_PASSES, TRIAL_ROWS, TRIAL_HEAD_START = 3, 512, 16
# So short a training leaves the means this far from the band's edge, in pu².
TRIAL_MEAN_TOLERANCE = 8e-4
# No device moves to gain less, in cost scales: about 0.02 $/h on IEEE 123. Trials' noise is that large.
LEAST_STEP_GAIN = 1e-4
# The trials may take this many times the slots of training's budget, from a cold start and from a warm one.
COLD_SEARCH_SHARE, WARM_SEARCH_SHARE = 1.0, 2.0
# With metering, the search is made again while the margins widen. IEEE 13 and 37 take two rounds, and
# IEEE 123 three.
SEARCH_ROUNDS = 4
# Two entries are moved at once only if there are no more than this, since the pairs grow with the square.
MOST_FOR_PAIRS = 4

# --- Stopping

# The change in cost over a doubling that counts as none, in cost scales: about 0.01 $/h on scenario 1.
COST_TOLERANCE = 3e-5
# Sampling noise may widen it by this many times itself, and no more, or noise alone would stop a run.
MOST_NOISE = 3.0
# How far the mean voltages may lie outside the tight band, in pu²: less than the verdict allows.
MEAN_TOLERANCE = 1.5e-4
# And a device's mean stored power from its target, as a share of its rating: half of what the verdict allows.
STORED_TOLERANCE = 0.005
# A scheme with no other multiplier trains the prices of energy for this long.
STORES_ALONE = 4096
# Standard errors of room in each test: about 95%.
ERRORS = 2.0
# Buses with a multiplier are equally far out to within this many tolerances and standard errors. It is wide,
# since nothing converges finely at the cap.
EVEN_TOLERANCES, EVEN_ERRORS = 5.0, 3.0
# A look tries this share of the iterations so far on each of two plans, and at least this many samples.
PROBE_SHARE, LEAST_PROBE = 1 / 8, 64
# No window need be longer than this many passes over a record, or this share of the budget.
RECORD_PASSES, LONGEST_WINDOW_SHARE = 4, 1 / 4
# Limits broken in this share of slots, ten times the promise, will not be mended by more iterations.
HOPELESS_LIMIT_RATE = 0.01
# z may have far to go, so nothing is called infeasible sooner.
PATIENCE = 8192
# Limits bind from this share of LIMIT_SHARE on, and hold up to this multiple of it, half the promise.
LIMITS_BIND, LIMITS_HOLD = 0.25, 2.0
# A window that expects this many such slots knows their share well enough.
RARE_EVENTS = 8
# One quiet doubling may be luck.
STEADY_LOOKS = 2

# --- Calibration

# Samples for about this many violations, which gives their share within a twelfth; and never fewer than this.
CALIBRATION_VIOLATIONS, LEAST_CALIBRATION = 600, 2000
# The chance that the true share is above α although the calibration's is not.
CALIBRATION_RISK = 0.01
# A pilot of this many slots finds a ν that this many times the allowed share exceed, and this many slots
# more. The right ν is then lower in under one run in a thousand, where the pilot's costs a little more.
PILOT_ROWS, PILOT_SHARES, PILOT_SPARE = 64, 3.0, 3
# No slot leaves the band to save less than this share of the cost scale, which is near the solvers' noise.
LEAST_VIOLATION_PRICE = 1e-5
# The search for the prices of energy aims at half of STORED_TOLERANCE, since its samples err too.
# It takes at most this many rounds, and a step grows by at most this factor from one to the next.
LEVEL_AIM, LEVELLING_ROUNDS, LEVELLING_GROWTH = 0.0025, 10, 4.0

# --- Metering. κ is the tight band's margin, in spreads of what stays unknown

# A Gaussian error passes the first in one slot of 44. Beyond the last, the error is not of the modelled kind.
FIRST_MARGIN_SIGMAS, LEAST_MARGIN_SIGMAS, MOST_MARGIN_SIGMAS = 2.0, 1.0, 5.0
# Households' tails are only roughly known, and stay the same for hours. So their margins keep this many
# spreads, whatever the samples show, and no slot leaves the band by choice.
LEAST_HOUSEHOLD_SIGMAS = 2.6
# The share of the allowance for slots that aim inside the band and miss it. It gives way, down to the second,
# where other slots cannot be saved.
MISS_SHARE, LEAST_MISS_SHARE = 0.6, 0.15
# Training aims at this share of its usual target. Of the slots that leave the narrowed band, many stay in the
# real one.
LEAVING_SHARE = 0.7
# Enough to give κ within about 0.05 at each look. The calibration moves it at most so many times.
REFIT_SAMPLES, MARGIN_SIGMAS_ROUNDS = 2048, 3
# The error of κ, times the root of the misses that it rests on. Following that noise would unsettle training.
MARGIN_SIGMAS_NOISE = 0.7
# The share of slots that training lets break a narrowed loose band or rating. Few of them break the real one.
NARROWED_LIMIT_SHARE = 1e-3
# Margins scale with the load over the plan's, so that must be above zero: this share of nominal.
LEAST_LOAD_LEVEL = 0.05
# A slot this near its narrowed loose band (pu²) or rating (as a share) counts as one in which it binds.
NEAR_LOOSE, NEAR_RATING = 1e-3, 5e-3
# Limits are taken to bind in at least this share of slots, in case the samples missed what makes them bind.
LEAST_BINDING = 0.2
