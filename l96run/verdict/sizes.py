"""The sizes that matter. A smaller departure is no fault, however sure it is.

All are ratios, shares or counts, so none has a unit. Each has a pair of cases in tests/verdict/test_sizes.py that
fail when it moves by a third.
"""

# The rule.
INTERVALS = 1.5
"""A departure counts beyond so many 95% margins. That is 3 standard errors, since a dozen things are tested."""
HIDDEN = 2.5
"""A test clears a run only if a departure of so many times the size that matters would have counted."""

# What the tests need.
FEWEST_OBSERVATIONS = 50
"""In fewer, a variance is uncertain by over 40%."""
FEWEST_CYCLES = 40
"""Two batches. In fewer, a run without a fault is `too_short`, and no setting is sure."""
CYCLES_TO_CLEAR = 60
"""In fewer, one burst of background error fills all five batches, and looks like a faulty station."""
FEWEST_VISITS = 10
"""A station that reports less often shows nothing of what lasts, and is as good as one that moves."""

# The errors of the observations.
R_EXCESS = 0.2
"""R counts as wrong beyond a factor of 1 + this. Less changes the RMSE by under 1%."""
R_EXCESS_BESIDE_OUTLIERS = 1.0
"""The same where there are outliers. The smaller ones pass for ordinary errors, and can double their variance."""
B_FACTOR = 3.0
"""Without a series at each station, R is named only if a B that is wrong by this factor would not explain it."""
NOISY = 1.7
"""A station's factor on R over the usual one's. Among 40 sound stations, a year's largest is about 1.3."""
CORRELATION = 0.1
"""The correlation of neighbours' errors beyond the assumed. Less changes their mean's variance by under a tenth."""
PERSISTENCE = 0.15
"""The lag-1 correlation of a station's errors. It makes their time mean's variance a third larger than assumed."""
GROSS = 4.0
"""A value is gross beyond so many standard deviations. One Gaussian value in 16,000 is."""
OUTLIER_SHARE = 0.0015
"""The share of gross values. At 10 standard deviations, so many add 15% to the variance."""
OUTLIER_SHARE_IF_DIVERGED = 0.01
"""A filter that has lost the truth has heavy tails of its own, with up to half this share."""
SHARE_TO_REJECT = 0.06
"""With more outliers than this, even clipped ones pull the analysis, so they are rejected."""
BIAS = 0.1
"""The mean OMB in its standard deviations. That is about half the error of a good analysis."""
STATION_BIAS = 0.3
"""The same at one station, which rules little of the analysis; and the whole bias, where OMB shows only a part."""

# Faulty stations.
STUCK_SHARE = 0.1
"""The share of a station's reports that repeat the one before, where the other stations' hardly ever do."""
STATION_PERSISTENCE = 0.3
"""A station's mean(d d₋) less the median station's, over the latter's variance. A steady offset of 0.55 gives it."""
EPISODE = 3.0
"""A station's squared mean d in one batch, over the usual variance. A background error seldom reaches it."""
RIVAL = 2 / 3
"""A neighbour with this share of a suspect's excess may be the one at fault, and have dragged the suspect along."""
FEWEST_PEERS = 5
"""Fewer stations cannot outvote one, and may each see another kind of variable."""

# The spread.
SHORTFALL = 0.3
"""The regression of the next OMB on the increment, over the memory. At this value the gain is 0.8 of the best."""
OVERSHOOT = 0.25
"""The same below 0. The gain is then 1.4 times the best; a nonlinear filter needs some excess to stay on track."""
CAUTION = 0.04
"""The gain must also exceed the best by this much, which the smallest safe inflation adds to it."""
VARIANCE_EXCESS = 0.25
"""mean(OMB² / (HBHᵀ + R)) - 1. It is the size that matters in R, with a little more for a small HBHᵀ."""
VARIANCE_DEFICIT = 0.3
"""The same below 0. Too much spread costs less than too little, so more of it is allowed."""
EVEN_SHARE = 0.5
"""An excess is everywhere if the median batch and the median station each show this share of its mean."""
SYSTEMATIC = 0.25
"""The share of what persists in OMB that a parabola in the background's value may account for."""

# Divergence.
WINDOW_CYCLES = 50
"""Errors are averaged over so many cycles, so that a burst that the filter recovers from is no divergence."""
CLIMATE_SHARE = 0.25
"""A filter is off track at an error variance of this share of the climate's, or half its standard deviation."""
ERROR_EXCESS = 4.0
"""The error variance must also be this many times the assumed one, so that the error is twice the spread."""
OFF_TRACK_SHARE = 0.4
"""The share of the scored cycles off track that is a divergence. A sparse network's bursts are shorter."""

# The method's own signs.
SCREENED_SHARE = 0.3
"""The share of the observations clipped or rejected. No network has so many outliers."""
FAILED_SHARE = 0.1
"""The share of the analyses whose weights collapsed or whose minimisation stopped short. A few do no harm."""
