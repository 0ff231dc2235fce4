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
from jaxmort.demography.improvement import change_pattern, slowed, years_lived
from jaxmort.evaluation.scoring import interval_score
from jaxmort.forecasting.model_error import error_sizes
from jaxmort.forecasting.recent_rates import past_decline
from jaxmort.inference.padding import surface_of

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
UNITS = np.array(ModelError(0.01, 0.005, 3))


def sensitivities(data, age):
    """The years of life expectancy that a unit along the pattern costs, by series and year."""
    for series in data.series:
        skipped = int(np.searchsorted(series.ages.starts, age or 0))
        ages = series.ages.cut(skipped, len(series.ages))
        rates = ((series.deaths + 0.01) / (series.exposures + 0.02))[skipped:]
        remaining = years_lived(np.nan_to_num(rates), ages)[::-1].cumsum(axis=0)[::-1]
        cost = change_pattern(ages) @ (rates * remaining)
        labels = {"population": series.population, "sex": series.sex, "year": series.years}
        yield pd.DataFrame(labels | {"cost": cost})


def past_falls(data, design):
    """Each series' yearly fall in log rates, in the years that a forecast from an origin sees."""
    for series in data.series:
        surface = surface_of(series)
        for origin in design["origins"]:
            used = (surface.years <= origin) & (surface.years > origin - design.get("window", 50))
            fall = float(past_decline(surface, used & surface.has_data).overall)
            yield {
                "population": series.population,
                "sex": series.sex,
                "origin": origin,
                "fall": fall,
            }


def cases(name):
    """The ensemble alone is tuned to 40 years ahead, since it is the one for the long run."""
    data, design = designs.data_for(name, "tuning"), designs.LEAGUE
    if name == "ensemble":
        data = designs.league_data(first_year=1950).select(population=data.populations)
        design = designs.LONG
    falls = pd.DataFrame(past_falls(data, design))
    for age in (None, 65):
        with mock.patch.object(type(jm.model(name)), "forecast_error", ModelError(0, 0, 1)):
            table = designs.backtested(name, data, design, age=age).forecasts()
        rows = table.query("measure == 'life_expectancy'").dropna()
        rows = rows.merge(pd.concat(sensitivities(data, age))).merge(falls)
        yield rows.assign(weight=1 / rows.eval("abs(value - observed)").mean())


@jax.jit
@jax.value_and_grad
def mean_score(point, rows):
    level, pace = error_sizes(ModelError(*(UNITS * point)), rows["fall"])
    variance = rows["cost"] ** 2 * (level**2 + (pace * slowed(rows["year"] - rows["origin"])) ** 2)
    added = NormalDist().inv_cdf(0.9) ** 2 * variance
    below, above = (
        jnp.sqrt((rows[end] - rows["value"]) ** 2 + added) for end in ("lower", "upper")
    )
    scores = interval_score(rows["value"] - below, rows["value"] + above, rows["observed"], 0.8)
    return (rows["weight"] * scores).mean()


def row(family, names):
    rows = pd.concat(each for name in names for each in cases(name)).select_dtypes("number")
    numbers = {column: values.to_numpy(float) for column, values in rows.items()}
    bounds = optimize.Bounds(np.array([0, 0, 1]) / UNITS)
    found = optimize.minimize(
        mean_score, np.ones(3), (numbers,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-9
    )
    shown = "{:.4f}, {:.4f}, {:.1f}".format
    return {
        "family": family,
        "tuned on": ", ".join(f"`{name}`" for name in names),
        "estimate": shown(*UNITS * found.x),
        "in use": shown(*jm.model(names[0]).forecast_error),
    }


def tables():
    yield "check-constants", pd.DataFrame([row(*each) for each in FAMILIES.items()])
