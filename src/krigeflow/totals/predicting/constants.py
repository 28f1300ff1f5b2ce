"""Every tuned constant of the calibration and the intervals.

``docs/methods/totals.md`` has them in one table, each with what it buys.
"""

SLOPE_SD = 0.4
"""Prior standard deviation of the calibration slope, and of a stratum's effect at one time."""

LEVEL_SD = 2.0
"""Prior standard deviation of the effect of a time, a stratum or a factor's level."""

FLOOR = 0.05
"""The share of the mean prediction that is added to each before its logarithm is taken."""

SHARE_ERRORS = 2.0
"""The field's variance in the zones' draws grows by this many of its relative standard errors."""

LONGEST_STEP = 1.0
"""The most that leaving a plot out may move its own location."""

EXPECTED_MOVE = (0.5, 0.3)
"""Prior standard deviations of a survey-to-survey step in the logit and in the log amount."""
