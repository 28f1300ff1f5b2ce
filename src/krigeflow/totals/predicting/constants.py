"""The constants of the calibration and of its draws.

``docs/methods/totals.md`` has them in one table, with every other one that can move a total.
"""

SLOPE_SD = 0.4
"""Prior standard deviation of the calibration slope, and of a stratum's effect at one time."""

LEVEL_SD = 2.0
"""Prior standard deviation of the effect of a time, a stratum, a factor's level or a leverage."""

FLOOR = 0.05
"""The share of the mean prediction that is added to each before its logarithm is taken."""

TILT_SD = 0.15
"""Prior standard deviation of a time's gradient in the log amount, over one sd of the places."""

POINTS_PER_PLOT = 8
"""Large cells are drawn at about this many points for each plot."""

EXPECTED_MOVE = (0.5, 0.3)
"""Prior standard deviations of a survey-to-survey step in the logit and in the log amount."""
