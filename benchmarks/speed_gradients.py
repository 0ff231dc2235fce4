"""The cost of a gradient with respect to every death count."""

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import paper_data, seconds, timed, times

AGES = {
    "min-gev": 30,
    "poisson-lee-carter": 0,
    "p-spline-2d": 10,
    "stad": 30,
    "code": 0,
    "sse": 0,
    "3c-slc": 0,
}


def row(name):
    (series,) = paper_data("SWE", sex="female", ages=(AGES[name], 100), years=(1980, 2014)).series
    model, ages = jm.model(name), series.ages.starts

    def expectancy(deaths):
        found = jm.estimate(model, deaths, series.exposures, ages, series.years)
        return jm.functions.life_expectancy(jax.numpy.exp(found.log_rates), ages).mean()

    value, both = jax.jit(expectancy), jax.jit(jax.value_and_grad(expectancy))
    fit, gradient = (
        timed(lambda f=f: jax.block_until_ready(f(series.deaths))) for f in (value, both)
    )
    change = 1e-4 * series.deaths * np.random.default_rng(0).normal(size=series.deaths.shape)
    difference = (value(series.deaths + change) - value(series.deaths - change)) / 2
    return {
        "model": f"`{name}`",
        "fit": seconds(fit.warm),
        "with gradient, first call": seconds(gradient.first),
        "with gradient, warm": f"{gradient.warm / fit.warm:.1f} fits",
        "against central differences": times(2 * series.deaths.size * fit.warm / gradient.warm),
        "disagreement": f"{abs((gradient.result[1] * change).sum() / difference - 1):.0e}",
    }


def tables():
    yield "speed-gradients", pd.DataFrame(map(row, AGES))
