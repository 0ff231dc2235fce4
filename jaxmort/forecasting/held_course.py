"""Keep a model's future rates to changes that populations have shown, age by age.

A model's trends are fitted where most deaths are. Carried on for decades, they can give any rate at
the other ages: a negative beta multiplies it, a law's support ends before it, and a cohort index
brings the misfit of young ages to old ones. So each path is read as the model's central course,
which is held within bounds, plus its own departure from that course, which has a limited reach.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.demography.improvement import nearby, slowed
from jaxmort.engine.compiling import compiled
from jaxmort.forecasting.recent_rates import NEAR_AGES, Decline
from jaxmort.inference.view import HeldCourse

# By age, the fastest yearly fall in log rates that HMD populations have sustained for decades.
_FASTEST_FALL = {0: 0.07, 20: 0.05, 40: 0.04, 70: 0.04, 85: 0.03, 100: 0.015, 110: 0.01}
# In log rate: the most that the central course rises, and what it may fall beyond that pace.
_LARGEST_RISE, _SLACK = 0.05, 0.1
# The central course takes no rate beyond these, unless it starts there.
_LOWEST_RATE, _HIGHEST_RATE = 1e-6, 1.0
# By age, a path's furthest departure from the central course, in log rate, for each root of a year.
_REACH = {50: 0.15, 80: 0.09, 110: 0.05}
# A cohort model's improvements reach their long-term values in this many years.
_CONVERGENCE_YEARS = 10.0


@compiled
def held_course(
    model: Model,
    ages: Ages,
    central: Parameters,
    calibrated: Parameters,
    years: Float[Array, " step"],
    gap: Float[Array, " age"],
    past: Decline | None,
) -> HeldCourse:
    """Return the course of the `central` parameters, which begin with those of the origin.

    `years` counts from the origin, where `gap` takes the fitted log rates to the starting ones.
    Given the `past` decline, that takes over from the model's where the model cannot be trusted.
    The `calibrated` parameters move the course: freely within the reach of a path, and ever less
    up to twice that. A hard limit would leave a search no slope to come back on.
    """
    centre, moved = (
        jnp.clip(model.contract.log_rates(each, ages), -700, 700) for each in (central, calibrated)
    )
    falls, trust = centre[:, :1] - centre, jnp.ones((len(ages), 1))
    if past is not None:
        steady = past.by_age[:, None] * years
        if model.contract.parameters.by_cohort:
            falls = _converged(falls, steady, ages, years)
        trust = past.credibility[:, None]
        falls = trust * falls + (1 - trust) * steady
    falls = jnp.clip(falls, -_LARGEST_RISE, _SLACK + _by_age(_FASTEST_FALL, ages) * slowed(years))
    start = centre[:, :1] + gap[:, None]
    lowest = jnp.minimum(start, np.log(_LOWEST_RATE))
    highest = jnp.maximum(start, np.log(_HIGHEST_RATE))
    held = jnp.clip(start - falls, lowest, highest) - gap[:, None]
    reach = _by_age(_REACH, ages) * (1 + jnp.sqrt(slowed(years)))
    within = jnp.clip(moved - centre, -reach, reach)
    held += trust * (within + reach * jnp.tanh((moved - centre - within) / reach))
    return HeldCourse(moved, held, reach, trust + 0 * years)


def _converged(
    falls: Float[Array, "age step"], steady: Float[Array, "age step"], ages: Ages, years: Array
) -> Float[Array, "age step"]:
    """Let the yearly falls converge to the `steady` ones, as in the projections of the CMI.

    Only their mean over nearby ages is moved, so that single cohorts keep their effects.
    """
    share = jnp.minimum(years / _CONVERGENCE_YEARS, 1)
    moved = jnp.diff(steady - falls, prepend=0) * (3 * share**2 - 2 * share**3)
    near = nearby(ages, NEAR_AGES)
    return falls + (near / near.sum(axis=1, keepdims=True)) @ jnp.cumsum(moved, axis=1)


def _by_age(points: dict[int, float], ages: Ages) -> Float[np.ndarray, "age 1"]:
    return np.interp(ages.points, list(points), list(points.values()))[:, None]
