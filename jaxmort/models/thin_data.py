"""Where almost nobody dies, a likelihood may have no maximum. A few prior deaths give it one."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.demography.closing import closed_rates
from jaxmort.numerics.gaps import interpolated

# An age, year or cohort with this many deaths gets no prior deaths. It is a safe margin for a
# maximum to exist.
_ENOUGH_DEATHS = 50.0
# One with no deaths gets this many, which keeps its estimate finite. The number falls linearly to
# zero.
_PRIOR_DEATHS = 5.0


def prior_deaths(total: Array) -> Array:
    """Return the number of deaths to add to an age, a year or a cohort with `total` deaths."""
    return _PRIOR_DEATHS * jnp.clip(1 - total / _ENOUGH_DEATHS, 0, 1)


def overall_rates(deaths: Array, exposures: Array) -> Array:
    """Return each age's positive rate over all years, at which the prior deaths occur."""
    rates = closed_rates(jnp.maximum(deaths.sum(axis=1), 0.5), exposures.sum(axis=1))
    rates, exposed = jnp.maximum(rates, 1e-12), exposures.sum(axis=1) > 0
    # Below the oldest age with data, an age without any lies between its neighbours.
    is_gap = ~exposed & (jnp.cumsum(exposed) < exposed.sum())
    return jnp.where(is_gap, jnp.exp(interpolated(jnp.log(rates), exposed)), rates)
