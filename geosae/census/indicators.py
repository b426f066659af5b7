"""The kinds of indicator."""

# For each poverty indicator, the power of the shortfall.
POVERTY = {"head_count": 0, "gap": 1, "severity": 2}
MEANS = ("mean", *POVERTY)
QUANTILES = {"median": 0.5, "p10": 0.1, "p25": 0.25, "p75": 0.75, "p90": 0.9}
INEQUALITY = ("gini", "quintile_ratio")
ORDERED = (*INEQUALITY, *QUANTILES)
# Where the poorest fifth has next to nothing, the quintile ratio is as good as endless.
ENDLESS_RATIO = 1000.0
