"""Rates above the fitted ages."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.numerics.arrays import array_module

_SLOPE_YEARS = 20
# A year of age. Human mortality rises about twice as fast, and noise must not flatten it.
_LEAST_SLOPE = 0.05


def kannisto_extension(
    log_rates: Array, fitted: Ages, wanted: Ages, slope: Array | None = None
) -> Array:
    """Continue (age, year) rates from the last closed age group, along Kannisto's law.

    The `slope` of the logits is by default that of `kannisto_slope`. The law levels off at 1, or a
    tenth above the last rate if that is higher, so the rates join.
    """
    count, (logits, ceiling, _) = len(fitted) - fitted.open, _top_logits(log_rates, fitted)
    ahead = wanted.midpoints[count:, None] - wanted.midpoints[count - 1]
    slope = kannisto_slope(log_rates, fitted) if slope is None else slope
    above = jnp.log(ceiling) + jax.nn.log_sigmoid(logits[-1] + slope * ahead)
    return jnp.vstack([log_rates[:count], above])


def kannisto_slope(log_rates: Any, ages: Ages) -> Any:
    """That of the logits of the last twenty closed years of age, but always positive."""
    logits, _, points = _top_logits(log_rates, ages)
    centred = points - points.mean()
    return array_module(logits).maximum(centred @ logits / (centred @ centred or 1), _LEAST_SLOPE)


def _top_logits(log_rates: Any, ages: Ages) -> tuple[Any, Any, np.ndarray]:
    xp, points = array_module(log_rates), ages.midpoints[: max(len(ages) - ages.open, 1)]
    top = np.flatnonzero(points >= min(points[-1] - _SLOPE_YEARS, points[-2:][0]))
    rates = xp.exp(log_rates[top])
    # An age without deaths has no logit.
    rates = xp.maximum(rates, 0.1 * rates.mean(axis=0) + 1e-12)
    ceiling = xp.maximum(rates[-1] / 0.9, 1)
    shares = xp.minimum(rates / ceiling, 0.99)
    return xp.log(shares / (1 - shares)), ceiling, points[top]


def coherent_kannisto(rates: np.ndarray, ages: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(sex, age, year) rates at the `wanted` ages, from the least-squares line through the logits
    at `ages`, with one slope for the sexes (Sevcikova and others 2016)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logits, centred = np.log(rates / (1 - rates)), ages - ages.mean()
        slope = centred @ logits.mean(axis=0) / (centred @ centred)
        lines = logits.mean(axis=1, keepdims=True) + slope * (wanted - ages.mean())[:, None]
    return 1 / (1 + np.exp(-lines))
