"""Where almost nobody dies, a likelihood may have no maximum. A few prior deaths give it one."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.demography.closing import closed_rates
from jaxmort.numerics.gaps import interpolated

_ENOUGH_DEATHS = 50.0
_PRIOR_DEATHS = 5.0


def prior_deaths(total: Array) -> Array:
    """How many to add to an age, a year or a cohort that has `total` deaths."""
    return _PRIOR_DEATHS * jnp.clip(1 - total / _ENOUGH_DEATHS, 0, 1)


def overall_rates(deaths: Array, exposures: Array) -> Array:
    """The positive rate of each age over all years, at which the prior deaths occur."""
    rates = closed_rates(jnp.maximum(deaths.sum(axis=1), 0.5), exposures.sum(axis=1))
    rates, exposed = jnp.maximum(rates, 1e-12), exposures.sum(axis=1) > 0
    # Below the oldest age with data, an age without any lies between its neighbours.
    is_gap = ~exposed & (jnp.cumsum(exposed) < exposed.sum())
    return jnp.where(is_gap, jnp.exp(interpolated(jnp.log(rates), exposed)), rates)
