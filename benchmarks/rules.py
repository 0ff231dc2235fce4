"""Two forecasts of life expectancy that need no model."""

import numpy as np
import pandas as pd

import jaxmort as jm

# Each gives the gain a year, from a series' past life expectancies by year.
RULES = {
    "the series' own mean gain": lambda past: (past.iloc[-1] - past.iloc[0]) / np.ptp(past.index),
    "0.2 years a year": lambda past: 0.2,
}


def rule_errors(rule, data, origins, horizon, window=None):
    """Return forecast less observed life expectancy, by population and by years ahead."""
    seen, errors = jm.measures(data).query("measure == 'life_expectancy'"), []
    for (population, _), rows in seen.groupby(["population", "sex"]):
        values = rows.set_index("year")["value"]
        for origin in origins:
            past = values.loc[window and origin + 1 - window : origin]
            later = values.loc[origin + 1 : origin + horizon]
            if len(past) >= (window or 2):
                ahead = later.index - origin
                misses = past.iloc[-1] + RULES[rule](past) * ahead - later.to_numpy()
                errors += [(population, *pair) for pair in zip(ahead, misses, strict=True)]
    return pd.DataFrame(errors).set_index([0, 1])[2]
