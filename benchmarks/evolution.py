"""Long runs of differential evolution (Storn and Price 1997), as an independent optimiser."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.models.laws.coordinates import Coordinates
from jaxmort.models.laws.losses import loss_value

MEMBERS, GENERATIONS = 60, 1500


def evolver(law, ages):
    """A function from one schedule to the lowest loss found within the law's own bounds."""
    space = Coordinates(law.constraints.free)

    def run(key, deaths, exposures):
        @jax.vmap
        def loss(free):
            log_rates = law.log_hazard(space.natural(free) | law.constraints.fixed, ages)
            return jnp.nan_to_num(loss_value(law.loss, deaths, exposures, log_rates), nan=np.inf)

        def generation(state, key):
            members, losses = state
            picking, scaling, crossing = jax.random.split(key, 3)
            a, b, c = members[jax.random.randint(picking, (3, MEMBERS), 0, MEMBERS)]
            mutants = a + jax.random.uniform(scaling, (MEMBERS, 1), minval=0.3, maxval=0.9) * (
                b - c
            )
            inside = jnp.clip(mutants, space.lower, space.upper)
            mutants = jnp.where(inside == mutants, mutants, (inside + members) / 2)
            trials = jnp.where(jax.random.uniform(crossing, members.shape) < 0.9, mutants, members)
            values = loss(trials)
            better = values <= losses
            return (jnp.where(better[:, None], trials, members), jnp.minimum(values, losses)), None

        members = jax.random.uniform(
            key, (MEMBERS, len(space.lower)), minval=space.lower, maxval=space.upper
        )
        state = jax.lax.scan(
            generation, (members, loss(members)), jax.random.split(key, GENERATIONS)
        )[0]
        return state[1].min()

    return jax.jit(run)
