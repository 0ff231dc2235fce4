"""Rates above the fitted ages."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages

_SLOPE_YEARS = 20


def kannisto_extension(log_rates: Array, fitted: Ages, wanted: Ages) -> Array:
    """Continue (age, year) rates from the last closed age group, along Kannisto's law.

    The slope is that of the logits of the last twenty years of age, and is never negative.
    """
    closed = log_rates[: len(fitted) - fitted.open]
    ages = wanted.midpoints[: len(closed)]
    top = np.flatnonzero(ages >= min(ages[-1] - _SLOPE_YEARS, ages[-2]))
    capped = jnp.minimum(closed[top], np.log(0.99))
    logits = capped - jnp.log(-jnp.expm1(capped))
    centred = ages[top] - ages[top].mean()
    slope = jnp.maximum(centred @ logits / (centred @ centred), 0)
    ahead = wanted.midpoints[len(closed) :, None] - ages[-1]
    return jnp.vstack([closed, jax.nn.log_sigmoid(logits[-1] + slope * ahead)])
