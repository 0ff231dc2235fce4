"""Estimate each family's own error by the gradient of the interval score, on the tuning half.

Each model is back-tested without that error. An error with a standard deviation of s years of life
expectancy then widens each side w of the 80% interval to the root of w² + (1.28 s)². The score is
that of life expectancy at the first age and at 65, the latter scaled to the same mean error.
"""

from statistics import NormalDist
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize

import jaxmort as jm
from benchmarks import designs
from jaxmort.core.forecaster import ModelError
from jaxmort.demography.improvement import change_patterns, slowed, years_lived
from jaxmort.evaluation.scoring import interval_score
from jaxmort.forecasting.model_error import MEN

FAMILIES = {
    "Lee-Carter": ["poisson-lee-carter", "lee-miller", "hyndman-ullah", "coda", "product-ratio"],
    "cohort models": ["apc", "cbd", "m6", "m7", "m8", "plat", "renshaw-haberman", "apci"],
    "laws of adults": ["gompertz", "min-gev"],
    "laws of all ages": ["code-2.1", "nidi", "heligman-pollard", "siler"],
    "CoDe": ["code"],
    "STAD": ["stad", "coherent-stad"],
    "three components": ["3c-slc", "3c-stad", "sse"],
    "P-splines": ["p-spline", "p-spline-2d"],
    "ensemble": ["ensemble"],
}
# The sizes are searched in these units, so that all are near 1.
UNITS = np.array(ModelError(0.02, 0.005, 0.005))
# A few turbulent populations would have more, but that would make the young's rates all but unknown
# in 50 years. The ensemble's ages stray by themselves, so it gets none.
LARGEST_YOUNG_PACE = 0.012


def sensitivities(data, age):
    """The years of life expectancy that a unit along each pattern costs, by series and year."""
    for series in data.series:
        skipped = int(np.searchsorted(series.ages.starts, age or 0))
        ages = series.ages.cut(skipped, len(series.ages))
        rates = ((series.deaths + 0.01) / (series.exposures + 0.02))[skipped:]
        remaining = years_lived(np.nan_to_num(rates), ages)[::-1].cumsum(axis=0)[::-1]
        costs = change_patterns(ages) @ (rates * remaining)
        labels = {"population": series.population, "sex": series.sex, "year": series.years}
        yield pd.DataFrame(labels | {"all_ages": costs[0], "young": costs[1]})


def cases(name):
    """The ensemble alone is tuned to 40 years ahead, since it is the one for the long run."""
    data, design = designs.data_for(name, "tuning"), designs.LEAGUE
    if name == "ensemble":
        data = designs.league_data(first_year=1950).select(population=data.populations)
        design = designs.LONG
    for age in (None, 65):
        with mock.patch.object(type(jm.model(name)), "forecast_error", ModelError(0, 0, 0)):
            table = designs.backtested(name, data, design, age=age).forecasts()
        rows = table.query("measure == 'life_expectancy'").dropna()
        rows = rows.merge(pd.concat(sensitivities(data, age)))
        yield rows.assign(weight=1 / rows.eval("abs(value - observed)").mean())


def mean_score(sizes, men, rows):
    level, pace, young = sizes
    ahead = slowed(rows["year"] - rows["origin"])
    variance = rows["all_ages"] ** 2 * (level**2 + (pace * ahead) ** 2)
    variance += (rows["young"] * young * ahead) ** 2
    added = NormalDist().inv_cdf(0.9) ** 2 * variance * men ** (2 * rows["is_male"])
    below, above = (
        jnp.sqrt((rows[end] - rows["value"]) ** 2 + added) for end in ("lower", "upper")
    )
    scores = interval_score(rows["value"] - below, rows["value"] + above, rows["observed"], 0.8)
    return (rows["weight"] * scores).mean()


def tables():
    tests = []
    for names in FAMILIES.values():
        rows = pd.concat(each for name in names for each in cases(name))
        numbers = rows.assign(is_male=1.0 * (rows["sex"] == "male")).select_dtypes("number")
        tests.append({column: values.to_numpy(float) for column, values in numbers.items()})

    @jax.jit
    @jax.value_and_grad
    def loss(point, tests):
        sizes = UNITS * point[1:].reshape(len(tests), -1)
        return sum(mean_score(own, point[0], rows) for own, rows in zip(sizes, tests, strict=True))

    largest = [ModelError(1, 1, LARGEST_YOUNG_PACE * (name != "ensemble")) for name in FAMILIES]
    upper = np.append(2, largest / UNITS)
    start, bounds = np.minimum(upper, 1), optimize.Bounds(0, upper)
    found = optimize.minimize(
        loss, start, (tests,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-9
    ).x
    estimates = UNITS * found[1:].reshape(len(tests), -1)
    rows = [
        {
            "family": family,
            "tuned on": ", ".join(f"`{name}`" for name in names),
            "estimate": ", ".join(f"{size:.4f}" for size in sizes),
            "in use": ", ".join(f"{size:.4f}" for size in jm.model(names[0]).forecast_error),
        }
        for (family, names), sizes in zip(FAMILIES.items(), estimates, strict=True)
    ]
    men = {"family": "the factor for men", "tuned on": "all", "estimate": f"{found[0]:.2f}"}
    yield "check-constants", pd.DataFrame([*rows, men | {"in use": MEN}])
