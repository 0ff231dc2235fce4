"""One-year value at risk of an annuity, by 1,000 refits (Richards, Currie and Ritchie 2014).

Each scenario simulates next year's deaths, fits the model again with them, and values the annuity
on the new central forecast.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmort as jm
from jaxmort import functions

(series,) = jm.sample().select(sex="male", ages=(65, 98)).series
model, ages, years = "poisson-lee-carter", series.ages, series.years
next_year = years[-1] + 1


def annuity(deaths, exposures, years):
    """Value 1 a year for a man who turns 65 in the year after next, on the central forecast."""
    future = jm.simulate(
        model,
        deaths,
        exposures,
        ages,
        years,
        to=next_year + len(ages),
        paths=1,
        time_series=jm.RandomWalk(volatility=0.0),
    )
    along_his_life = jnp.diagonal(future.log_rates[:, -len(ages) :, 0])
    return functions.annuity(jnp.exp(along_his_life), ages, interest=0.02)


def revalued(new_deaths):
    deaths = jnp.column_stack([series.deaths, new_deaths])
    exposures = np.column_stack([series.exposures, series.exposures[:, -1]])
    return annuity(deaths, exposures, np.append(years, next_year))


scenarios = jm.simulate(model, series.deaths, series.exposures, ages, years, next_year, paths=1000)
expected = series.exposures[:, -1:] * np.exp(scenarios.log_rates[:, 0])
new_deaths = 1.0 * np.random.default_rng(0).poisson(expected)

today = annuity(series.deaths, series.exposures, years)
values = jax.jit(jax.vmap(revalued, -1))(new_deaths)
capital = jnp.quantile(values, 0.995) / today - 1
print(f"The annuity is worth {today:.3f}. Its 99.5% value at risk over one year is {capital:.2%}.")
