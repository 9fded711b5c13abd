"""The thresholds of steady states. docs/methods/steady-states.md describes the method."""

# The length of a run

GRAIN = 60
"""Batches have a multiple of so many samples, and so whole turns of any short cycle of states."""
BURN_IN = 8
"""Correlation times that a run discards, so that it has forgotten its start."""
LEAST_KEPT = 100
"""Correlation times after the burn-in. Replicas' means over less are too skewed for an interval."""
FALSE_ALARMS = 1e-3
"""The chance that two stationary batches are found to differ, in all species together."""
GROWTH, GROWTH_AFTER_DISCARD = 1.15, 1.5
"""From one judged length to the next. A fixed ladder makes a run repeatable."""
EXTINCTION_TRIAL = 0.01
"""If no replica dies out in this share of the budget, they will not all do so within it."""

# Hidden modes

COMMON_FIRINGS = 3
"""In the median replica. A rarer reaction may lead to another mode, so scouts start after it."""
WIDE_GAP, WIDE_GAP_SHARE = 3, 0.25
"""In Poisson deviations, and of a count's range. Replicas beyond both may be in another mode."""
LEAST_CLUSTER = 16
"""So few replicas are split no further at such gaps."""
RETURN_TIME = 8
"""Relaxation times in which a scout joins the replicas if nothing holds it up."""
LONGEST_EXCURSION = 0.01
"""As a share of the time that all replicas have run. A longer one is a mode of its own."""
LEAST_RETURNS = 10
"""Where replicas do visit another mode, the run must outlast so many ways back from it."""
UNEVEN_TIMES = 0.5
"""Replicas whose times vary by this share of their mean have not been through the same states."""

# The mean while replicas stay in one mode

LOOK_EVERY = 2
"""Relaxation times between two looks at whether a replica has left."""
MANY_EXITS = 16
"""They show a mode's lifetime to within a factor of 2."""
LEAST_LIFETIME = 100
"""Relaxation times. A state that lasts for fewer is no mode."""
FLATTEST_BARRIER = 8
"""An exit z deviations away comes at most once in exp(z^2 / this) relaxation times. A Gaussian
would have 2, and a cubic potential has 6."""
LIFETIME_SHARE = 0.01
"""Of a run's events. A mode that none has left is watched for so many, however precise its mean."""
LIFETIME_CONFIDENCE = 0.95

# A run that has not settled

UNSETTLED_CONFIDENCE = 0.999
"""Of its averages so far, of which any one may decide a verdict."""
MANY_EXTINCTIONS = 0.25
"""If this share of the replicas has lost a species for good, it is taken to be dying out."""

# The allowance for states that no sample met

UNSEEN_VISITS = 3
"""Controls can fit every state that a run met, so its error allows for so many visits to others."""
LONG_VISIT = 2
"""Visits vary in length, and the rare long ones matter: this is their size in mean ones."""
UNSEEN_DISTANCE = 4
"""Standard deviations from the mean to such a state, by which a visit moves the variance."""
ENOUGH_MEETINGS = 50
"""The allowance for two molecules' meeting fades by a factor of e with so many that were seen."""
FEW_VALUES = 2
"""A count with quartiles this close is probed further out: two controls fit three values."""
SLOWEST_FALL = 0.5
"""Of its share of time, from one count to the next. A second mode is for the scouts to find."""
SHARE_MARGIN = 10
"""Those shares are rough, so they are taken this much larger."""

# Reactions that run out

ABSORBING_REPLICAS, EXHAUSTING_REPLICAS = 4096, 1024
"""Where all reactions run out, and where some do. Each replica then gives one sample only."""
FEW_OUTCOMES = 50
"""Replicas that differ from the rest, or firings of a reaction. Fewer may hide an outcome."""

# The checks of a kernel, and the reasons for no interval

OFTEN_SAMPLED = 300
"""Samples of a reaction. With fewer, the replicas' spread does not show its share of the error."""
LEAST_NOISE_VARIANCE = 25
"""Of the summed squared jumps. Below it too little has happened for a score."""
RUNAWAY = 300
"""Times a species' count in any stable state. A replica beyond it is said to have run away."""
MANY_SPECIES, NEARLY_JOINED = 32, 6
"""Among more species a scout is seldom in the range of all at once. So one that is within so many
deviations is taken to lack time, and not to be in another mode."""
