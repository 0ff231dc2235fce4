"""The rates of age groups, from the hazards at the single ages that they hold."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages

# An open age group is split into single years up to this age, which almost nobody reaches.
OLDEST = 119
# This caps the log rate, since a higher rate could overflow when multiplied by an exposure.
HIGHEST_LOG_RATE = 600.0


def group_log_rates(log_hazards: Array, ages: Ages) -> Array:
    """Return each age group's log rate, from log hazards at the ages `ages.singly(OLDEST)`.

    The rate is the group's deaths over its person-years in the life table of those hazards.
    """
    holding = ages.holding(ages.singly(OLDEST))
    # Past the end of a law's support the hazard is infinite. A rate of 100 leaves nobody alive too.
    finite = jnp.where(log_hazards == jnp.inf, np.log(100), log_hazards)
    hazard = jnp.exp(jnp.clip(finite, -30, HIGHEST_LOG_RATE))
    dying = -jnp.expm1(-hazard)
    dying = dying.at[-1].set(1) if ages.open else dying
    # Survival counts from each group's own start, so that nothing underflows.
    deaths = jnp.exp(-np.tril(holding.T @ holding, -1) @ hazard) * dying
    return jnp.log(holding @ deaths / (holding @ (deaths / hazard)))


def yearly_group_log_rates(log_hazards: Array, ages: Ages) -> Array:
    """Apply `group_log_rates` to each year of an (age, year) array."""
    return jax.vmap(lambda own: group_log_rates(own, ages), -1, -1)(log_hazards)
