"""Rates above the fitted ages."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages

_SLOPE_YEARS = 20
# A year of age. Human mortality rises about twice as fast, and noise must not flatten it.
_LEAST_SLOPE = 0.05


def kannisto_extension(log_rates: Array, fitted: Ages, wanted: Ages) -> Array:
    """Continue (age, year) rates from the last closed age group, along Kannisto's law.

    The slope is that of the logits of the last twenty years of age, and is always positive. The
    law levels off at 1, or a tenth above the last rate if that is higher, so the rates join.
    """
    closed = log_rates[: len(fitted) - fitted.open]
    ages = wanted.midpoints[: len(closed)]
    top = np.flatnonzero(ages >= min(ages[-1] - _SLOPE_YEARS, ages[-2:][0]))
    rates = jnp.exp(closed[top])
    # An age without deaths has no logit.
    rates = jnp.maximum(rates, 0.1 * rates.mean(axis=0) + 1e-12)
    ceiling = jnp.maximum(rates[-1] / 0.9, 1)
    shares = jnp.minimum(rates / ceiling, 0.99)
    logits = jnp.log(shares / (1 - shares))
    centred = ages[top] - ages[top].mean()
    slope = jnp.maximum(centred @ logits / (centred @ centred or 1), _LEAST_SLOPE)
    ahead = wanted.midpoints[len(closed) :, None] - ages[-1]
    return jnp.vstack([closed, jnp.log(ceiling) + jax.nn.log_sigmoid(logits[-1] + slope * ahead)])
