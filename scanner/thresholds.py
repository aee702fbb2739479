"""Every threshold that decides a verdict. Limits on effort and guards against underflow stay in their code.

Each has its unit beside it. Below it stand its reason and, from the word Higher, Lower or Moved, what goes
wrong if it is changed. `make thresholds` copies all that into the manual, and a test holds the two together.

u is the logarithm of the infected level, and z those of the compartments. G is the per-capita growth rate of
an infection that is held steady. ρ is the logarithm of a spiral's radius, and φ is how much a lap changes ρ.
"""

import math

# A model's structure, from its rates at random states

CANCELLED = 1e-9  # of the terms of a sum
"""A sum this small is zero but for rounding.
Higher: a weak term is overlooked. Lower: rounding hides a total or a linear rate."""
CONSERVED = 1e-11  # a singular value of the scaled rates
"""Below it a weighted total never changes. Higher: a very slow turnover counts as none."""
LEAST_WEIGHT = 1e-7  # of a total's scaled weights
"""A lesser one is rounding. Higher: a compartment in another unit drops out of its total."""
FED = 1e-40  # a rate, with 1e-120 in each empty compartment
"""Where a rate is 0/0, this tells inflow from none. Lower: a power below one counts as inflow."""
CONSTANT_DRAIN = 1e-15  # a rate, with all compartments next to empty
"""A faster fall takes orbits below zero. Higher: they are followed in logarithms, and fail."""
WEAK_COUPLING = 0.85  # the second eigenvalue of the balanced next-generation matrix
"""Above it the groups of an indexed model are searched one by one. Lower: slower for real contact matrices.
Higher: an attractor that only some groups hold may be missed."""
COMPRESSED_RATES = 1e-5  # of the terms of a mean rate
"""A user's network gets more nodes until its mean rates agree with those of all degrees to this.
Higher: levels lose digits. Lower: more nodes."""
MOST_TRIALS = 0.9  # of the random states
"""Removal from an empty compartment in so many is refused. Lower: a model is refused for odd states."""
SAME_UNIT = 1e-6  # of a parameter's elasticity
"""If no more is left in the median trial, it is the size of a population.
Higher: another divisor is taken for it."""
AT_KINKS = 100  # times `SAME_UNIT`
"""The mean trial may leave more, since some cross a kink.
Lower: a kinked model loses its population's size."""
LINEAR_REMAINDER = 1e-4  # of a total
"""A sum is what is left of a total, if it is linear to this. Lower: rounding hides a total of billions."""
PAST_THE_TOTAL = (1.05, 1.5)  # times a total
"""There the flow must still lead back, mostly. Moved: an Allee threshold is taken for a ceiling."""
SEASON_SAMPLES = 1024  # in a forcing period
"""Jumps of the rates are sought between these. Lower: steps pass over a short pulse."""
MOST_JUMPS_IN_A_PERIOD = 32  # jumps
"""Each step searches them all. Lower: more models are `too_many_jumps`."""

# Amounts that stand for zero

LEVEL_FLOOR = 1e-100  # an infected level
"""Per-capita rates have reached their limits, yet its square is a number.
Higher: deep troughs feel the infection."""
SINGLE_LEVEL_FLOOR = 1e-25  # an infected level
"""The same in single precision. Lower: rates underflow."""
LEAST_SINGLE_AMOUNT = -80.0  # in z
"""A scout reads no amount as less. Lower: single precision underflows."""
LEAST_AMOUNT = -200 * math.log(10)  # in z
"""No amount is read as less, since rates are divided by it. Lower: products underflow."""
EMPTY = -90 * math.log(10)  # in z
"""An empty siphon is held here, where per-capita rates have their limits.
Lower: a product of three underflows."""
SEED = -50 * math.log(10)  # in z
"""An invasion begins here, so each equilibrium on it is `PRESENT`. Higher: one below it is missed."""
PRESENT = -60 * math.log(10)  # in z
"""A compartment above it is not empty. Higher: the fast stage of a tiny infection counts as empty."""
FEW_HOSTS = -45 * math.log(10)  # in z
"""Dying hosts are read as this many, so that they outnumber their infected.
Lower: S/N is read wrongly as they die out."""
FULL_ODDS = 18.0  # in the logarithm of the odds
"""A compartment that is bounded by 1 is read as no fuller. Higher: rounding spoils 1 - x."""

# Equilibria and R0

CONVERGED = 1e-9  # relative
"""Newton's method has converged after a step this small.
Higher: levels lose digits. Lower: stiff models never get there."""
NO_SHIFT = 1e-12  # of the fastest rate
"""With this inverse time step, an implicit Euler step is Newton's. Higher: a slow drift passes for rest."""
ILL_CONDITIONED = 0.3  # relative
"""If rounding can move a steady state this far, it is `on_bifurcation`.
Higher: rounding decides whether it exists. Lower: a wider band above R0 = 1 is `undecided`."""
SAME_STATE = 1e-6  # relative
"""Two steady states this near are one. Higher: a pair beside a fold merges. Lower: one is counted twice."""
NO_SIGN = 4e-14  # of the model's rates
"""Below it G is rounding, so R0 = 1 is told by where G leaves zero.
Higher: more values of R0 count as 1. Lower: false roots."""
STABILITY_MARGIN = 2e-13  # of the model's rates
"""A leading eigenvalue nearer to the imaginary axis is `on_bifurcation`.
Lower: rounding decides the stability."""
ROUNDED_ZERO = 1e-12  # absolute
"""An R0, an amount or a change of u this near to zero is zero. Lower: rounding shows as a negative one."""
LEAST_R0 = 1e-20  # an R0
"""Less is what is left of a matrix without a spectral radius. Lower: that shows in place of 0."""
NO_LIMIT = 1e-4  # of F at the least level
"""A lesser limit for ever fewer infected is zero. Lower: rounding shows as an R0 under I^1.000001."""
SMALL_R0 = 1e-4  # an R0
"""A smaller one may be a difference of terms near 1, so it is reached by a power law from this.
Lower: it can be `unreachable_R0`."""
R0_ERROR = 8e-15  # relative
"""The transmission rate is solved until R0 is this near. Higher: R0 = 1 falls on either side."""
FLOQUET_TOLERANCE = 1e-9  # of a step
"""For the forced orbit without infection, and its invasion. Higher: a forced R0 loses digits."""
FORCED_R0_ERROR = 1e-7  # relative
"""The last secant step towards a forced R0. Lower: the integration's noise keeps it from converging."""
FLAT = 0.01  # of the model's rates
"""Where G varies by less, continuation takes wider steps. Higher: a weak feature of G is stepped over."""

# Continuation along the infected level

FIRST_LEVEL = 1e-16  # of the population
"""The first sample of G. A root below it is still found. Higher: a pair of roots below it is missed."""
WIDEST_RATIO = 2.5  # of neighbouring levels
"""Rational rates change on about that scale.
Higher: a spike with no trace at either end of a step is missed."""
NARROWEST_RATIO = 1e-10  # above 1
"""A step this short is taken as it is, since it crosses a kink.
Higher: a pair of roots at a kink is missed."""
CEILING = 10.0  # populations
"""Above it, a negative G ends the search. Lower: an equilibrium with more infected is missed."""
PATHOGEN_CEILING = 1e6  # populations
"""The same with several infected compartments, one of which may count pathogens. Lower: as for `CEILING`."""
BEYOND_CEILING = 1e9  # ceilings
"""A G that is still positive there is `unbounded`. Lower: a vast equilibrium is called so."""
EXHAUSTED = 1e-3  # of its amount without infection
"""A search that is lost may end where a compartment is this empty. Higher: equilibria beyond are missed."""
ROOT_STEP = 1e-8  # relative
"""The last Newton step onto a root, whose error is its square. Higher: levels lose digits."""
ROOT_BRACKET = 1e-13  # relative
"""Bisection ends here, at a kink. Lower: rounding keeps it going."""

# Continuation of an invasion

WIDEST_ARC = 0.9  # in z
"""The widest step where G varies, whose features are about that wide.
Higher: a pair of equilibria is stepped over."""
WIDEST_FLAT_ARC = 16.0  # in z
"""The widest step where it does not. Higher: the first feature is stepped over."""
SHORTEST_ARC = 1e-7  # in z
"""A step this short is taken as it is, since it crosses a kink. Higher: a sharp fold is cut."""
BRANCHING_ARC = 1e-3  # in z
"""Only a step this short may cross another curve. Higher: it hops onto that curve."""
PREDICTOR_MISS = 0.3  # of the step
"""The corrector may move a point this far. Higher: it hops onto another curve."""
ON_CURVE = 1e-5  # relative
"""The corrector's last step. Its square is added to the noise of G. Higher: G loses its sign near R0 = 1."""
FAR_TOO_EMPTY = 100.0  # inflow over outflow
"""Such a compartment is filled before an invasion is followed. Higher: rounding spoils the first step."""
SURE_SIGN = 0.01  # of G
"""The corrector goes on until its own error is this small, or is rounding. Higher: G loses its sign."""
ARC_ROOT_STEP = 1e-7  # in z
"""The last Newton step onto a root. Higher: the state is not confirmed."""
ARC_BRACKET = 1e-12  # in z
"""Bisection ends here, at a kink. Lower: rounding keeps it going."""
DEPLETED = 25.0  # in z
"""A curve ends where a compartment has fallen this far and G is negative.
Lower: an equilibrium beyond is left to the search."""
SWOLLEN = 5.0  # times its size
"""Or where a conserved total has grown so far. Lower: as for `DEPLETED`. Higher: rounding makes it crawl."""
HOPELESS = 1e3  # times the rates at invasion
"""It ends where crowding rules, and the terms of G are this large. Lower: as for `DEPLETED`."""
LEVELLED_OFF = 1e-5  # of G, for each unit of z
"""Or where G has moved, and has settled at a negative value with a slope below this.
Higher: as for `DEPLETED`. Lower: it goes on until rounding makes it crawl."""
OUTGROWN = 5.0  # in z
"""That needs an amount this far above all at the curve's origin. Lower: as for `DEPLETED`."""
SADDLE_SEARCH = 0.3  # in z
"""How far from a known equilibrium the search for a saddle begins. Moved: it finds fewer."""
WIDEST_DEFLATED = 2.5  # in z
"""Its longest step. Higher: it runs away more often."""
FIERCER = 8.0  # times the transmission rate
"""Where no curve has an endemic equilibrium, one is sought from that of this rate.
Higher: the hosts die out first. Lower: a branch that reaches far below R0 = 1 is missed."""
LARGEST_AMOUNT = 70.0  # in z
"""It ends at an amount that no population reaches. Lower: models in tiny units lose equilibria."""

# Traps

WIDEST_RADIUS = 0.8  # in u
"""A trap in the plane is half of a radius within which the Jacobian keeps its stability.
Higher: the trials may miss a change, and it holds a cycle."""
RADIUS_TRIALS = 3  # halvings in a row
"""At so many the stability must be the equilibrium's own. Lower: a band of the other kind is stepped over."""
LEAST_RADIUS = 1e-11  # in u
"""With a smaller one the point is `on_bifurcation`. Lower: rounding decides the stability."""
FREE_TRAP_LEVEL = 1e-3  # of the population
"""The top of the trap without infection, if no equilibrium is lower. Higher: it can hold a cycle's trough."""
NEAR_FREE = 0.25  # of the population
"""How far x may be from its free state in that trap. Higher: hosts that are still recovering are trapped."""
SAFE_GROWTH = 0.1  # of the rate at which x relaxes
"""Slower growth cannot outrun x, so the level then follows G. Higher: an outbreak counts as extinct."""
TRAP_RADIUS = 3.0  # times the fourth root of the tolerance, in z
"""A box about a stable equilibrium, at most a third of the way to another. It is a heuristic.
Higher: it holds a small cycle. Lower: slow spirals use up their steps."""
WINDOW = 12  # steps
"""So many in a row must lie in the box: a good part of a lap. Lower: a run that passes by is trapped."""
LOW_INFECTION = 4.0  # in z, below any equilibrium
"""A forced run is trapped if its infection stays this low for a period, and falls.
Lower: a small cycle counts as extinct."""
SAME_PLACE = 0.1  # in z
"""Its hosts must be this near to their orbit. So must a long run be to an equilibrium.
Higher: a passing run is trapped."""

# Starts

OUTBREAK = 1e-2  # of the population
"""The one start at a point in the plane without endemic equilibria.
Lower: it begins in the trap, and shows nothing."""
SADDLE_OFFSET = 0.03  # of its radius
"""Runs start this far from a saddle in the plane. Higher: they start outside a cycle that is close to it."""
START_OFFSET = 0.3  # of its box
"""Runs in logarithms start this far from an unstable equilibrium.
Higher: they start outside a small cycle."""
BELOW_CEILING = 0.05  # in z
"""Starts lie this far below a total that no orbit exceeds. Lower: they linger at it, or meet a pole."""
INVADERS = 7.0  # in z, below any equilibrium
"""Where a siphon starts that can invade. Lower: the start is no longer on the way of an invasion."""
BYSTANDERS = 12.0  # in z, below any equilibrium
"""Where the other empty compartments start. Lower: they take part in the first outbreak."""
SPREAD_STARTS = 4  # starts, and one for each siphon
"""Four times as many in thorough passes. Lower: more attractors with small basins are missed."""
INFECTED_SPREAD = ([0, 0.4, 1], [-14, -2, 1.5])  # quantiles, and z above the greatest amount
"""From a few cases to a vast outbreak. Moved: other basins are missed."""
HOST_SPREAD = ([0, 0.4, 1], [-3, -0.7, 0.1])  # quantiles, and z above the greatest amount
"""Hosts are seldom scarce. Moved: other basins are missed."""
FORCED_STARTS = 256  # starts
"""They find a basin of 2% in 99 cases of 100. Lower: more are missed. The cost is in proportion."""
SEASONAL_DEPTHS = ([0, 0.25, 0.8, 1], [-24, -11, -1, 3])  # quantiles, and z above the greatest amount
"""Longer cycles have deeper troughs. Moved: cycles of other periods are missed."""
SEASONAL_HOSTS = 0.8  # in z
"""The width of the hosts' range in those starts. Higher: most starts crash far below any cycle."""
SEASONAL_OFFSET = 0.01  # in z
"""A forced run starts this far from an averaged equilibrium. Higher: it leaves the basin of a small orbit."""
SEASONAL_BYSTANDERS = 9.0  # in z, below any equilibrium
"""Where its empty compartments start. Lower: they take part in the first outbreak."""
DOOMED_INVADERS = 30.0  # in z, below any equilibrium
"""Where a forced invasion starts if it cannot succeed. Lower: a season lifts it into another basin."""

# Steps

LANDING = 2e-3  # of a step
"""This near the section, a straight line is as exact as the solver.
Higher: laps are noisier than their error says."""
KINK_OVERSHOOT = 1e-3  # of a step
"""So near its end, the error estimate does see a kink. Higher: a kinked cycle is misplaced."""
KINK_AT_START = 10.0  # allowed errors
"""A kink this near to the start of a step is ignored. Lower: an orbit on a kink stalls."""
WILD_STEP = 1e3  # allowed errors; their square at a peak
"""A worse step says nothing of where an event is. Higher: steps are wasted on false events."""
LOOSEST = 0.1  # times the root of the tolerance
"""For laps that are far from closing. Higher: a run crosses into another basin."""
ERROR_PER_DISPLACEMENT = 1e-3  # of the last lap's displacement
"""The tolerance as the laps come nearer to closing. Higher: errors spoil the extrapolation."""
LOOSE_LAPS = 30  # laps
"""After these the whole tolerance holds. Higher: a cycle of several laps closes later."""
LEAST_AMPLITUDE = 0.03  # of the largest amplitude
"""The least against which a compartment's error is measured. Lower: one at rest forces tiny steps."""
ERROR_PER_DEPTH = 0.1  # tolerances for each unit of z in a trough
"""A deep trough needs few digits. Higher: the next outbreak is mistimed."""
MOST_DRIFT = 1e-2  # in z
"""The most error that a step is allowed for the rounding of its rates.
Higher: a crawl is followed loosely. Lower: runs just above R0 = 1 use up their steps."""
TANGENT_ERROR = 30  # tolerances
"""For tangent vectors, which only give multipliers and exponents.
Higher: a multiplier near 1 falls on either side."""

# Scouts

SCOUT_TOLERANCE = 1e3  # tolerances
"""Of a scout's step, against the amplitude. Higher: a cycle beside its fold is damped away."""
LOOSEST_SCOUT = 1e-3  # of a step
"""Whatever the tolerance. Higher: as for `SCOUT_TOLERANCE`."""
LEAST_SCOUT_AMPLITUDE = 0.05  # relative
"""The least against which its errors count. Lower: rounding exceeds them. Higher: a small cycle is damped."""
LINEAR_DEPTH = 14.0  # in z, below any equilibrium
"""A scout holds a strain at this depth, and counts apart how much deeper it is.
Lower: the hosts feel a strain that is gone. Higher: troughs cost more steps."""
NEGLIGIBLE = 1e-2  # of the least amount in any equilibrium
"""A scout follows fewer hosts than this only roughly. Higher: their recovery is mistimed."""
LEAST_ROOM = 1e-5  # of a share that is bounded by 1
"""Nearer to 1, a scout hands over. Lower: single precision cannot tell what is left."""
SCOUT_WINDOW = 96  # steps, at first
"""A scout's range in so many is held against that in the last. Lower: a window holds less than a lap."""
LINGERING = 0.04  # of the range
"""A scout whose range changes by less hands over, since its own error could decide where it goes.
Lower: it drifts past a cycle. Higher: more slow spirals need exact runs."""
SAME_LINGERING = 0.03  # of the range
"""Of scouts whose ranges agree this well, one is followed on. Higher: a neighbouring cycle is missed."""
SCOUT_BUDGET = 6000  # steps
"""A scout that needs more hands over. Lower: more slow spirals need exact runs."""
SEASONAL_SCOUT_TOLERANCE = 4e3  # tolerances
"""Of each fixed step of a forced scout. Higher: the edges of its cycles' regions are misplaced."""
LOOSEST_SEASONAL_SCOUT = 4e-3  # of a step
"""Whatever the tolerance. Higher: as for `SEASONAL_SCOUT_TOLERANCE`."""
SEASONAL_LINEAR_DEPTH = 25.0  # in z, below any equilibrium
"""As `LINEAR_DEPTH`, with room to grow for a whole row of steps. Higher: single precision underflows."""
FEWEST_FIXED_STEPS = 64  # in a period
"""Each reads the forcing once. Lower: the amplitude of a smooth one is off by more than 0.04%."""
STIFF_SCOUT = 8192  # fixed steps in a period
"""A forced scout that needs more hands over, as does one that keeps needing a quarter of them.
Higher: it gets there later."""
FIRST_WAVE = 16  # periods
"""After these, forced scouts that have met go on as one. Lower: few have met by then."""
SAME_SCOUT = 0.02  # in z, for the compartment that varies most
"""The width of a cell in which scouts meet. Higher: fewer are left to find a small basin."""
LONG_TRANSIENT = 180  # periods
"""After so many, only `MOST_LONG_SCOUTS` go on. Lower: a slow model is searched from fewer starts."""
MOST_LONG_SCOUTS = 64  # runs
"""In chaos all are alike. Lower: a cycle beyond a long chaotic transient is missed more often."""
STRAGGLERS = 12  # runs
"""If no more are unsettled at the end of their budget, they go on as scouts.
Lower: more are followed in double precision, which is slower."""
STEPS_A_PERIOD = 43  # steps
"""What each period of a forced scout counts against the budget. Higher: long transients are cut short."""

# Runs that end on no attractor

GONE = 14.0  # in z, below any equilibrium
"""A falling compartment this low has no say in whether a lap closes.
Lower: a strain in a trough is taken as lost."""
VANISHED = 58.0  # in z, below any equilibrium
"""An infection this low has faded, if it falls while all else is still.
Lower: a trough counts as extinction."""
BOTTOM = -1e9  # in u
"""An infection this low has faded in any case.
Higher: the trough of a very slow cycle counts as extinction."""
FADING_WINDOW = 150  # steps, at first
"""The hosts must repeat their range in two windows while the infection falls.
Lower: their recovery passes for a repeat."""
SAME_RANGE = 0.02  # of the range
"""Two windows agree this well for repeating hosts, and for a torus.
Higher: a slow spiral passes for either."""
LEAST_CHANGE = 1e-3  # in a logarithm
"""A smaller change is no evidence of a rise, and gives no secant.
Lower: the integration's error counts as one."""
NO_GROWTH = 1e-6  # of the model's rates, or in u over a period
"""Slower growth is none. Higher: a slow invasion counts as extinct."""
NEUTRAL = 1e-13  # of the model's rates
"""A vanished infection that changes more slowly waits by the free state, and ends like the run from there.
Higher: the trough of a slow cycle does. Lower: at R0 = 1 rounding uses up the steps."""
AT_REST = 10  # tolerances
"""A run that moves less has stopped. Higher: a crawl passes for rest. Lower: noise keeps it going."""
SAME_REST = 1e-2  # in z
"""A run that stopped this near to an equilibrium has reached it. Higher: it is credited to a neighbour."""
EXTINCT = 40.0  # in z, below the population
"""Hosts this few have died out. Lower: a trough of the hosts is reported so."""
GROWING_HOSTS = 20.0  # in z, above the population
"""Hosts this many are said to grow without bound. Lower: a boom is reported so."""
UNBOUNDED = 35.0  # in z, above any equilibrium
"""A run this high ends. Lower: a vast outbreak is `unbounded`."""
DRAINING = 1e9  # times the model's rates
"""A compartment that is `GONE` and falls this fast is being driven below zero.
Lower: a fast stage is taken for that."""
LEAST_DRAIN = 1e-12  # of the model's rates, at the least equilibrium
"""Its outflow must also be this large. Lower: rounding in a deep trough is taken for that."""
SHORTEST_STEP = 1e-14  # of the model's time scale
"""A run in the plane with a shorter step is `not_finite`. Higher: a very stiff model is called so."""
LEAST_MOVE = 1e-9  # in z
"""A run in logarithms whose step moves nothing further has stalled. Higher: a very stiff model stalls."""
NO_STEP = 1e-30  # of the model's time scale
"""So has one with a shorter step. Higher: the rise from a deep trough stalls."""
NO_FORCED_STEP = 1e-200  # of the period
"""So has a forced run. Higher: a compartment that fills from empty stalls."""
RUSHING = 1e6  # times the model's rates
"""A stalled run this fast is blowing up or running empty. A slower one is `not_finite`.
Moved: the reason is wrong."""
BLOWING_UP = 3.0  # in z, above any equilibrium
"""If it rises from this high, it is `unbounded`. Lower: stiffness is called so."""
STIFF = 600  # explicit steps in a period
"""A forced run that needs more goes to the implicit pass. Higher: it gets there later."""
OSCILLATING = 16  # crossings
"""A run that uses up its steps after so many is oscillating, and not crawling.
Higher: chaos is `step_budget`."""

# The return map in the plane

LAP_ERROR = 10  # tolerances
"""How far a lap's displacement may be off.
Lower: noise closes false cycles. Higher: more points go to later passes."""
LEAST_SLOPE = 1000  # lap errors
"""A flatter root of φ is not located to 0.1%, and may be none.
Higher: a wider band beside a Hopf point is `undecided`."""
SINGLE_CLOSING = 0.3  # lap errors
"""In single precision a cycle must close this well. Higher: its ghost beyond a fold closes too."""
STEEP_SLOPE = 0.5  # of φ
"""A slope this steep is trusted from any chord. Lower: a long chord passes an unstable cycle as stable."""
LOCAL_CHORD = 0.2  # in ρ
"""A chord this short gives the slope at its end. Higher: as for a lower `STEEP_SLOPE`."""
CLOSING_SLACK = 10  # lap errors
"""The most by which a steep cycle may fail to close. Higher: periods lose digits."""
MEASURED_CHANGE = 4  # lap errors
"""Two samples of φ that differ by this much give a slope. Lower: slopes are noise."""
STEADY_DISPLACEMENT = 0.4  # of itself
"""Beyond the plane, a displacement that repeats this well is free of transients.
Higher: jumps follow a transient."""
LURCH = 0.6  # of the slope
"""A slope that changes by more between close samples shows noisy laps. Higher: noise closes false cycles."""
NOISY_CHANGE = 300  # lap errors
"""Only a smaller change of φ can be such noise. Higher: a sharp bend sends its point to the next pass."""
PERTURBATION = 0.01  # in ρ
"""The least jump while the slope is unknown, so that the next lap measures it.
Higher: it clears a close pair of cycles."""
FIRST_PERTURBATION = 30  # lap errors
"""The first in the plane, which is enough to measure a steep slope.
Higher: it clears a steep cycle and an unstable one just inside."""
COMES_BACK = 0.1  # of the perturbation
"""Beyond the plane, an orbit that closes again this near attracts. Higher: a neutral orbit passes."""
WIDEST_JUMP = 0.47  # in ρ, in the first pass
"""Near a Hopf point φ is a polynomial, whose roots a secant does not pass.
Higher: elsewhere it clears a pair of cycles."""
WIDEST_LATER_JUMP = 0.3  # in ρ, in later passes
"""These take the points that are in doubt. Lower: slow spirals use up their steps."""
WIDE_ORBIT = 0.2  # in u
"""On a wider orbit φ need be no polynomial. Higher: a long jump inwards clears a pair of cycles."""
WARY_JUMP = 0.1  # in ρ
"""The widest jump inwards on such an orbit. Higher: it clears a pair of cycles within that distance."""
FAST_SLOPE = 0.4  # of φ
"""Near a saddle, a run that converges this fast does not jump. Higher: it jumps over the separatrix."""
HARMLESS_JUMP = 1e-3  # in ρ
"""An escape after a shorter jump is not taken back. Higher: a cycle that close to a separatrix is lost."""
SADDLE_DISTANCE = 30  # times the root of the tolerance
"""An orbit that misses a loop by e passes its saddle within about √e. A nearer one is in doubt.
Lower: it may leave on the wrong side."""

# The slow passage at R0 = 1

SLOW_GROWTH = 2e-3  # of the rate at which x relaxes
"""Slower growth is passed in closed form, which costs a period about 0.1%. Higher: it costs more."""
EXIT_GROWTH = 1e-2  # of the rate at which x relaxes
"""The passage ends before growth is this fast. Higher: x lags, and the period is off."""
PASSAGE_ERROR = 0.01  # relative
"""G must be this near to linear, and x to its free state. Higher: the period is off."""
LOWEST_PASSAGE = 1e-30  # of the population
"""No linear stretch is sought below it. Higher: such a run uses up its steps."""
RELAXED = 0.1  # in u
"""What u may still lose as x relaxes, which is known where x has one rate. Higher: the period is off."""
FULLY_RELAXED = 1e-4  # in u
"""The same where it has several. Higher: the period is off."""

# The return map from peak to peak

LEAST_RISE = 1e-7  # in u
"""A lower peak is rounding. Higher: a tiny cycle has no laps."""
PEAK_LAP_ERROR = 5  # tolerances, of each amplitude
"""A lap that shifts by less has closed. Higher: a slow spiral closes. Lower: noise keeps a cycle open."""
MOST_ROUNDING = 20  # lap errors
"""A lap so low that rounding adds more cannot close. Higher: rounding closes false cycles."""
LONGEST_EXTRAPOLATION = 30  # times the laps that were seen to shift evenly
"""The longest jump. Higher: it passes over a cycle. Lower: slow spirals use up their steps."""
WIDEST_SHIFT = 0.3  # in z
"""No jump moves an amount further, unless it is in a trough. Higher: it lands in another basin."""
HARMLESS_SHIFT = 5e-3  # in z
"""A shorter jump is never taken back. Higher: a cycle that close to its breakdown is lost."""
STEADY_PEAK = 0.5  # of a jump's length
"""One that moves the peak less follows a drift, and no spiral. Higher: spirals are followed twice."""
WARY_SHARE = 0.4  # of the way that a drift seems to have left
"""How far a run jumps once it has taken a jump back. Higher: it overshoots again."""
PARALLEL = 0.8  # a squared cosine
"""Two shifts this parallel belong to one mode. Lower: jumps follow a transient."""
MODES_APART = 4  # a ratio of rates
"""A second mode that fades this much faster is extrapolated apart. Lower: the two cannot be told apart."""
MOST_MISFIT = 0.1  # of the change of the shift
"""With a worse fit to three laps there is a third mode. Higher: jumps stir it up."""
UNBROKEN = 0.01  # of a lap's shift
"""A lap that starts this near to the end of the last follows it without a jump.
Higher: a jump mimics a fast mode."""

# Recurrence, and telling cycles apart

MOST_LAPS = 64  # crossings
"""The longest cycle that is recognised. Lower: longer ones count as irregular."""
CROSSINGS_APART = 1e4  # lap errors
"""The crossings of one cycle lie this far apart, and from their equilibrium.
Lower: an alternating approach counts as a doubled cycle."""
SAME_CYCLE = 0.02  # of the range of u
"""Two runs whose extremes agree this well found the same cycle. Higher: two close cycles count as one."""
SAME_AMOUNT = 0.05  # in z
"""The peak of each compartment must agree too. Higher: a cycle and its mirror image count as one.
Lower: steps miss a peak by more, and a cycle counts twice."""
FIRST_PATIENCE = 16  # periods
"""The longest cycle that a young forced run looks for.
Higher: it keeps a checkpoint from its transient for longer."""
NEAR_RETURN = 60  # times the root of the tolerance, in z
"""A forced run this near to its checkpoint has returned. Higher: shooting starts too far off."""
RETURNS = 3  # in a row
"""So many after the same number of laps show a cycle. Lower: chaos returns by chance."""

# Shooting

STEPS_IN_AMOUNTS = 12  # in a period, times the tolerance to the power -1/5
"""A forced orbit that needs more is followed in logarithms. Moved: it takes longer."""
CHARGED_IN_AMOUNTS = 64  # steps
"""The most that such a period counts against a budget. Higher: long orbits are cut short."""
SHOOTING_TOLERANCE = 0.01  # tolerances
"""Of its steps. Higher: multipliers lose digits."""
SHOOTING_MISS = 300  # of its tolerance
"""How far a cycle may fail to close. Lower: the integration's noise keeps it open."""
SHOOTING_STEP = 3.0  # times the root of its tolerance
"""The last Newton step. Higher: the ghost of a cycle beyond its fold closes."""
MULTIPLIER_MARGIN = 1e-5  # in a logarithm
"""A stable cycle's multipliers lie this far below 1.
Lower: an unforced cycle, which has one of exactly 1, passes."""
WIDEST_SHOT = 0.5  # in z
"""The longest step of shooting under forcing. Higher: it lands on another cycle."""
FREE_SHOOTING_TOLERANCE = 0.1  # tolerances, of the amplitude
"""Of its steps without forcing. Higher: the cycle beside a Hopf point is lost in their damping."""
FREE_MULTIPLIER_MARGIN = 3000  # tolerances, in a logarithm
"""Without forcing, a multiplier this near to 1 needs a stricter pass, since it magnifies the error of a lap.
Lower: a cycle is misplaced, and counted twice."""
SLOW_SPIRAL = 0.15  # of the amplitude
"""Shooting follows a run only while its laps miss closing by less.
Higher: it leads from chaos onto a cycle nearby. Lower: its own steps end it."""
SLIDING_ERROR = 0.1  # of a lap's gap
"""A period that is so wrong as to add more is mended first. Higher: a step may go the wrong way."""
CLOSING_PHASE = 3000  # of its tolerance, in radians
"""How far the period of a closed cycle may be off.
Higher: a slow spiral gets a false multiplier, and closes."""
LEAST_SPIRAL = 1e-5  # in u
"""A spiral that shrinks to this about an unstable focus is `on_bifurcation`. Higher: a tiny cycle is too."""
OFF_THE_CYCLE = 3e-3  # in z
"""A run that closed an unstable cycle goes on from this far beside it. Lower: it seems to repeat itself."""
NEAR_CYCLE = 0.2  # in z
"""A returning run this near to a stable cycle ends on it. Higher: a neighbouring cycle is never closed."""
SAME_ORBIT = 2e-3  # in z
"""Two closed cycles this near are one. Higher: a period that has just doubled counts as single."""
HELD = 100.0  # in z
"""A siphon that dies out is lowered by this, while the rest is closed. Lower: it still affects the rest."""
HELD_FED = 30.0  # in z
"""What it feeds is lowered by this. Higher: the siphon fills it again."""
DEEPEST_SEASON = 50.0  # in z
"""After a long run, a compartment is `GONE` only this much further down.
Lower: a trough counts as extinction."""

# Tori and chaos

REPEAT = 3e-5  # in z
"""A long run this near to its checkpoint has returned. Higher: a torus passes for a long cycle."""
REPEAT_TOLERANCE = 1e-7  # of a step
"""A repeat shows clearly at this tolerance. Higher: noise makes a cycle look irregular."""
SETTLED = 128  # crossings
"""A run that keeps returning for so long has settled.
Lower: chaos that passes by an unstable cycle settles."""
CALM = 3.0  # in the tangent's logarithm, over `MOST_LAPS`
"""Unless the tangent grows by more. Higher: thin chaos passes for a cycle."""
TRANSIENT = 256  # crossings
"""The first window, which is not yet on the attractor. Lower: it biases the exponent."""
CHAOS = 15.0  # in the tangent's logarithm, over a window
"""No shear on a torus reaches that. Higher: weak chaos stays `undecided`, or passes for a torus."""
CHAOTIC_LAPS = 2048  # crossings
"""Chaos is followed for at least so many. Lower: more transient chaos counts as chaos."""
EXPONENT_ERROR = 0.025  # of the exponent
"""It is followed until the standard error is this small. Lower: the cost grows as the inverse square."""
LONG_BUDGET = 20  # times `max_steps`
"""The steps of a long run. Lower: long transients are `undecided`."""
SAME_EXTREME = 1e-3  # in u
"""A long run whose extremes agree this well has come to rest, or joined another's cycle.
Higher: a small or a neighbouring cycle is missed."""
LEAST_LONG_AMPLITUDE = 1e-2  # in u
"""Without shooting, a narrower repeat may be a slow spiral. Lower: such a spiral counts as a cycle."""
LONG_PERTURBATION = 3e-3  # in u
"""Without shooting, a cycle that no other run found must come back from this.
Lower: a neutral orbit comes back within `REPEAT`."""

# Passes

FIRST_BUDGET = 2000  # steps; twice as many in logarithms
"""A run that needs more is stiff or slow, and better off in a later pass. Lower: more points are repeated."""
BRIEF_BUDGET = 20_000  # steps
"""For runs that kept oscillating, before they are followed as irregular.
Lower: more slow spirals are followed so."""
FORCED_BUDGET = 13_000  # steps
"""For the first forced pass: some 300 years of measles. Lower: long transients are cut short."""
LARGE_MODEL = 16  # dimensions
"""From here on even a single point begins with scouts. Lower: compiling them costs more than they save."""
SINGLE_TOLERANCE = 1e-5  # of a step
"""The tightest that single precision can carry. Lower: rounding exceeds it."""
STRICT_TOLERANCE = 1e-8  # of a step
"""For points in doubt. Higher: more of them need the last pass."""
STRICTEST_TOLERANCE = 1e-11  # of a step
"""For those still `on_bifurcation`. Lower: rounding exceeds it. Higher: wider bands are `undecided`."""
