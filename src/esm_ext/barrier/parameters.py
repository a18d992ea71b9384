"""The method's tuned constants. Values and prices are in units in which typical ones are one."""

# The start

# Slacks and multipliers start this many times the typical value, as a run jams if they must grow.
START_MARGIN = 4.0
# The margin is at least the largest move that an equality asks for, divided by the first, up to
# the second.
MOVE_PER_MARGIN, MAX_START_MARGIN = 5.0, 1e3
# A second start lies this much further out, beyond any solution that a penalty cost could cause.
FAR_START = 1e3
# Around a guess the slacks are only this wide, or the guess would be lost.
GUESS_SLACK = 1e-2

# The warm start

# The range of its first gap, which is the root of the change in the problem.
WARM_GAP_RANGE = (1e-5, 0.5)
# A trusted start is never dropped if it jams, so its gap is at least this many times the change.
GAP_PER_CHANGE = 100.0
# A cold start is as good if the change in the problem is worth this many times its costs.
COLD_CHANGE = 4.0
# It is dropped if this many iterations leave more than this fraction of mu or of the residual.
WARM_TRIAL, WARM_PROGRESS = 3, 0.85
# An order of elimination is kept if it takes at most this much memory.
ORDERING_BYTES = 2**29

# Regularisation

# Proximal terms on values and on prices. They let columns be free and rows be dependent.
RHO, DELTA = 1e-10, 1e-11
# Both are this many times as large where capacities are eliminated among the equalities, as
# pivots of both signs then magnify each other's rounding.
MIXED_PIVOTS_FACTOR = 100.0
# Levels of a seasonal store, far from their limits, drown the other columns. So rho grows by this
# factor, up to the second, for as long as refinement leaves a primal residual above the third.
RHO_GROWTH, MAX_RHO, STUBBORN_RESIDUAL = 100.0, 1e-6, 1e-8
# Rho holds back values that must travel far, so a third start has only this fraction of it.
SLIGHT_RHO = 1e-5
# Beyond this mean price, delta shrinks in proportion, or it would hold the prices back.
LARGE_PRICE = 100.0
# The diagonal grows by this fraction, and by that factor with each lost pivot, up to the third.
DIAGONAL_BOOST, BOOST_GROWTH, MAX_DIAGONAL_BOOST = 1e-14, 10.0, 1e-10
# A column far from any limit is held as if by one whose product is this fraction of mu. It would
# otherwise drown the other columns of its equalities.
FREE_COLUMN_MU = 1e-3

# Single precision

# The first factorisations are in single precision if they take this many flops for each non-zero.
SINGLE_PRECISION_FLOPS = 2500
# Rho and the diagonal's growth there. They hide what its seven digits cannot resolve.
SINGLE_RHO, SINGLE_BOOST = 3e-5, 1e-7
# It ends at this gap, beyond which that rho would hold values back, or when even a refined step
# achieves less than this fraction of the fall in a residual that it promised.
SINGLE_GAP, SINGLE_SHORTFALL = 0.1, 0.5

# The step

# The range of sigma. Aiming lower than Mehrotra's rule pays, as the correctors restore centrality.
SIGMA_RANGE = (1e-4, 0.15)
# After a predictor with a step length below this, its second-order term is only noise.
SHORT_PREDICTOR = 0.03
# Gondzio's correctors take the products into this band around the target mu.
CENTRALITY_BAND = (0.7, 30.0)
# Each aims at this factor times the present step length, plus this much.
TRIAL_LENGTH = (1.5, 0.35)
# The weights at which each is tried. The primal and the dual part choose their own.
CORRECTOR_WEIGHTS = (1.0, 0.6, 0.3)
# No further one is tried at this step length, or after one that lengthened it by less than this.
LONG_STEP, MIN_CORRECTOR_GAIN = 0.9, 1.02
# The fewest and the most of them. The more a factorisation costs beside a solve, the more pay.
CORRECTOR_COUNTS = (2, 6)
# One more is taken with each doubling of its flops beyond this many for each non-zero of a solve.
FLOPS_PER_CORRECTOR = 150
# The fraction of the way to the boundary, for a blocked step and for a full one. Short steps
# show a path that bends, and there staying central pays.
FRACTION_TO_BOUNDARY = (0.65, 0.99)
# Between the two it grows with this power of the step length.
FRACTION_EXPONENT = 1.5
# Steps are refined once a residual is this many times what the last step promised, and the gap is
# below the second. Before that, the next step makes up for the error.
LAG, REFINEMENT_GAP = 1.5, 1e-2
# A residual does no harm below this fraction of the gap, or below what rounding leaves anyway.
HARMLESS_RESIDUAL, ROUNDED_RESIDUAL = 1e-2, 1e-10

# Steps beyond the boundary

# The shifts of a step, each as a fraction of what it shifts, add up to this much for each limit.
SHIFT_BUDGET = 3e-2
# They lengthen a step by at most this factor, as a very short one shows too many of them already.
SHIFT_GAIN, LONGEST_SHIFTED_STEP, SHIFT_TRIALS = 5.0, 0.9, 12
# A slack or multiplier keeps this fraction of itself, and its product this fraction of mu.
SHIFT_KEEPS, SHIFTED_PRODUCT = 0.3, 0.5
# They end after this many iterations without progress.
SHIFT_PATIENCE = 4
# A problem with fewer limits takes long steps anyway.
SHIFT_LIMITS = 20_000

# Termination

MAX_ITERATIONS = 500
# For the forecast of the time left, until the run's own rate is known.
TYPICAL_ITERATIONS = 40
# A run has stalled after this many iterations without progress, and sooner once it is accurate.
STALL_ITERATIONS, LATE_STALL_ITERATIONS = 6, 3
# Progress is a fall by this much in the logarithm of s'z times both residuals.
LEAST_PROGRESS = 0.1
# The errors at which a point is an answer, and at which it is at least a start for simplex.
ACCURATE, USEFUL = 1e-7, 1e-2
# A ray counts as found when it rules out all points up to this many times the present one's size.
RAY_REACH = 1e5
# Once a run has stalled twice, objectives this many times apart are sign enough of no optimum.
OBJECTIVES_APART = 10
# Penalties that swell the objective beyond this, for each limit, do not loosen the gap of the rest.
MAX_OBJECTIVE_PER_LIMIT = 100
# A point that cannot be projected onto its rows is iterated to a residual this many times smaller.
SHARPER_RESIDUAL = 1e4

# The clean-up

# Breaking ties may take this fraction of the main run's work.
TIES_BUDGET = 1 / 3
# Or this many nanoseconds, which nobody notices.
MIN_CLEANUP_WORK = 5e8
# A warm start shortens only the main run, which therefore counts as this many iterations.
WARM_BUDGET_ITERATIONS = 50
# By how much a row may be missed, unless the problem says. It is HiGHS's default.
ROW_TOLERANCE = 1e-7

# The optimal face

# A slack this small, beside a larger multiplier, is zero.
CLOSED_SLACK = 1e-9
# The same for a capacity. What is left of one that is not built is the sum of its flows' slacks.
CLOSED_CAPACITY = 1e-7
# A limit whose multiplier is this fraction of its slack may bind, so its column stays where it is.
MAY_BIND = 1e-2
# The gap at which the columns on a limit stand out clearly, and the residual there.
FACE_GAP = 1e-12
FACE_RESIDUAL = 1e-8

# The projection onto the rows

# How easily an equality gives way, and a free column, beside a limit without slack. Any further
# apart, and a factorisation would not resolve them.
EQUALITY_SOFTNESS, FREE_SOFTNESS = 1e-3, 1e10
PROJECTION_BOOST = 1e-15
# The most factorisations, and solves with each. Solving goes on while the error falls this fast.
PROJECTION_ROUNDS, PROJECTION_SOLVES, PROJECTION_FALL = 6, 5, 0.3
# A factor is kept for as long as each round cuts the error to this fraction.
KEEP_FACTOR = 1e-3
# A slack or multiplier below this fraction of the error counts as none.
NEGLIGIBLE_SLACK = 1e-2
# The fraction of a row's tolerance that is aimed for, as undoing a reduction adds rows up.
TOLERANCE_MARGIN = 1e-2
# Within this fraction of it, getting closer is not worth another factorisation.
CLOSE_ENOUGH = 0.5
# A miss this small raises no doubt that the rows can be met.
FEASIBLE_MISS = 1e-11

# The least prices

# A multiplier may change only if it is this many times its slack. All but degenerate limits
# would make most prices of a large model undetermined, though by next to nothing.
CLEARLY_CLOSED = 1e4
# Prices are high at this many times the determined ones that they trade with. Before a run is
# accurate, many prices only seem undetermined, and it takes more.
HIGH_PRICE, FAR_TOO_HIGH_PRICE = 1.5, 10.0
# A limit gives way too, or two that oppose each other could raise their multipliers together.
LIMIT_GIVES = 1e-3
# The step that their LP stands for. A limit with more slack than this does not bind along it.
PRICE_STEP = 1e-7
# How far that LP is solved. Only its dual residual is an error of the answer.
PRICES_GAP, PRICES_RESIDUAL, PRICES_DUAL_RESIDUAL = 1e-6, 1e-4, 1e-8
PRICES_ITERATIONS = 150

# Many directions

# The products at the centre add up to this many times the budget's room.
CENTRE_GAP = 4.0
MAX_CENTRING_STEPS, MAX_DIRECTION_ITERATIONS, DIRECTION_STALL_ITERATIONS = 60, 150, 8
# Costs are scaled so that the centre's gap is this many times the distance that is expected.
DIRECTION_HEADROOM = 5.0
# A column that costs this many times the usual is a penalty.
PENALTY = 10.0
# A distance below this fraction of the objective's terms is rounding.
FLAT_DISTANCE = 1e-3
# A run that has gone this many times further than expected is on a ray.
ENDLESS_DISTANCE = 1e9

# The ordering

# A column in more equalities than this would make them all neighbours, so it stays a node.
DENSE_COLUMN = 60
# A node with this many times the usual number of neighbours goes into the border.
DENSE_NODE = 50
# The first ordering cuts time into stretches of at least this many steps.
STRETCH = 8
# Another ordering is worth trying while a factorisation takes this many flops for each edge.
WORTH_ORDERING_SPACE, WORTH_LONGER_STRETCHES = 5000, 10_000
# METIS beats minimum fill by up to this factor, so it is not tried where that would not be enough.
MOST_GAIN_OF_METIS = 3.0
# This many are tried at the same time. More are seldom needed, and each takes memory.
ORDERINGS_AT_ONCE = 4
# Capacities may leave the border if they have fewer neighbours than this fraction of their number.
NARROW_CAPACITY = 0.25
# METIS's order is kept only this finely, as minimum fill does better within each stage.
METIS_STAGES = 300

# The factorisation

# Wide pivots update the rest of a front this many at a time, and one another in smaller strips.
PANEL, STRIP = 256, 8
# A front is large once one for each thread would have more entries than the first together, and it
# has more rows than the second. Below that, a thread does better with a front of its own.
SMALL_FRONTS_ENTRIES, LARGE_FRONT = 12e6, 1000
# A panel's rows are worked on this many at a time, which the cache holds. It is at least a PANEL.
TILE = 512
# BLAS writes straight into a later panel where this many rows are neighbours there too.
DIRECT_RUN = 128
# Rows that are neighbours in a front are added as vectors if their runs are this long on average.
SHORTEST_RUN = 8
# Rough nanoseconds in one iteration, its solves included. They steer merging and partitioning.
PER_FRONT, PER_CLEARED, PER_PASSED_ON, PER_NODE = 300.0, 0.5, 1.2, 400.0
PER_THIN_UPDATE, PER_THIN_ENTRY = 0.7, 7.0
PER_WIDE_PANEL, PER_WIDE_FLOP, PER_WIDE_ENTRY = 1500.0, 0.03, 5.0

# Threads and memory

# A thread is worth waking for about this many non-zeros.
NONZEROS_PER_THREAD = 30_000
# Waking the threads, or giving one a job, is worth it for this many nanoseconds of work.
WORTH_SHARING = 2e5
# A phase of the factorisation is cut into this many jobs for each thread.
JOBS_PER_THREAD = 4
# The entries that a job leaves on the stack. The stack is emptied when it holds the second, or the
# third for each thread if that is more.
STACK_PER_JOB, STACK_ENTRIES, STACK_PER_THREAD = 1e6, 16e6, 2e6
# The threads take the panels' columns in turn, this many at a time, to add updates to them.
STRIPE = 16
# On a cluster the point is fetched after this many iterations, which the loss of a worker costs at
# most. After this many losses the run gives up.
FETCH_EVERY, MAX_WORKER_LOSSES = 4, 5
# What the form, its copies and the vectors of an iteration take for each non-zero.
BYTES_PER_NONZERO = 250
