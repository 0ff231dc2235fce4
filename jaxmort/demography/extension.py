"""Extrapolation of rates above the fitted ages."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.demography.life_table import closing_rate, life_table
from jaxmort.numerics.arrays import array_module

# Tables are extended to this age, where they end in an open group with a constant rate.
CLOSING_AGE = 110
# The number of Newton steps in `_spread`. It is fixed so that the loop can be differentiated.
_NEWTON_STEPS = 8
# Kannisto's slope is fitted to this many years of age, so that no single noisy rate sets it.
_SLOPE_YEARS = 20
# The least slope of the logits, per year of age. Human mortality rises about twice as fast, and
# noise must not flatten it.
_LEAST_SLOPE = 0.05


def extended_rates(rates: Array, fitted: Ages, wanted: Ages, slope: Array | None = None) -> Array:
    """Continue (age, year) rates to the `wanted` ages, and keep their life expectancy.

    The rates follow Kannisto's law from the last closed group. An open group that many reach is
    spread over its ages, and a new open group that many reach has the rate of all that it holds.
    """
    whole = fitted.extended(max(wanted.last, CLOSING_AGE))
    count, top = len(fitted) - fitted.open, whole.cut(len(fitted) - fitted.open, len(whole))
    if fitted.lumped:
        above = _spread(rates, fitted, whole, slope)
    else:
        above = kannisto_rates(rates, fitted, whole, slope)
    shown = len(wanted) - count
    if not wanted.lumped:
        return jnp.vstack([rates[:count], above[:shown]])
    remaining = life_table(above[shown - 1 :], top.cut(shown - 1, len(top))).ex[0]
    return jnp.vstack([rates[:count], above[: shown - 1], 1 / remaining])


def kannisto_rates(rates: Array, fitted: Ages, wanted: Ages, slope: Array | None = None) -> Array:
    """Return the rates along Kannisto's law at the `wanted` ages above the last closed group.

    The `slope` of the logits is by default that of `kannisto_slope`. The law levels off at 1, or a
    tenth above the last rate if that is higher, so the rates join.
    """
    count, (logits, ceiling, _) = len(fitted) - fitted.open, _top_logits(rates, fitted)
    ahead = wanted.midpoints[count:, None] - wanted.midpoints[count - 1]
    slope = kannisto_slope(rates, fitted) if slope is None else slope
    return ceiling * jax.nn.sigmoid(logits[-1] + slope * ahead)


def kannisto_slope(rates: Any, ages: Ages, least: float = _LEAST_SLOPE) -> Any:
    """Fit a line to the logits of the last twenty closed years of age, and return its slope."""
    logits, _, points = _top_logits(rates, ages)
    centred = points - points.mean()
    return array_module(logits).maximum(centred @ logits / (centred @ centred or 1), least)


def _spread(rates: Array, fitted: Ages, wanted: Ages, slope: Array | None) -> Array:
    """Return rates for the ages of the open group, whose life expectancy is the group's own.

    They follow Kannisto's law with its logits shifted, by an amount that Newton's method finds. The
    shift takes hold over the first years of the group, so that the rates join those below. It also
    makes up for a slope that noise has flattened, which therefore needs no floor.
    """
    count, open_rate = len(fitted) - 1, closing_rate(rates, fitted)
    slope = kannisto_slope(rates, fitted, least=0) if slope is None else slope
    logits, ceiling, _ = _top_logits(rates, fitted)
    # The law must level off well above the group's mean rate to be able to reach it.
    last, ceiling = ceiling * jax.nn.sigmoid(logits[-1]), jnp.maximum(ceiling, open_rate / 0.8)
    ahead = wanted.midpoints[count:, None] - wanted.midpoints[count - 1]
    line, hold = (
        jnp.log(last / (ceiling - last)) + slope * ahead,
        -jnp.expm1(-2 * ahead * open_rate),
    )
    table = wanted.cut(count, len(wanted))

    def shifted(shift: Array) -> Array:
        return ceiling * jax.nn.sigmoid(line + shift * hold)

    def miss(shift: Array) -> Array:
        return jnp.log(life_table(shifted(shift), table).ex[0] * open_rate)

    def step(_: int, shift: Array) -> Array:
        missed, change = jax.jvp(miss, (shift,), (jnp.ones_like(shift),))
        return shift + jnp.clip(missed / jnp.maximum(-change, 1e-3), -2, 2)

    return shifted(jax.lax.fori_loop(0, _NEWTON_STEPS, step, 0 * open_rate))


def _top_logits(rates: Any, ages: Ages) -> tuple[Any, Any, np.ndarray]:
    """Return the logits of the top closed ages' rates, the ceiling of those rates, and the ages."""
    xp, points = array_module(rates), ages.midpoints[: max(len(ages) - ages.open, 1)]
    first = int(np.argmax(points >= min(points[-1] - _SLOPE_YEARS, points[-2:][0])))
    rates = rates[first : len(points)]
    # An age without deaths has no logit.
    rates = xp.maximum(rates, 0.1 * rates.mean(axis=0) + 1e-12)
    ceiling = xp.maximum(rates[-1] / 0.9, 1)
    shares = xp.minimum(rates / ceiling, 0.99)
    return xp.log(shares / (1 - shares)), ceiling, points[first:]


def coherent_kannisto(rates: np.ndarray, ages: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Extrapolate (sex, age, year) rates to the `wanted` ages by the coherent Kannisto method.

    It fits least-squares lines through the logits at `ages`, with one slope for both sexes
    (Sevcikova and others 2016). A rate of 0, or of 1 or more, has no logit and is left out.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        used = (rates > 0) & (rates < 1)
        logits = np.where(used, np.log(rates / (1 - rates)), 0)
        mean_age, mean = (
            (used * each).sum(axis=1, keepdims=True) / used.sum(axis=1, keepdims=True)
            for each in (ages[:, None], logits)
        )
        centred = used * (ages[:, None] - mean_age)
        slope = (centred * logits).sum(axis=(0, 1)) / (centred**2).sum(axis=(0, 1))
    return 1 / (1 + np.exp(-mean - slope * (wanted[:, None] - mean_age)))
