"""The rates of age groups, from the hazards at the single ages that they hold."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages

OLDEST = 119
# A higher rate could overflow when it is multiplied by an exposure.
HIGHEST_LOG_RATE = 600.0


def group_log_rates(log_hazards: Array, ages: Ages) -> Array:
    """Deaths over person-years in the life table of hazards at `ages.singly(OLDEST)`."""
    holding = ages.holding(ages.singly(OLDEST))
    # Past the end of a law's support the hazard is infinite. A rate of 100 leaves nobody alive too.
    finite = jnp.where(log_hazards == jnp.inf, np.log(100), log_hazards)
    hazard = jnp.exp(jnp.clip(finite, -30, HIGHEST_LOG_RATE))
    dying = -jnp.expm1(-hazard)
    dying = dying.at[-1].set(1) if ages.open else dying
    # From each group's own start, so that nothing underflows.
    deaths = jnp.exp(-np.tril(holding.T @ holding, -1) @ hazard) * dying
    return jnp.log(holding @ deaths / (holding @ (deaths / hazard)))


def yearly_group_log_rates(log_hazards: Array, ages: Ages) -> Array:
    """The same for (age, year) arrays."""
    return jax.vmap(lambda own: group_log_rates(own, ages), -1, -1)(log_hazards)
