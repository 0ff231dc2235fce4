"""What the data say with no model: how fast each age's rate has fallen, and where it stands."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.ages import Ages
from jaxmort.core.forecaster import last_true
from jaxmort.core.surface import Surface
from jaxmort.demography.improvement import nearby, on_the_curve
from jaxmort.engine.compiling import compiled
from jaxmort.numerics.linalg import banded

# An age's decline and its past deaths are pooled with those of the ages within this many years.
NEAR_AGES = 8
# The standard deviation of an age's yearly decline about that of all ages, in log rate.
_DECLINE_SPREAD = 0.01
# With few deaths, the yearly fall of all ages leans on this one.
_USUAL_FALL = 0.01
# The standard deviation of a year's lasting change in log rates. The less that is beside the chance
# in the counts, the more the earlier years tell about the last.
_YEARLY_CHANGE = 0.02
# The curvature of log rates at age x has a standard deviation of this over x + 1. So the curve can
# follow childhood and the young adults' hump, and is stiff in old age.
_CURVATURE = 0.6
# Each age is given this many deaths at its neighbours' rate, so that none has a rate of zero.
_PRIOR_DEATHS = 0.05
_NEWTON_STEPS = 6


class Decline(NamedTuple):
    """The yearly fall in log rates over the trend's years."""

    by_age: Float[Array, " age"]
    # How far each age's own deaths can be trusted to tell its fall, from 0 to 1.
    credibility: Float[Array, " age"]
    # The fall at all ages together, and its standard error.
    overall: Array
    error: Array


class Start(NamedTuple):
    """The smoothed log rates of the trend's last year, and the standard error of their level."""

    log_rates: Float[Array, " age"]
    error: Array


@compiled
def past_decline(surface: Surface, used: Bool[Array, " year"]) -> Decline:
    """Fit a line over time to the deaths around each age, by Poisson likelihood."""
    deaths, exposures = surface.deaths * used, surface.exposures * used
    expected = exposures * (deaths.sum(axis=1) / (exposures.sum(axis=1) + 1e-9))[:, None]
    time = used * (surface.years - surface.years @ used / jnp.maximum(used.sum(), 1))
    near, precision = nearby(surface.ages, NEAR_AGES), _DECLINE_SPREAD**-2

    def fall(deaths: Array, expected: Array, prior: Array) -> Array:
        def step(_: int, fall: Array) -> Array:
            shares = expected * jnp.exp(-fall[:, None] * time) + 1e-100
            shares /= shares.sum(axis=1, keepdims=True)
            mean, total = shares @ time, deaths.sum(axis=1)
            slope = total * mean - deaths @ time - precision * (fall - prior)
            return fall + slope / (total * (shares @ time**2 - mean**2) + precision)

        return jax.lax.fori_loop(0, _NEWTON_STEPS, step, prior + jnp.zeros(len(deaths)))

    overall = fall(deaths.sum(axis=0)[None], expected.sum(axis=0)[None], jnp.array(_USUAL_FALL))
    information = deaths @ time**2
    return Decline(
        fall(near @ deaths, near @ expected, overall),
        information / (information + precision),
        overall[0],
        jax.lax.rsqrt(information.sum() + precision),
    )


@compiled
def smoothed_start(
    surface: Surface, used: Bool[Array, " year"], decline: Array, shape: Float[Array, " age"]
) -> Start:
    """Smooth the last used year's rates over age (Whittaker 1923), by Poisson likelihood.

    The penalty is on the curvature of the log rates less `shape`. Where few die, earlier years
    count too, moved on by the `decline`, with the weights that a Kalman filter would give them.
    """
    ages, near = surface.ages, nearby(surface.ages, NEAR_AGES)
    ago = used * (surface.years[last_true(used)] - surface.years)
    all_deaths = surface.deaths * used
    all_exposures = surface.exposures * used * jnp.exp(decline[:, None] * ago)
    signal = _YEARLY_CHANGE**2 * near @ all_deaths.sum(axis=1) / jnp.maximum(used.sum(), 1) + 1e-9
    # This is one less the steady gain of that filter, for a level that walks with such a `signal`
    # to noise.
    memory = 2 / (2 + signal + jnp.sqrt(signal**2 + 4 * signal))
    weights = memory[:, None] ** ago
    deaths, exposures = ((weights * each).sum(axis=1) for each in (all_deaths, all_exposures))
    usual = (near @ all_deaths.sum(axis=1) + 0.5) / (near @ all_exposures.sum(axis=1) + 1)
    rows, exposed = _roughness(ages), exposures + _PRIOR_DEATHS / usual
    penalty, bands = rows.T @ rows, jnp.asarray(banded.row_products(rows).sum(axis=-1))

    def step(_: int, log_rates: Array) -> Array:
        expected = exposed * jnp.exp(log_rates)
        slope = deaths + _PRIOR_DEATHS - expected - penalty @ (log_rates - shape)
        return log_rates + jnp.clip(banded.factorise(bands.at[0].add(expected)).solve(slope), -2, 2)

    first = jnp.log((deaths + 1) / (exposures + 1 / usual))
    log_rates = jax.lax.fori_loop(0, _NEWTON_STEPS, step, first)
    # The curve must not run on past a rate of 1, unless that age's own deaths clearly show one.
    shown = (deaths - 2 * jnp.sqrt(deaths + 1)) / (exposures + 1e-9)
    error = jnp.sqrt((weights**2 * all_deaths).sum() + 1) / (deaths.sum() + 1)
    return Start(jnp.minimum(log_rates, jnp.log(jnp.maximum(shown, 1))), error)


def _roughness(ages: Ages) -> Float[np.ndarray, "row age"]:
    """Return the rows that give the curvature at each age, over its standard deviation."""
    smooth = on_the_curve(ages)
    points, spans = ages.midpoints[smooth], np.diff(ages.midpoints[smooth])
    slopes = np.diff(np.eye(len(ages))[smooth], axis=0) / spans[:, None]
    weights = (points[1:-1] + 1) / _CURVATURE / np.sqrt((spans[1:] + spans[:-1]) / 2)
    return weights[:, None] * np.diff(slopes, axis=0)
