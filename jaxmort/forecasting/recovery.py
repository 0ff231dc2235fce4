"""What follows a shock: a loss that passes, at a speed that is not known, and a loss that lasts.

Losses are in log rates, along the `change_pattern`. From one step to the next,

    lasting' = lasting + sqrt(calm² + (L tanh(size / L))²) ε
    passing' = fade passing + size η

and their sum is observed with chance. The `size` is that of the year's surprise during a shock,
and it dies away afterwards. A Kalman filter tells the two losses apart.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.engine.compiling import compiled
from jaxmort.numerics.arrays import array_module

# These three were chosen on the tuning half of the back-tests from 2020-2022. This share of a
# shock's size is still to be feared a year later.
_AFTERSHOCK = 0.64
# This size of shock is feared while much of the world has one.
_SPILLOVER = 0.1
# This is L: a year of a shock adds at most so much to the lasting loss's standard deviation.
_LASTING = 0.06
# The standard deviation of a calm year's lasting change.
_CALM = 0.015
# The speeds of recovery that are weighed, as standard normal steps in the logit of `fade`.
_SPEEDS = np.linspace(-2, 2, 9)
# Aftershocks are drawn for this many steps, by when they have all but died away.
_FEARED_STEPS = 6
# A path needs two deviates for each of those, one for its speed and one for its lasting loss.
DEVIATES = 2 + 2 * _FEARED_STEPS


class Losses(NamedTuple):
    """The observed losses in the steps up to the jump-off."""

    values: Float[Array, " step"]
    # The variance that chance gives each of them.
    chance: Float[Array, " step"]
    is_seen: Bool[Array, " step"]
    is_shock: Bool[Array, " step"]


class Belief(NamedTuple):
    """The Kalman filter's state. All fields but the last have a value for each speed."""

    fades: Array
    lasting: Array
    passing: Array
    lasting_variance: Array
    passing_variance: Array
    covariance: Array
    log_weight: Array
    # This is the size of the shock under way, or zero.
    size: Array


@compiled
def filtered(losses: Losses, fade: Array, step: Array) -> Belief:
    """Run the Kalman filter up to the jump-off, for each speed of recovery."""
    fades = (fade * np.exp(_SPEEDS) / (1 - fade + fade * np.exp(_SPEEDS)) + 1e-12) ** step

    def update(before: Belief, year: Losses) -> tuple[Belief, None]:
        passing = fades * before.passing
        errors = jnp.where(year.is_seen, year.values - before.lasting - passing, 0)
        surprise = jnp.abs(jax.nn.softmax(before.log_weight) @ errors)
        size = year.is_shock * jnp.maximum(before.size * _AFTERSHOCK**step, surprise)
        added = year.is_seen * step * _CALM**2 + _lasting_error(size, step) ** 2
        lasting_variance, covariance = before.lasting_variance + added, fades * before.covariance
        passing_variance = fades**2 * before.passing_variance + size**2
        with_lasting, with_passing = lasting_variance + covariance, passing_variance + covariance
        total = with_lasting + with_passing + year.chance
        precision = year.is_seen / total
        return Belief(
            fades,
            before.lasting + with_lasting * errors * precision,
            passing + with_passing * errors * precision,
            lasting_variance - with_lasting**2 * precision,
            passing_variance - with_passing**2 * precision,
            covariance - with_lasting * with_passing * precision,
            before.log_weight - year.is_seen * (jnp.log(total) + errors**2 / total) / 2,
            size,
        ), None

    zeros = jnp.zeros(_SPEEDS.size)
    first = Belief(fades, zeros, zeros, zeros, zeros, zeros, zeros - _SPEEDS**2 / 2, zeros[0])
    belief = jax.lax.scan(update, first, losses)[0]
    return belief._replace(log_weight=jax.nn.log_softmax(belief.log_weight))


def future_losses(
    belief: Belief,
    is_threatened: Any,
    steps: Float[Any, " step"],
    step: int,
    deviates: Float[Any, "deviate path"],
) -> Float[Any, "step path"]:
    """Return each path's loss, so many `steps` of `step` years after the jump-off."""
    xp = array_module(*belief, is_threatened, steps, deviates)
    weights = xp.exp(belief.log_weight)
    # The logistic function of 1.7 z is within 0.01 of the normal distribution function.
    rank = 1 / (1 + xp.exp(-1.702 * deviates[0]))
    fade, lasting, passing, variance, covariance = (
        xp.interp(rank, xp.cumsum(weights) - weights / 2, each)
        for each in (
            belief.fades,
            belief.lasting,
            belief.passing,
            belief.lasting_variance,
            belief.covariance,
        )
    )
    root = xp.sqrt(variance + 1e-12)
    lasting, passing = lasting + root * deviates[1], passing + covariance / root * deviates[1]
    losses = lasting + passing * fade ** steps[:, None]
    size = xp.maximum(belief.size, is_threatened * _SPILLOVER)
    for later, (passes, lasts) in enumerate(deviates[2:].reshape(_FEARED_STEPS, 2, -1), 1):
        size, since = size * _AFTERSHOCK**step, steps[:, None] - later
        added = size * passes * fade ** xp.maximum(since, 0)
        losses = losses + (since >= 0) * (added + _lasting_error(size, step) * lasts)
    return losses


def _lasting_error(size: Any, step: Any) -> Any:
    """Return the standard deviation of the part of a shock that lasts.

    Half of a small shock's variance is lasting. A large one mostly passes, unless it has filled a
    period of several years: the square of the `step` lifts the limit beyond any such shock.
    """
    largest = _LASTING * step**2
    return largest * array_module(size, largest).tanh(size / largest)
