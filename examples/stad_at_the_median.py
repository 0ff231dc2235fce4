"""STAD with its break at the median age at death, where the paper has the mode.

Basellini (2020, ch. 3) suggests this for data in which the mode is hard to find.
"""

import jax
import jax.numpy as jnp

import jaxmort as jm
from jaxmort import functions

data = jm.sample().select(sex="female", ages=(30, 98))
(series,) = data.series

densities = functions.smooth_densities(series.deaths, series.exposures, series.ages)
medians = functions.measure("median_age", jnp.exp(densities.log_rates), series.ages)
standard = functions.aligned_standard(densities, medians)


def fit_year(deaths, exposures, median):
    def warp(age, slopes):
        return functions.warp(age, standard.landmark, median - standard.landmark, *slopes)

    return functions.fit_warp(standard, warp, jnp.ones(2), deaths, exposures, lower=0.05)


fitted = jax.vmap(fit_year, -1)(series.deaths, series.exposures, medians)
deviance, at_the_mode = fitted.deviance.sum(), jm.fit("stad", data).summary()["deviance"].sum()
print(f"The median moved from {medians[0]:.1f} to {medians[-1]:.1f}.")
print(f"The last year's slopes below and above it are {fitted.parameters[-1].round(3)}.")
print(f"The deviance is {deviance:.0f}, and {at_the_mode:.0f} with the break at the mode.")
